"""When one sensor is wrong, the others win and it is named."""

import math

import numpy as np
import pytest
from story import (
    EVERY_KIND,
    SECOND,
    Story,
    change,
    fixes_moved_north,
    frozen,
    moved_north,
    seconds,
    silent,
)

from kf_fusion import Fix, Imu, Velocity, WheelSpeed
from kf_fusion.models.rotations import scaled
from kf_fusion.sim import Scenario, truth_at

RAW = {"imu_orientation": "absent", "imu_rate": 50}
RTK = {"gps_sigma": 0.02, "gps_vertical_sigma": 0.04}
PLAIN = {"gps_sigma": 1.5, "gps_wander": 0.9}
ROBOT = {"wheel_rate": 10, "wheel_speed_sigma": 0.02, "settings": {"vehicle": "wheeled"}, **RAW}


def raw_rms(story, start):
    fixes = [fix for fix in story.fixes if seconds(fix.stamp_ns) >= start]
    misses = [
        math.dist(f.position[:2], truth_at(story.scenario, f.stamp_ns).position[:2]) for f in fixes
    ]
    return np.sqrt(np.mean(np.square(misses)))


def wheels_read(how, start, end=math.inf):
    return change(WheelSpeed, lambda wheel: wheel._replace(speed=how(wheel.speed)), start, end)


@pytest.mark.parametrize("gps", [RTK, PLAIN], ids=["rtk", "plain"])
@pytest.mark.parametrize(
    "fault",
    [lambda speed: 0.0, lambda speed: speed + 0.7, lambda speed: -speed],
    ids=["dead", "spinning", "unsigned"],
)
def test_wrong_wheels_are_named_set_aside_and_taken_back(gps, fault):
    story = Story(wheels_read(fault, 35, 50), speed=1.5, duration=70, **gps, **ROBOT)
    assert story.warnings == ["wheel_stopped"]
    assert story.said("wheel_back")
    assert story.health.problems == ()
    assert story.rms(35) < 1.3 * raw_rms(story, 35) + 0.02
    assert story.worst_yaw_degrees(35) < 8


def test_wheels_that_go_wrong_too_slowly_to_be_felt_lose_to_the_fixes():
    def fading(wheel):
        return wheel._replace(speed=wheel.speed * max(1 - (seconds(wheel.stamp_ns) - 30) / 30, 0))

    story = Story(change(WheelSpeed, fading, 30), speed=1.5, duration=90, **PLAIN, **ROBOT)
    assert story.said("wheel_stopped")
    assert story.rms(75) < 1.5 * raw_rms(story, 75)


@pytest.mark.parametrize(("speed", "metres", "lasts"), [(0.5, 0.4, 2), (3.0, 1.0, 4)])
def test_a_false_rtk_fix_loses_to_wheels_and_imu(speed, metres, lasts):
    story = Story(
        fixes_moved_north(metres, 40, 40 + lasts), speed=speed, duration=50, **RTK, **ROBOT
    )
    assert story.worst(40) < metres / 2
    assert story.health.resets == 0


def test_a_dispute_with_the_fixes_shows_in_the_covariance():
    story = Story(fixes_moved_north(20, 30), duration=34, **ROBOT)
    assert story.worst(30) < 3
    assert story.rows[-1].covariance[1, 1] > 20**2 / 6


@pytest.mark.parametrize("model", EVERY_KIND)
def test_fixed_rtk_is_followed_soon_after_a_float_that_was_off(model):
    floating = change(
        Fix, lambda f: f._replace(covariance=(0.25, 0, 0, 0, 0.25, 0, 0, 0, 1.0)), 25, 40
    )
    drive = {"speed": 1.0, "duration": 45, "settings": {"model": model}, "imu_rate": 50}
    story = Story(floating, fixes_moved_north(3, 25, 40), **drive, **RTK)
    assert story.worst(42) < 0.15


@pytest.mark.parametrize("model", EVERY_KIND)
def test_a_frozen_fix_is_not_believed_and_is_named(model):
    story = Story(frozen(Fix, 30, 38), duration=50, settings={"model": model}, imu_rate=50)
    assert story.said("gps_frozen")
    assert story.dropped("gps")["repeated"] >= 38
    assert story.nees(30, 38) < 3
    assert story.worst(42) < 4


@pytest.mark.parametrize("model", EVERY_KIND)
def test_a_republished_fix_counts_once(model):
    def fourfold(stream):
        copies = [
            (at + k * SECOND // 4, r._replace(stamp_ns=r.stamp_ns + k * SECOND // 4))
            for at, r in stream
            for k in range(4 if isinstance(r, Fix) else 1)
        ]
        return sorted(copies, key=lambda item: item[0])

    drive = {"gps_rate": 1, "duration": 45, "settings": {"model": model}, "imu_rate": 50}
    story, clean = Story(fourfold, **drive), Story(**drive)
    assert story.said("gps_repeated")
    assert story.rms(15, 45) < 1.1 * clean.rms(15, 45)


@pytest.mark.parametrize("model", EVERY_KIND)
def test_coordinates_rounded_to_float32_are_named_and_allowed_for(model):
    def rounded(fix):
        return fix._replace(
            latitude=float(np.float32(fix.latitude)), longitude=float(np.float32(fix.longitude))
        )

    drive = {"origin": (-33.9, 151.2, 40.0), "speed": 2, "duration": 40, "imu_rate": 50}
    story = Story(change(Fix, rounded), settings={"model": model}, **drive, **RTK)
    assert story.warnings == ["gps_float32"]
    assert story.rms(15) < 1.15 * 0.43  # the rounding's own error
    assert story.nees(15) < 2.5


@pytest.mark.parametrize("model", ["auto", "nav_2d"])
def test_a_frozen_imu_is_set_aside_and_named(model):
    story = Story(frozen(Imu, 30, 40), duration=60, settings={"model": model}, imu_rate=50)
    assert story.warnings == ["imu_frozen"]
    assert story.dropped("imu")["frozen"] > 450
    assert story.worst(30) < 3.5
    assert not story.health.gps_only


@pytest.mark.parametrize("burst", [4, 10])
def test_samples_stamped_in_bursts_are_spread_out(burst):
    def on_arrival(sample):
        number = round(seconds(sample.stamp_ns) * 100)
        late = -number % burst
        return sample._replace(stamp_ns=sample.stamp_ns + late * (SECOND // 100 - 1000))

    story = Story(change(Imu, on_arrival), duration=40, **RTK)
    assert sum(story.dropped("imu").values()) < 200  # while the beat is being found
    assert story.rms(25) < 0.1
    assert story.warnings == []


@pytest.mark.parametrize("model", EVERY_KIND)
@pytest.mark.parametrize("wheel_rate", [0, 10])
def test_sensors_with_no_noise_work(model, wheel_rate):
    exact = dict.fromkeys(["gps_sigma", "accel_noise", "gyro_noise", "wheel_speed_sigma"], 0)
    drive = {
        "speed": 1.0,
        "duration": 40,
        "wheel_rate": wheel_rate * (model == "auto"),
        "imu_rate": 50,
    }
    story = Story(settings={"model": model, "gps_sigma": 0.05}, **drive, **exact)
    assert story.warnings in ([], ["gps_covariance"])
    assert story.rms() < 0.2


@pytest.mark.parametrize("model", EVERY_KIND)
@pytest.mark.parametrize("frame", ["ned", "body"])
def test_a_gps_velocity_in_another_frame_is_set_aside_by_name(model, frame):
    def wrong(reading):
        east, north, up = reading.velocity
        velocity = (north, east, -up) if frame == "ned" else (math.hypot(east, north), 0.0, up)
        return reading._replace(velocity=velocity)

    drive = {"duration": 50, "start_heading": 150, "settings": {"model": model}, "imu_rate": 50}
    story = Story(change(Velocity, wrong), gps_velocity=True, **drive)
    (said,) = story.said("gps_velocity_stopped")
    assert ("NED" in said) == (frame == "ned")
    assert story.rms(25) < 1.5 * Story(**drive).rms(25)  # the filter has had to start again


def test_a_sound_gps_velocity_outlasts_fixes_that_jump():
    story = Story(fixes_moved_north(30, 35, 38), gps_velocity=True, duration=50, **RAW)
    assert not story.said("gps_velocity_stopped")


@pytest.mark.parametrize("speed", [0.05, 0.12, 0.25])
@pytest.mark.parametrize("vehicle", ["free", "wheeled"])
def test_slow_is_not_still(speed, vehicle):
    smooth = {"trajectory": "straight", "accel_noise": 0.002, "gyro_noise": 0.0001, "imu_rate": 20}
    story = Story(
        speed=speed, rest_time=0, duration=120, settings={"vehicle": vehicle}, **smooth, **PLAIN
    )
    assert story.rms(20) < 1.2 * raw_rms(story, 20)
    assert story.nees(20) < 2.5


def test_a_gyro_that_warms_while_parked_does_not_turn_the_heading():
    def warming(sample):
        p, q, r = sample.angular_rate
        return sample._replace(
            angular_rate=(p, q, r - 0.03 * (1 - math.exp(-seconds(sample.stamp_ns) / 60)))
        )

    settings = {"vehicle": "wheeled", "imu_orientation": "trust"}
    no_compass = change(Imu, lambda sample: sample._replace(orientation=None), 3)
    story = Story(
        change(Imu, warming),
        no_compass,
        speed=0,
        duration=120,
        wheel_rate=5,
        imu_rate=20,
        settings=settings,
    )
    assert story.worst_yaw_degrees(3) < 3
    assert story.health.gyro_bias[2] == pytest.approx(-0.026, abs=0.003)


@pytest.mark.parametrize("lasts", [0.7, 1.8])
def test_the_heading_outlives_a_dropout_of_the_imu(lasts):
    story = Story(silent(Imu, 40, 40 + lasts), outages=(38, 50), speed=2, duration=50, **ROBOT)
    assert story.worst_yaw_degrees(42) < 10
    assert story.worst(42) < 3
    assert story.rows[-1].covariance[8, 8] > story.row_at(39).covariance[8, 8]


def test_a_gyro_that_reads_low_is_blamed_and_not_the_mounting():
    low = change(Imu, lambda sample: sample._replace(angular_rate=scaled(sample.angular_rate, 0.7)))
    story = Story(low, speed=3, duration=100, **RTK, **ROBOT)
    assert story.said("gyro_scale")
    assert story.rms(70) < 0.1
    assert not story.said("imu_mounting_found")


@pytest.mark.parametrize("speed", [1, 10, 25])
def test_rtk_with_true_stamps_is_not_spoilt(speed):
    story = Story(speed=speed, imu_rate=50, **RTK)
    assert story.rms() < raw_rms(story, 5)
    assert story.health.clock_offset_s == 0


def test_jitter_of_the_stamps_is_averaged():
    draw = np.random.default_rng(0).uniform
    jitter = change(
        Fix, lambda fix: fix._replace(stamp_ns=fix.stamp_ns + round(draw(-0.04, 0.04) * SECOND))
    )
    story = Story(jitter, speed=8, settings={"vehicle": "wheeled"}, **RTK, **RAW)
    assert story.rms(30) < 0.15  # the jitter alone is 0.18 m
    assert not story.health.gps_only


@pytest.mark.parametrize("heading", [20, 135, 290])
def test_switched_on_in_motion_with_wheels_it_is_never_sure_of_a_wrong_heading(heading):
    noisy = {**ROBOT, "wheel_speed_sigma": 0.3, "wheel_rate": 4}
    story = Story(
        rest_time=0, start_heading=heading, speed=12, gps_rate=1, duration=30, **PLAIN, **noisy
    )
    known = np.array([row.heading_known for row in story.rows])
    assert known[-1]
    assert np.degrees(np.abs(story.yaw_errors(0)[known])).max() < 20
    assert story.warnings == []


def test_a_noisy_accelerometer_is_learnt_unless_that_is_switched_off():
    drive = {"accel_noise": 5 * Scenario().accel_noise + 0.05, "duration": 70, **RTK, **RAW}
    learnt, held = (Story(settings={"adaptive": adaptive}, **drive) for adaptive in (True, False))
    assert learnt.health.nis < 1.5
    assert learnt.nees(45) < 1.5
    assert not learnt.health.gps_only
    assert held.said("gps_only") or held.nees(45) > 2 * learnt.nees(45)


def test_how_gently_it_has_moved_bounds_the_drift_in_a_gap():
    drive = {"speed": 0.8, "gyro_noise": 0.005, "outages": (70, 90), "duration": 90, **RAW}
    learnt, held = (
        Story(settings={"adaptive": a, "gyro_noise": 0.005}, **drive) for a in (True, False)
    )
    assert learnt.rms(70) < 0.6 * held.rms(70)
    assert learnt.nees(70) < 3


def test_a_gps_velocity_is_taken_back_once_it_agrees_through_a_turn():
    backwards = change(Velocity, lambda v: v._replace(velocity=scaled(v.velocity, -1)), end=25)
    story = Story(backwards, gps_velocity=True, **RAW)
    assert story.said("gps_velocity_stopped")
    assert story.said("gps_velocity_back")
    assert story.health.problems == ()


@pytest.mark.parametrize(("metres", "settles_in"), [(30, 3), (12, 6)])
def test_fixes_that_settle_leave_no_offset_behind(metres, settles_in):
    def settling(fix):
        off = metres * math.exp(-seconds(fix.stamp_ns) / settles_in)
        claim = tuple(np.diag([(1.5 + off) ** 2] * 3).ravel())
        return moved_north(fix, 1.5 * off)._replace(covariance=claim)

    drive = {"gps_sigma": 0.2, "rest_time": 2, "duration": 45, **ROBOT}
    story = Story(change(Fix, settling), **drive)
    assert story.rms(35) < 0.6


def test_a_reset_leaves_no_warning_of_a_freeze_that_has_ended():
    story = Story(frozen(Imu, 13), duration=16, **RAW)
    assert "imu_frozen" in [problem.key for problem in story.health.problems]
    story.engine.reset()
    story.engine.feed(Imu(story.stream[-1][0] + SECOND // 50, (0.1, 0.2, 9.8), (0.0, 0.0, 0.1)))
    assert "imu_frozen" not in [problem.key for problem in story.engine.health().problems]
