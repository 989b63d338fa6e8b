"""No verdict is final, a measurement beats an assumption, and nothing is learnt unwitnessed."""

import math

import numpy as np
import pytest
from story import (
    Story,
    change,
    frozen,
    imu_has,
    moved_north,
    odometry_scaled,
    restamped,
    seconds,
    silent,
)
from test_heading_and_odometry import in_own_frame, local_track

from kf_fusion import Engine, ExternalPose, Fix, Heading, Imu, Settings, Velocity, WheelSpeed
from kf_fusion.fusion.tracking.observer import Observer
from kf_fusion.models.rotations import add, angle_between, from_rpy, rotate, scaled, wrap
from kf_fusion.sim import Scenario, simulate, truth_at

RAW = {"imu_orientation": "absent", "imu_rate": 25}
WHEELED = {"vehicle": "wheeled"}
WHEELS = {"wheel_rate": 10, "wheel_yaw_rate": True, "wheel_speed_sigma": 0.02}
RTK = {"gps_sigma": 0.02, "gps_vertical_sigma": 0.04}
PLAIN = {"gps_sigma": 1.5, "gps_wander": 0.9}


def standing(story):
    return [problem.key for problem in story.health.problems]


def advised_rotation(story):
    text = story.said("imu_mounting_found")[-1]
    return from_rpy(*np.radians([float(n) for n in text.split("[")[1].rstrip("]").split(",")]))


@pytest.mark.parametrize("mounting", [(180, 0, 40), (100, 30, -120)])
def test_a_car_that_backs_out_first_is_turned_round_and_advised_rightly(mounting):
    """The route reverses after its first stop, and the recording begins in that stop."""
    drive = {"trajectory": "stop_and_go", "speed": 5, "duration": 150, **RAW, **RTK}
    probe = Story(**{**drive, "imu_rate": 0, "gps_rate": 2})
    backs = next(
        t for t, x in zip(probe.times, probe.truths, strict=True) if x.body_velocity[0] < -0.01
    )
    story = Story(
        silent((Imu, Fix), end=backs - 3), imu_rotation=mounting, settings=WHEELED, **drive
    )
    assert story.worst_yaw_degrees(110) < 3
    known = np.array([row.heading_known for row in story.rows])
    assert np.degrees(abs(story.yaw_errors(0)[known])).max() < 30
    assert angle_between(advised_rotation(story), from_rpy(*np.radians(mounting))) < math.radians(5)


def test_an_imu_that_faces_backwards_unstated_is_found_over_a_way_that_nobody_goes_in_reverse():
    story = Story(imu_rotation=(0, 0, 180), speed=5, duration=95, settings=WHEELED, **RAW, **RTK)
    assert story.worst_yaw_degrees(70) < 3
    assert angle_between(advised_rotation(story), from_rpy(0, 0, math.pi)) < math.radians(5)


def test_a_mounting_that_has_fitted_is_doubted_once_it_has_misfitted_for_longer():
    def knocked_round(sample):
        back = from_rpy(0, 0, math.radians(-50))
        felt = (rotate(back, vector) for vector in (sample.acceleration, sample.angular_rate))
        return Imu(sample.stamp_ns, *felt)

    story = Story(change(Imu, knocked_round, 35), duration=130, settings=WHEELED, **RAW, **RTK)
    assert story.worst_yaw_degrees(115) < 3
    knocked = from_rpy(0, 0, math.radians(50))
    assert angle_between(advised_rotation(story), knocked) < math.radians(5)


def test_a_mounting_that_is_stated_backwards_loses_to_a_fast_drive():
    settings = {**WHEELED, "imu_rotation": (0, 0, 180)}
    story = Story(speed=14, duration=70, settings=settings, **RAW, **RTK)
    assert story.worst_yaw_degrees(55) < 3
    assert angle_between(advised_rotation(story), from_rpy(0, 0, 0)) < math.radians(5)


def test_a_heading_that_was_wrong_at_first_is_taken_back_with_its_advice():
    wrong = change(Heading, lambda heading: heading._replace(yaw=heading.yaw + 0.8), end=55)
    story = Story(wrong, heading_rate=5, speed=2, duration=75, settings=WHEELED, **RAW, **RTK)
    assert story.said("heading_offset")
    assert story.said("heading_offset_withdrawn")
    assert standing(story) == []
    assert story.health.inputs["heading"].status == "used"


@pytest.mark.parametrize("askew", [2.5, -7])
def test_a_baseline_that_is_askew_is_learnt_and_does_no_harm(askew):
    drive = {"speed": 8, "duration": 70, "settings": WHEELED, **RAW, **PLAIN, **WHEELS}
    story = Story(heading_rate=5, heading_offset=askew, **drive)
    assert story.rms(30) < 1.2 * Story(**drive).rms(30)
    assert story.health.inputs["heading"].learnt["heading offset (deg)"][0] == pytest.approx(
        askew, abs=1
    )
    assert story.warnings == ["heading_offset"] * (abs(askew) > 4)


@pytest.mark.parametrize(
    "witnesses", [{"heading_rate": 5, **WHEELS}, {"speed": 8}], ids=["odometry", "course"]
)
def test_a_gyro_of_the_wrong_sign_is_named_ignored_and_taken_back(witnesses):
    mirrored = change(Imu, lambda s: s._replace(angular_rate=scaled(s.angular_rate, -1)), end=50)
    story = Story(mirrored, duration=95, settings=WHEELED, **RAW, **RTK, **witnesses)
    assert story.said("imu_gyro_sign")
    assert not story.said("heading_convention")
    assert not story.said("imu_mounting_found")
    assert story.worst(40, 50) < 0.5
    assert story.said("imu_gyro_sign_withdrawn")
    assert standing(story) == []


def test_a_wheels_yaw_rate_of_the_wrong_sign_is_named_and_still_stands_in():
    mirrored = change(WheelSpeed, lambda wheel: wheel._replace(yaw_rate=-wheel.yaw_rate))
    drive = {"speed": 2, "duration": 60, "settings": WHEELED, **RAW, **RTK, **WHEELS}
    story = Story(mirrored, silent(Imu, 45), **drive)
    assert story.warnings == ["wheel_yaw_rate"]
    assert story.worst_yaw_degrees(47) < 5


@pytest.mark.parametrize("fades_in", [1, 12])
def test_odometry_that_fades_beside_sound_wheels_is_named_and_the_covariance_spans_both(fades_in):
    fading = odometry_scaled(lambda time: min(max(1 - (time - 45) / fades_in, 0), 1))
    drive = {"speed": 1.5, "outages": (40, 75), "duration": 75, "settings": WHEELED}
    story = Story(fading, external_rate=10, **drive, **RAW, **RTK, **WHEELS)
    assert story.warnings == ["external_stopped"]
    assert story.worst(45) < 1.5


def test_wheels_that_fade_with_no_third_to_judge_are_followed_but_not_trusted():
    def fading(wheel):
        return wheel._replace(
            speed=wheel.speed * min(max(1 - (seconds(wheel.stamp_ns) - 45) / 40, 0), 1)
        )

    drive = {"speed": 1.5, "outages": (40, 75), "duration": 75, "settings": WHEELED}
    story = Story(change(WheelSpeed, fading), external_rate=10, **drive, **RAW, **RTK, **WHEELS)
    assert story.nees(65) < 3


def test_the_wandering_scale_of_external_odometry_is_followed():
    drifting = odometry_scaled(lambda time: 1 - 0.1 * time / 90)
    story = Story(drifting, external_rate=10, speed=3, duration=90, **RAW, **RTK)
    assert story.health.inputs["external"].learnt["scale"][0] == pytest.approx(0.91, abs=0.02)
    assert story.warnings == []


@pytest.mark.parametrize(
    ("fault", "sensor"),
    [
        (frozen(ExternalPose, 0, 4), {"external_rate": 10, "rest_time": 0}),
        (change(WheelSpeed, lambda wheel: wheel._replace(speed=wheel.speed + 1), 15, 20), WHEELS),
    ],
    ids=["starts frozen", "spins"],
)
def test_odometry_that_lies_before_any_fix_does_not_stop_local_odometry(fault, sensor):
    rows, engine = local_track(fault, no_fix_time=99, duration=45, settings={}, **sensor)
    assert np.diff([row.stamp_ns for row, _ in rows]).max() < 0.5e9
    (way, _, _), (true_way, steps, _) = map(in_own_frame, zip(*rows[250:], strict=True))
    assert abs(way - true_way).max() < 0.05 * abs(steps).sum()
    assert engine.health().mode == "dead reckoning"


def test_the_yaw_of_an_imu_is_not_judged_by_a_heading_that_dead_reckoning_began_at_zero():
    drive = {
        "imu_orientation": "true",
        "start_heading": 120,
        "no_fix_time": 99,
        "duration": 25,
        **WHEELS,
    }
    _, engine = local_track(settings={}, **drive)
    assert [problem.key for problem in engine.health().problems] == ["waiting_for_fix"]


def test_a_slow_vehicle_finds_no_heading_in_the_noise_of_its_fixes():
    """A constraint that follows a fix must not take the fix's correction for motion."""
    for seed in range(6):
        drive = {"speed": 1, "rest_time": 5, "duration": 25, "gps_rate": 1, "gps_sigma": 1.5}
        story = Story(seed=seed, start_heading=30 + 60 * seed, settings=WHEELED, **drive, **RAW)
        sigmas = np.sqrt([row.covariance[8, 8] for row in story.rows])
        assert (abs(story.yaw_errors(0)) < 4 * sigmas).all()


def test_wheels_alone_are_taken_as_they_are():
    drive = {"imu_rate": 0, "gps_rate": 0, "duration": 60, "trajectory": "stop_and_go", **WHEELS}
    rows, _ = local_track(settings={"gps": False}, wheel_yaw_rate_sigma=0, **drive)
    (way, _, _), (true_way, steps, _) = map(in_own_frame, zip(*rows, strict=True))
    assert abs(way - true_way).max() < 0.01 * abs(steps).sum()


def test_odometry_beside_poor_fixes_is_used_and_gives_the_heading():
    phone = {"gps_sigma": 5, "gps_wander": 0.9, "gps_rate": 1}
    story = Story(external_rate=10, speed=1.3, rest_time=0, duration=80, **phone, **RAW)
    assert story.health.inputs["external"].used > 700
    assert story.rows[-1].heading_known
    assert story.worst_yaw_degrees(70) < 15


def test_a_burst_of_spikes_leaves_a_sound_velocity_in_use():
    draw = np.random.default_rng(0)

    def thrown(fix):
        return fix._replace(latitude=fix.latitude + draw.normal(0, 3e-4) * (draw.random() < 0.5))

    drive = {"gps_velocity": True, "gps_rate": 1, "speed": 10, "duration": 70, **RAW}
    story = Story(change(Fix, thrown, 35, 60), settings=WHEELED, **drive)
    assert not story.said("gps_velocity_stopped")
    assert story.worst(35) < 3


def test_a_receiver_that_freezes_in_a_dropout_of_the_imu_leaves_no_wrong_heading():
    faults = frozen(Fix, 30, 38), frozen(Velocity, 30, 38), silent(Imu, 29, 32)
    story = Story(
        *faults, gps_velocity=True, external_rate=10, speed=2, duration=55, **RAW, **PLAIN
    )
    assert story.worst_yaw_degrees(48) < 5


def test_a_blow_to_the_imu_is_not_blamed_on_the_wheels():
    struck = change(Imu, lambda s: s._replace(acceleration=(60.0, -45.0, 20.0)), 40, 40.05)
    drive = {"speed": 1.5, "outages": (35, 55), "duration": 55, "settings": WHEELED}
    story = Story(struck, **drive, **RAW, **RTK, **WHEELS)
    assert story.warnings == []
    assert story.worst(40) < 1


def test_a_slow_turn_that_the_antennas_see_is_no_standstill():
    def rate(time):
        return 0.03 * min(max(time - 10, 0) / 30, 1)

    def turned(time):
        return 0.03 * (min(max(time - 10, 0), 30) ** 2 / 60 + max(time - 40, 0))

    gyro = change(
        Imu,
        lambda s: s._replace(
            angular_rate=(*s.angular_rate[:2], s.angular_rate[2] + rate(seconds(s.stamp_ns)))
        ),
    )
    antennas = change(Heading, lambda h: h._replace(yaw=h.yaw + turned(seconds(h.stamp_ns))))
    story = Story(gyro, antennas, speed=0, heading_rate=5, duration=50, **RAW)
    assert story.rows[-1].yaw == pytest.approx(turned(story.times[-1]), abs=0.02)
    assert story.warnings == []


def test_a_ride_in_a_lift_spoils_neither_the_track_nor_the_honesty_of_the_height():
    def lifted(sample):
        time, (x, y, z) = seconds(sample.stamp_ns), sample.acceleration
        return sample._replace(
            acceleration=(x, y, z + 0.5 * (10 <= time < 12) - 0.5 * (22 <= time < 24))
        )

    drive = {"speed": 0, "outages": (8, 30), "duration": 30, "settings": WHEELED}
    story = Story(change(Imu, lifted), accel_noise=0.005, **drive, **RAW, **RTK, **WHEELS)
    assert story.worst(8) < 0.2
    assert abs(story.rows[-1].position[2] - 12) < 3 * math.sqrt(story.rows[-1].covariance[2, 2])


def test_a_warning_of_dropped_readings_goes_when_they_are_sound_again():
    spoilt = change(Imu, lambda sample: sample._replace(acceleration=None), end=25)
    assert "imu_dropped" in standing(Story(spoilt, duration=26, **RAW))
    assert standing(Story(spoilt, duration=45, **RAW)) == []


def test_an_imu_rotation_in_radians_is_questioned():
    story = Story(duration=1, settings={"imu_rotation": (3.14159, 0, 1.5708)}, **RAW)
    assert "degrees" in story.said("imu_rotation_radians")[0]
    assert not Story(duration=1, settings={"imu_rotation": (0, 2, 3)}, **RAW).warnings


@pytest.mark.parametrize("seed", range(3))
def test_a_heading_that_motion_has_refuted_does_not_start_the_filter_again_and_again(seed):
    starts = []

    class Starts(Observer):
        def on_transition(self, origin, cause, end):
            starts.append(cause)

    drive = {"duration": 30, "rest_time": 0, "heading_rate": 5, "heading_offset": 90, **RAW}
    story = Story(settings=WHEELED, observer=Starts(), seed=seed, **drive)
    assert starts.count("HEADING_MEASURED") <= 2
    assert story.worst_yaw_degrees(20) < 15


def test_a_heading_that_is_half_a_turn_out_is_sought_again():
    """It is set as certain at rest, and no rule of the wheels speaks against it."""
    drive = {"trajectory": "stop_and_go", "speed": 2, "duration": 130, **RAW, **RTK}
    scenario, engine = Scenario(**drive), Engine(Settings(vehicle="wheeled"))
    backwards = from_rpy(0, 0, truth_at(scenario, scenario.start_ns).yaw + math.pi)
    is_set, last = False, None
    for arrival_ns, reading in simulate(scenario):
        last = engine.feed(reading, arrival_ns) or last
        if not is_set and seconds(arrival_ns) > 3:
            engine.set_pose(last.position, backwards, np.eye(6) * 0.02**2)
            is_set = True
    assert abs(wrap(last.yaw - truth_at(scenario, last.stamp_ns).yaw)) < math.radians(5)


@pytest.mark.parametrize("seed", range(2))
def test_a_parked_robot_whose_engine_shakes_the_imu_finds_no_heading(seed):
    story = Story(speed=0, duration=120, accel_noise=0.08, gps_sigma=0.03, seed=seed, **RAW)
    assert not any(row.heading_known for row in story.rows)


def test_a_crawl_is_not_taken_for_such_a_standstill():
    drive = {"speed": 0.15, "duration": 60, "accel_noise": 0.08, **RAW, **RTK, **WHEELS}
    story = Story(settings=WHEELED, **drive)
    assert story.row_at(40).heading_known
    assert story.worst_yaw_degrees(40) < 10


def test_a_blow_as_the_filter_starts_is_not_taken_for_a_tilt():
    blow = imu_has(0.0, 0.07, acceleration=(25.0, -15.0, 9.8))
    story = Story(blow, duration=3, rest_time=5, **RAW)
    assert max(angle_between(row.orientation, from_rpy(0, 0, row.yaw)) for row in story.rows) < 0.3


def test_gps_alone_owns_up_to_a_clock_offset_that_was_never_found():
    drive = {"trajectory": "straight", "rest_time": 0, "speed": 12, "duration": 30}
    story = Story(restamped(Fix, 0.1), silent(Imu, 20), **drive, **RAW, **RTK)
    assert story.rms(25) > 1
    assert story.nees(25) < 3


def rolling(amplitude, period):
    """Waves, in whose lulls the gyro reads steadily for a moment."""

    def rolled(sample):
        phase = 2 * math.pi * seconds(sample.stamp_ns) / period
        upright = from_rpy(-amplitude * math.sin(phase), 0, 0)
        x, y, z = rotate(upright, sample.angular_rate)
        rate = (x + amplitude * 2 * math.pi / period * math.cos(phase), y, z)
        return sample._replace(acceleration=rotate(upright, sample.acceleration), angular_rate=rate)

    return change(Imu, rolled)


@pytest.mark.parametrize(("amplitude", "period"), [(0.03, 5), (0.04, 6), (0.05, 8)])
def test_a_lull_in_a_boats_rolling_leaves_no_gyro_bias(amplitude, period):
    drive = {"trajectory": "straight", "rest_time": 0, "speed": 1.5, "gps_sigma": 5, "gps_rate": 1}
    story = Story(rolling(amplitude, period), duration=4.25 * period, **drive, **RAW)
    learnt = story.health.inputs["imu"].learnt
    bias, sigma = learnt["gyro bias x (rad/s)"]
    assert abs(bias) < 3 * sigma
    # Nothing has shown the upright one, so it is neither learnt nor taken to be uncalibrated.
    assert learnt["gyro bias z (rad/s)"][1] == pytest.approx(Settings().gyro_bias_sigma, rel=0.2)


@pytest.mark.parametrize("has_yaw_rate", [True, False])
def test_a_wheel_speed_that_is_far_out_is_named_once_that_has_lasted(has_yaw_rate):
    wheels = {**WHEELS, "wheel_yaw_rate": has_yaw_rate, "wheel_scale": 1.4}
    story = Story(settings=WHEELED, duration=90, **wheels, **PLAIN, **RAW)
    assert "wheel_scale" in standing(story)


def swaying(metres, period, heading):
    """Waves that move a boat on a straight course to the north and back."""
    rate, north = 2 * math.pi / period, rotate(from_rpy(0, 0, -math.radians(heading)), (0, 1, 0))

    def swayed(reading):
        way = metres * math.sin(rate * seconds(reading.stamp_ns))
        if isinstance(reading, Fix):
            return moved_north(reading, way)
        return reading._replace(acceleration=add(reading.acceleration, north, -way * rate**2))

    return change((Imu, Fix), swayed)


@pytest.mark.parametrize("heading", range(15, 360, 40))
def test_a_boat_finds_no_false_heading_in_its_first_slow_rtk_fixes(heading):
    drive = {"trajectory": "straight", "rest_time": 0, "speed": 2, "gps_rate": 1, "duration": 30}
    waves = swaying(0.2, 6, heading), rolling(0.1, 3.7)
    story = Story(*waves, start_heading=heading, seed=heading, **drive, **RTK, **RAW)
    variances = [story.rows[i].covariance[8, 8] for i in story.during(3)]
    assert np.mean(story.yaw_errors(3) ** 2 / variances) < 2
