"""What IMUs get wrong in the field."""

import math
from functools import cache

import numpy as np
import pytest
from story import Story, change, imu_has, silent

from kf_fusion import Imu
from kf_fusion.models.rotations import GRAVITY, IDENTITY, from_yaw, scaled, wrap, yaw_of

IMU_MODELS = ["auto", "nav_2d"]

in_g = change(Imu, lambda s: s._replace(acceleration=scaled(s.acceleration, 1 / GRAVITY)))
in_degrees = change(Imu, lambda s: s._replace(angular_rate=scaled(s.angular_rate, 180 / math.pi)))


def yaw_reported_as(convention):
    return change(
        Imu, lambda s: s._replace(orientation=from_yaw(convention(yaw_of(s.orientation))))
    )


@cache
def healthy(model="auto", **scenario):
    return Story(settings={"model": model}, **scenario)


def assert_no_worse_than_gps_alone(story, **scenario):
    assert story.rms() < 1.1 * healthy("constant_velocity", **scenario).rms()


@pytest.mark.parametrize("model", IMU_MODELS)
def test_a_sound_imu_beats_gps_alone_and_raises_no_warning(model):
    story = healthy(model)
    assert story.rms() < 0.75 * healthy("constant_velocity").rms()
    assert story.warnings == []
    assert story.health.problems == ()
    assert not story.health.gps_only


@pytest.mark.parametrize(
    ("fault", "choice"),
    [(imu_has(), "inertial"), (imu_has(angular_rate=None), "nav_2d"), (silent(Imu), "nav_2d")],
)
def test_auto_chooses_from_what_the_imu_sends_and_says_so(fault, choice):
    story = Story(fault, duration=8)
    (said,) = story.said("model_choice")
    assert choice in said
    assert story.health.model == choice


@pytest.mark.parametrize("model", [*IMU_MODELS, "inertial"])
def test_acceleration_in_g_is_named_and_does_no_harm(model):
    story = Story(in_g, settings={"model": model})
    (said,) = story.said("accel_in_g")
    assert "accel_unit: g" in said
    assert_no_worse_than_gps_alone(story)


@pytest.mark.parametrize("speed", [1.0, 5.0])
def test_rates_in_degrees_are_named_and_do_no_harm(speed):
    story = Story(in_degrees, speed=speed)
    (said,) = story.said("gyro_in_degrees")
    assert "gyro_unit: deg/s" in said
    assert_no_worse_than_gps_alone(story, speed=speed)


def test_the_unit_settings_repair_both():
    story = Story(in_g, in_degrees, settings={"accel_unit": "g", "gyro_unit": "deg/s"})
    assert story.warnings == []
    assert story.rms() == pytest.approx(healthy().rms(), abs=1e-6)


@pytest.mark.parametrize("model", ["auto", "nav_3d", "inertial"])
def test_gravity_already_removed_is_recognised_and_height_holds(model):
    story = Story(accel_gravity="removed", settings={"model": model})
    assert story.said("gravity_removed")
    assert np.abs(story.errors[story.during(5), 2]).max() < 4
    assert story.health.gps_only == (model == "inertial")
    assert_no_worse_than_gps_alone(story)


@pytest.mark.parametrize("rotation", [(180, 0, 0), (90, 0, -90)])
@pytest.mark.parametrize("source", ["tf", "settings"])
def test_a_known_mounting_gives_the_upright_track(rotation, source):
    exact = {"accel_noise": 0, "gyro_noise": 0, "duration": 35}
    settings = {"imu_rotation": rotation} if source == "settings" else {}
    story = Story(imu_rotation=rotation, mounting_in_tf=source == "tf", settings=settings, **exact)
    assert story.warnings == []
    assert story.errors == pytest.approx(healthy(**exact).errors, abs=0.01)
    assert story.worst_yaw_degrees(30) < 5


@pytest.mark.parametrize("rotation", [(180, 0, 0), (90, 0, -90), (0, 90, 40)])
@pytest.mark.parametrize("vehicle", ["free", "wheeled"])
def test_an_unknown_mounting_leaves_position_right_and_is_reported(rotation, vehicle):
    story = Story(imu_rotation=rotation, settings={"vehicle": vehicle})
    (said,) = story.said("imu_mounting")
    assert "imu_rotation" in said
    assert story.rms() < 1.25 * healthy().rms()
    assert not story.health.gps_only


def test_a_wheeled_vehicle_finds_an_upright_imu_that_faces_sideways():
    story = Story(imu_rotation=(0, 0, 90), settings={"vehicle": "wheeled"}, duration=90)
    (said,) = story.said("imu_mounting_found")
    assert abs(float(said.rstrip("]").split(",")[-1])) == pytest.approx(90, abs=9)  # 3σ
    assert_no_worse_than_gps_alone(story)
    assert story.rms(60) < 1.25 * healthy().rms()


@pytest.mark.parametrize("orientation", [None, (0.0, 0.0, 0.0, 0.0), IDENTITY])
def test_no_orientation_stops_the_linear_filter_only(orientation):
    linear = Story(imu_has(orientation=orientation), settings={"model": "nav_2d"})
    assert linear.warnings == ["orientation_absent"]
    assert linear.rms() == pytest.approx(healthy("constant_velocity").rms(), abs=1e-6)
    inertial = Story(imu_has(orientation=orientation))
    assert inertial.warnings == []
    assert inertial.worst_yaw_degrees(35) < 5


@pytest.mark.parametrize(
    "convention",
    [lambda yaw: yaw - math.pi / 2, lambda yaw: wrap(math.pi / 2 - yaw), lambda yaw: yaw + 2.0],
    ids=["from north", "clockwise", "arbitrary"],
)
def test_a_wrong_yaw_is_reported_and_not_obeyed(convention):
    inertial = Story(yaw_reported_as(convention))
    assert inertial.warnings == ["orientation_yaw"]
    assert inertial.worst_yaw_degrees(35) < 5
    linear = Story(yaw_reported_as(convention), settings={"model": "nav_2d"})
    assert "orientation" in linear.said("gps_only")[0]
    assert not any(row.heading_known for row in linear.rows)
    assert_no_worse_than_gps_alone(linear)


@pytest.mark.parametrize("model", IMU_MODELS)
def test_a_trusted_orientation_gives_heading_before_any_motion(model):
    settings = {"model": model, "imu_orientation": "trust"}
    story = Story(start_heading=130, duration=8, settings=settings)
    assert story.row_at(2).heading_known
    assert story.worst_yaw_degrees(2) < 2


def test_the_linear_filter_publishes_the_imus_yaw_once_motion_agrees():
    story = healthy("nav_2d")
    assert not story.row_at(9).heading_known
    assert story.row_at(45).heading_known
    assert story.worst_yaw_degrees(45) < 1


@pytest.mark.parametrize("model", IMU_MODELS)
def test_samples_that_are_not_finite_are_dropped_and_counted(model):
    story = Story(
        imu_has(20.0, 20.005, acceleration=(0.0, math.nan, 9.8)),
        imu_has(21.0, 21.005, angular_rate=(math.inf, 0.0, 0.0)),
        imu_has(22.0, 22.005, orientation=(math.nan, 0.0, 0.0, 1.0)),
        settings={"model": model},
    )
    assert story.dropped("imu") == {"not finite": 3}
    assert story.rms() == pytest.approx(healthy(model).rms(), rel=0.05)


@pytest.mark.parametrize("model", IMU_MODELS)
def test_output_goes_on_while_the_imu_is_silent_and_recovers(model):
    story = Story(silent(Imu, 30, 40), settings={"model": model}, duration=75)
    assert np.diff(story.times).max() < 1
    assert story.stamps_rise()
    assert story.row_at(38).covariance[0, 0] > story.row_at(29).covariance[0, 0]
    assert story.worst(30) < 3
    assert story.rms(60) < 1.3 * healthy(model).rms()
    assert not story.health.gps_only
    assert story.health.resets == 0


def test_a_silent_imu_is_a_problem_until_it_returns():
    story = Story(silent(Imu, 5), duration=20)
    assert story.fixes[-1].stamp_ns == pytest.approx(story.rows[-1].stamp_ns, abs=1e6)
    assert [problem.key for problem in story.health.problems] == ["imu_silent"]


def test_a_slow_imu_is_named():
    story = Story(imu_rate=1)
    assert "1.0 samples a second" in story.said("imu_slow")[0]
    assert story.stamps_rise()
    assert_no_worse_than_gps_alone(story)
