"""The inertial model, in simulation."""

import math
from functools import cache

import numpy as np
import pytest
from scipy.stats import chi2
from story import Story, change, imu_has, nees, silent

from kf_fusion import Fix, Imu, WheelSpeed

RAW = {"imu_orientation": "absent", "imu_rate": 50}
BIASED = {"accel_bias": (0.1, -0.15, 0.1), "gyro_bias": (0.005, -0.01, 0.008), **RAW}
WHEELED = {"vehicle": "wheeled"}


@cache
def fleet(vehicle, wander):
    """Twelve start headings, forward and reversing, each with sensor errors of its own."""
    stories = []
    for seed in range(24):
        draw = np.random.default_rng(seed).normal
        stories.append(
            Story(
                seed=seed,
                start_heading=30 * (seed // 2),
                reverse=bool(seed % 2),
                accel_bias=tuple(draw(0, 0.1, 3)),
                gyro_bias=tuple(draw(0, 0.005, 3)),
                clock_offset=draw(0, 0.1),
                gps_wander=wander,
                gps_rate=10 if wander else 5,
                duration=45,
                settings={"vehicle": vehicle, "output_rate": 2},
                **RAW,
            )
        )
    return stories


@pytest.mark.parametrize(("vehicle", "wander"), [("free", 0), ("wheeled", 0), ("free", 0.9)])
def test_heading_is_found_within_twenty_seconds_of_the_first_manoeuvre(vehicle, wander):
    """That manoeuvre is getting up to speed, from 10 s to 17 s."""
    for story in fleet(vehicle, wander):
        assert story.worst_yaw_degrees(37) < 5
        assert story.row_at(30).heading_known
        assert story.warnings == []


@pytest.mark.parametrize(("vehicle", "wander"), [("free", 0), ("wheeled", 0), ("free", 0.9)])
def test_nees_is_in_band_at_default_settings(vehicle, wander):
    stories = fleet(vehicle, wander)
    for part, size in ((slice(0, 2), 2), (slice(3, 5), 2), (slice(8, 9), 1)):
        low, high = chi2.ppf([0.005, 0.995], size * len(stories)) / (size * len(stories))
        by_time = [np.mean([part_nees(s, t, part) for s in stories]) for t in range(30, 45)]
        assert low < np.mean(by_time) < high


def part_nees(story, time, part):
    i = story.during(time)[0]
    row, truth = story.rows[i], story.truths[i]
    velocity_error = np.subtract(row.velocity, truth.velocity)
    error = np.r_[story.errors[i], velocity_error, 0, 0, story.yaw_errors(time)[0]]
    return nees(error[part], row.covariance[part, part])


def test_position_comes_from_the_first_fix_with_yaw_honestly_unknown():
    story = Story(start_heading=100, duration=9, **RAW)
    assert story.times[0] < 0.05
    assert min(row.covariance[8, 8] for row in story.rows) > 2
    assert story.health.heading == "searching"


@pytest.mark.parametrize(
    "start",
    [
        {"rest_time": 0},
        {"rest_time": 0, "reverse": True},
        {"rest_time": 0, "crab_angle": 90},
        {"crab_angle": -60},
    ],
)
def test_it_starts_under_way_or_sideways(start):
    story = Story(start_heading=70, **BIASED, **start)
    assert story.worst_yaw_degrees(40) < 5
    assert story.rms() < 1
    assert story.nees() < 2


@pytest.mark.parametrize("offset", [-0.2, 0.3, 0.7])
@pytest.mark.parametrize(("sigma", "within"), [(1.0, 0.1), (0.02, 0.06)])
def test_it_finds_the_clock_offset_and_the_biases(offset, sigma, within):
    """The antenna's place is given: at a steady speed, one further ahead looks like an offset."""
    arm = {"antenna_position": (0, 0, 0.5)}
    drive = {"speed": 10, "duration": 90, **arm, **BIASED}
    story = Story(clock_offset=offset, gps_sigma=sigma, settings=arm, **drive)
    # The prior pulls the estimate towards zero by this much, which is no fault.
    pull = (
        offset * (story.health.clock_offset_sigma_s / story.engine.settings.clock_offset_sigma) ** 2
    )
    assert story.health.clock_offset_s == pytest.approx(offset - pull, abs=within)
    assert story.warnings == []
    assert story.health.gyro_bias == pytest.approx(BIASED["gyro_bias"], abs=0.001)
    assert story.health.accel_bias == pytest.approx(BIASED["accel_bias"], abs=0.08)
    assert story.nees(50) < 2.5


@pytest.mark.parametrize("bias", [(0.04, -0.05, 0.05), (0.1, 0.05, -0.1), (0, 0, 0.05)])
def test_an_uncalibrated_gyro_needs_no_setting(bias):
    story = Story(**{**BIASED, "gyro_bias": bias})
    assert story.health.gyro_bias == pytest.approx(bias, abs=0.002)
    assert story.worst_yaw_degrees(45) < 5
    assert story.warnings == []


def test_it_bridges_an_outage_that_the_linear_filter_cannot():
    drive = {"outages": (60, 75), "duration": 75, **BIASED, "imu_orientation": "true"}
    free, wheeled = Story(**drive), Story(settings=WHEELED, **drive)
    linear = Story(settings={"model": "nav_2d"}, **drive)
    assert wheeled.rms(60) < free.rms(60) < linear.rms(60)
    assert max(free.nees(60), wheeled.nees(60)) < 3


def test_a_small_misalignment_is_learnt():
    story = Story(imu_rotation=(0, 2, 4), settings=WHEELED, duration=90, **BIASED)
    assert story.worst_yaw_degrees(60) < 2
    assert story.warnings == []


def test_output_is_for_the_base_wherever_the_sensors_are():
    arms = {"imu_position": (1.0, -0.4, 0.3), "antenna_position": (-0.8, 0.5, 1.5)}
    rtk = {"gps_sigma": 0.01, "gps_vertical_sigma": 0.02}
    story = Story(settings={**arms, **WHEELED}, **arms, **rtk, **BIASED)
    assert np.abs(story.errors[story.during(35)]).max() < 0.12
    assert story.rows[-1].body_velocity == pytest.approx(story.truths[-1].body_velocity, abs=0.1)


def test_with_no_imu_the_antenna_is_a_doubt_about_the_base():
    arm = {"antenna_position": (1.5, 0, 2)}
    story = Story(settings=arm, imu_rate=0, gps_sigma=0.02, gps_vertical_sigma=0.02, **arm)
    assert np.abs(story.errors[:, 2]).max() < 0.1
    assert story.nees() == pytest.approx(1, abs=0.2)


def test_a_standstill_stops_drift_with_no_gps():
    story = Story(silent(Fix, 15), speed=0, duration=75, **BIASED)
    assert math.dist(story.row_at(15).position, story.rows[-1].position) < 0.3
    assert max(math.hypot(*row.velocity) for row in story.rows[story.during(2)[0] :]) < 0.05


@pytest.mark.parametrize("speed", [0.3, 1.0, 10.0])
@pytest.mark.parametrize("rest_time", [0, 10])
def test_smooth_steady_speed_is_not_taken_for_a_standstill(speed, rest_time):
    smooth = {"trajectory": "straight", "accel_noise": 0.002, "gyro_noise": 0.0001, **RAW}
    story = Story(speed=speed, rest_time=rest_time, duration=50, **smooth)
    speeds = [math.hypot(*story.rows[i].velocity[:2]) for i in story.during(30)]
    assert min(speeds) > 0
    assert np.mean(speeds) == pytest.approx(speed, abs=0.1)
    assert story.nees() < 2.5


def test_a_lost_heading_is_sought_again():
    """Turned half round behind the gyro's back, as when it saturates."""
    turned = change(Imu, lambda s: s._replace(angular_rate=(0.0, 0.0, math.pi / 0.5)), 40, 40.5)
    story = Story(turned, duration=90, **BIASED)
    assert story.row_at(39).heading_known
    assert not all(story.rows[i].heading_known for i in story.during(40, 55))
    assert story.worst_yaw_degrees(80) < 5
    assert story.health.heading == "known"


def test_a_heading_that_fades_is_reopened():
    drifty = {"gyro_noise": 0.1, "imu_orientation": "trust"}
    no_more = imu_has(start=3, orientation=None)
    story = Story(no_more, settings=drifty, rest_time=80, duration=79, imu_rate=20)
    assert story.row_at(2).heading_known
    assert story.rows[-1].covariance[8, 8] > 2


@pytest.mark.parametrize("vehicle", ["free", "wheeled"])
def test_wheels_shrink_an_outage_and_their_scale_is_learnt(vehicle):
    drive = {"outages": (60, 90), "duration": 90, "settings": {"vehicle": vehicle}, **BIASED}
    without, story = Story(**drive), Story(wheel_rate=20, wheel_scale=1.06, **drive)
    assert story.health.wheel_scale == pytest.approx(1.06, abs=0.01)
    assert story.rms(60) < 0.8 * without.rms(60)


def test_a_slipping_wheel_is_gated():
    spinning = change(WheelSpeed, lambda wheel: wheel._replace(speed=wheel.speed + 3), 40, 43)
    story = Story(spinning, wheel_rate=20, outages=(38, 48), settings=WHEELED, **BIASED)
    # Three seconds of slip, and two on trial before they are taken back.
    assert story.dropped("wheel")["outlier"] + story.dropped("wheel")["set aside"] == pytest.approx(
        100, abs=15
    )
    assert story.warnings == ["wheel_stopped"]
    assert story.said("wheel_back")
    assert story.worst(38, 48) < 2
    assert story.health.heading == "known"


def test_learning_the_speed_at_a_moving_start_proves_no_heading():
    """After a long silence it starts again in straight, steady flight, with no speed known."""
    faults = silent(Fix, 20, 50), silent(Imu, 25, 49.5)
    drive = {"trajectory": "straight", "gps_sigma": 0.02, "gps_velocity": True, "duration": 60}
    story = Story(*faults, speed=5, start_heading=20, **drive, **RAW)
    assert not story.rows[-1].heading_known
