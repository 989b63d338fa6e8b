import math
import tracemalloc
from itertools import islice

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson
from scipy.spatial.transform import Rotation

from kf_fusion.fusion.readings import (
    SECOND,
    ExternalPose,
    Fix,
    Heading,
    Imu,
    StaticTransform,
    Velocity,
    WheelSpeed,
)
from kf_fusion.fusion.settings import SettingError
from kf_fusion.models.rotations import GRAVITY, add, rotate, wrap
from kf_fusion.sim import Scenario, simulate, truth_at

ROUTES = Scenario.specs()["trajectory"].choices
PERFECT = Scenario(
    accel_noise=0,
    gyro_noise=0,
    gps_sigma=0,
    gps_vertical_sigma=0,
    gps_velocity_sigma=0,
    wheel_speed_sigma=0,
)


def readings(scenario, kind):
    return [reading for _, reading in simulate(scenario) if isinstance(reading, kind)]


def truths(scenario, step=0.1):
    times = np.arange(0, scenario.duration, step)
    return [truth_at(scenario, scenario.start_ns + round(t * SECOND)) for t in times]


def point_on(truth, arm):
    return add(truth.position, rotate(truth.orientation, arm))


def fix_errors(scenario):
    datum = scenario.datum
    return np.array(
        [
            add(datum.to_map(*fix[1:4]), truth_at(scenario, fix.stamp_ns).position, -1)
            for fix in readings(scenario, Fix)
        ]
    )


def integral(values, rate):
    return cumulative_simpson(values, dx=1 / rate, axis=0, initial=0)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    "manner",
    [{}, {"rest_time": 0, "reverse": True}, {"speed": 10, "crab_angle": 70, "start_heading": -130}],
)
def test_a_mounted_imu_integrates_back_to_the_truth(route, manner):
    arm = (0.7, -0.4, 0.3)
    scenario = PERFECT.changed(
        {"trajectory": route, "duration": 70, "imu_rotation": (100, -20, 35), "imu_position": arm}
        | manner
    )
    samples = readings(scenario, Imu)
    first, last = (truth_at(scenario, samples[i].stamp_ns) for i in (0, -1))
    mounting = Rotation.from_euler("xyz", scenario.imu_rotation, degrees=True)

    turned = integral(mounting.apply([sample.angular_rate for sample in samples]), 100)
    attitude = Rotation.from_rotvec(turned) * Rotation.from_quat(first.orientation) * mounting
    acceleration = attitude.apply([sample.acceleration for sample in samples]) - (0, 0, GRAVITY)
    swing = np.cross(first.angular_rate, rotate(first.orientation, arm))
    velocity = first.velocity + swing + integral(acceleration, 100)
    position = point_on(first, arm) + integral(velocity, 100)

    assert position[-1] == pytest.approx(point_on(last, arm), abs=1e-4)
    reported = Rotation.from_quat([sample.orientation for sample in samples])
    assert (reported.inv() * attitude).magnitude().max() < 1e-6


@pytest.mark.parametrize("route", ROUTES)
def test_a_run_starts_at_rest_or_under_way_on_its_heading(route):
    scenario = Scenario(trajectory=route, start_heading=140, duration=10)
    for truth in truths(scenario):
        assert truth.position + truth.velocity + truth.angular_rate == (0,) * 9
        assert truth.yaw == pytest.approx(math.radians(140))
    first = truths(scenario.changed({"rest_time": 0}))[0]
    assert first.position == (0, 0, 0)
    assert first.yaw == pytest.approx(math.radians(140))
    assert math.hypot(*first.velocity, *first.angular_rate) >= 0.5


@pytest.mark.parametrize("route", ["figure_eight", "stop_and_go"])
@pytest.mark.parametrize("speed", [5, 15])
def test_drives_turn_both_ways_and_change_speed(route, speed):
    run = truths(Scenario(trajectory=route, speed=speed, duration=150))
    yaw_rates = [truth.angular_rate[2] for truth in run]
    forward, sideways, _ = np.array([truth.body_velocity for truth in run]).T
    assert min(yaw_rates) < -0.05 < 0.05 < max(yaw_rates)
    assert 0.8 < np.abs(np.diff(forward)).max() / 0.1 < 1.6
    assert speed < forward.max() < 1.5 * speed
    assert np.abs(sideways).max() < 1e-12


def test_stop_and_go_stands_still_and_reverses():
    run = truths(Scenario(trajectory="stop_and_go", duration=55))[110:]
    forward = np.array([truth.body_velocity[0] for truth in run])
    assert (forward == 0).sum() * 0.1 > 10
    assert forward.min() < -2


def test_spin_stays_on_the_spot_and_zero_speed_stays_put():
    assert {truth.position for truth in truths(Scenario(trajectory="spin"))} == {(0, 0, 0)}
    assert len(set(truths(Scenario(speed=0)))) == 1


@pytest.mark.parametrize(("manner", "slip"), [({"reverse": True}, 180), ({"crab_angle": 90}, 90)])
def test_the_vehicle_need_not_face_where_it_goes(manner, slip):
    vx, vy, _ = truths(Scenario(**manner))[300].body_velocity
    assert wrap(math.atan2(vy, vx) - math.radians(slip)) == pytest.approx(0, abs=1e-9)


def test_the_lecture_run_in_the_world_frame_without_gravity():
    plain = {"accel_frame": "world", "accel_gravity": "removed", "imu_orientation": "absent"}
    scenario = PERFECT.changed(
        {"trajectory": "lecture", "rest_time": 0, "start_heading": 90} | plain
    )
    assert truths(scenario)[0].velocity == pytest.approx((0, 2, 0))
    for sample in readings(scenario, Imu)[::100]:
        t = (sample.stamp_ns - scenario.start_ns) / SECOND
        assert sample.acceleration == pytest.approx((0, -math.sin(t / 2), 0), abs=1e-9)
        assert sample.orientation is None


@pytest.mark.parametrize("rate", [50, 400])
def test_imu_noise_is_a_density_about_its_bias(rate):
    scenario = Scenario(speed=0, imu_rate=rate, accel_bias=(0.1, 0, 0), gyro_bias=(0, 0, 0.02))
    values = np.array([s.acceleration + s.angular_rate for s in readings(scenario, Imu)])
    densities = np.repeat((scenario.accel_noise, scenario.gyro_noise), 3)
    assert values.std(axis=0) / math.sqrt(rate) == pytest.approx(densities, rel=0.05)
    error = values.mean(axis=0) - (0.1, 0, GRAVITY, 0, 0, 0.02)
    assert (np.abs(error) < 4 * densities / math.sqrt(scenario.duration)).all()


def test_biases_walk_without_a_step_between_chunks():
    scenario = PERFECT.changed({"speed": 0, "accel_bias_walk": 0.01, "gyro_bias_walk": 0.001})
    steps = np.diff([s.acceleration + s.angular_rate for s in readings(scenario, Imu)], axis=0)
    assert steps.std(axis=0) * 10 == pytest.approx([0.01] * 3 + [0.001] * 3, rel=0.05)
    assert (np.abs(steps) < 6 * steps.std(axis=0)).all()


@pytest.mark.parametrize("share", [0.0, 0.8])
def test_gps_error_has_the_claimed_size_and_the_asked_memory(share):
    scenario = Scenario(imu_rate=0, duration=3000, gps_wander=share, gps_wander_time=2)
    errors = fix_errors(scenario)
    assert errors.std(axis=0) == pytest.approx((1, 1, 2), rel=0.06)
    after_two_seconds = np.mean(errors[10:, :2] * errors[:-10, :2])
    assert after_two_seconds == pytest.approx(share / math.e, abs=0.06)


def test_outliers_are_thrown_by_their_size():
    scenario = PERFECT.changed({"imu_rate": 0, "duration": 400, "outlier_share": 0.1})
    distances = np.linalg.norm(fix_errors(scenario), axis=1).round(3)
    assert set(distances) == {0, 50}
    assert (distances > 0).mean() == pytest.approx(0.1, abs=0.02)


def test_fixes_are_of_the_antenna_late_and_on_their_own_clock():
    arm = (0.5, 0.2, 1.0)
    faults = {"gps_latency": 0.3, "clock_offset": 0.25, "antenna_position": arm, "duration": 30}
    scenario = PERFECT.changed(faults | {"gps_velocity": True})
    stream = list(simulate(scenario))
    assert stream == sorted(stream, key=lambda pair: pair[0])
    (arrival, fix), (_, velocity) = stream[-2:]
    moment = fix.stamp_ns + SECOND // 4
    assert arrival - moment == 0.3 * SECOND
    before, at, after = (point_on(truth_at(scenario, moment + d), arm) for d in (-1000, 0, 1000))
    assert scenario.datum.to_map(*fix[1:4]) == pytest.approx(at, abs=1e-5)
    assert isinstance(velocity, Velocity)
    assert velocity.velocity == pytest.approx(np.subtract(after, before) / 2e-6, abs=1e-5)


def test_wheels_report_scaled_signed_speed():
    scenario = PERFECT.changed({"trajectory": "stop_and_go", "wheel_rate": 2, "wheel_scale": 1.1})
    wheels = readings(scenario, WheelSpeed)
    expected = [1.1 * truth.body_velocity[0] for truth in truths(scenario, 0.5)]
    assert [wheel.speed for wheel in wheels] == pytest.approx(expected)


@pytest.mark.parametrize("scale", [1.4, 0.0])
def test_wheels_report_a_scaled_yaw_rate_if_asked(scale):
    plain = Scenario(wheel_rate=2, imu_rate=0, wheel_yaw_rate_sigma=0)
    wheels = readings(plain.changed({"wheel_yaw_rate": True, "wheel_yaw_scale": scale}), WheelSpeed)
    expected = [scale * truth.angular_rate[2] for truth in truths(plain, 0.5)]
    assert [wheel.yaw_rate for wheel in wheels] == pytest.approx(expected)
    assert [wheel._replace(yaw_rate=None) for wheel in wheels] == readings(plain, WheelSpeed)


@pytest.mark.parametrize(("convention", "zero", "sign"), [("enu", 0, 1), ("compass", 90, -1)])
def test_headings_are_of_the_baseline_in_the_drivers_convention(convention, zero, sign):
    scenario = Scenario(
        imu_rate=0, heading_rate=10, heading_offset=30, heading_convention=convention
    )
    errors = [
        wrap(math.radians(zero - 30) + sign * heading.yaw - truth.yaw)
        for heading, truth in zip(readings(scenario, Heading), truths(scenario), strict=True)
    ]
    assert np.degrees(np.sqrt(np.mean(np.square(errors)))) == pytest.approx(0.5, rel=0.1)


def test_a_receiver_may_start_with_no_fix_and_so_no_heading():
    whole = Scenario(duration=20, imu_rate=0, heading_rate=5)
    late = whole.changed({"no_fix_time": 10})
    assert [fix.status for fix in readings(late, Fix)[:50]] == [-1] * 50
    assert readings(late, Fix)[50:] == readings(whole, Fix)[50:]
    assert readings(late, Heading) == readings(whole, Heading)[50:]


def external_maps(scenario):
    """Where each pose puts the map's origin, and how it turns the map."""
    (link,) = readings(scenario, StaticTransform)
    for pose in readings(scenario, ExternalPose):
        truth = truth_at(scenario, pose.stamp_ns)
        sensor = Rotation.from_quat(truth.orientation) * Rotation.from_quat(link.rotation)
        turn = Rotation.from_quat(pose.orientation) * sensor.inv()
        yield *(pose.position - turn.apply(point_on(truth, link.translation))), *turn.as_rotvec()


def test_external_odometry_is_of_its_sensor_in_a_map_of_its_own_that_drifts():
    mounting = {"external_position": (0.6, 0.1, 0.4), "external_rotation": (-90, 0, -90)}
    drifting = Scenario(imu_rate=0, external_rate=20, external_sigma=0, duration=110, **mounting)
    maps = np.array(list(external_maps(drifting.changed({"external_yaw_walk": 0}))))
    assert np.ptp(maps, axis=0).max() < 1e-6
    assert np.abs(maps[0, [0, 1, 5]]).min() > 0.01
    assert np.abs(maps[0, 2:5]).max() < 1e-9
    yaws = np.array(list(external_maps(drifting)))[:, 5]
    distance = sum(math.hypot(*truth.velocity) * 0.1 for truth in truths(drifting))
    assert np.sum(np.diff(yaws) ** 2) == pytest.approx(distance * 0.001**2, rel=0.15)


def test_the_mounting_can_be_sent_as_transforms():
    scenario = Scenario(duration=1, mounting_in_tf=True, imu_rotation=(180, 0, 0))
    imu, antenna = readings(scenario, StaticTransform)
    assert imu.child == readings(scenario, Imu)[0].frame_id
    assert imu.rotation == pytest.approx((1, 0, 0, 0))
    assert antenna.child == readings(scenario, Fix)[0].frame_id


def test_an_outage_or_a_longer_run_leaves_the_other_noise_alone():
    short = Scenario(duration=30, gps_wander=0.5)
    cut = short.changed({"duration": 60, "outages": (10, 20)})
    whole = readings(short, Fix)
    assert readings(cut, Fix)[:100] == whole[:50] + whole[100:]
    assert readings(cut, Imu)[:3000] == readings(short, Imu)
    assert readings(short.changed({"seed": 1}), Fix) != whole


def test_a_very_long_run_is_streamed():
    tracemalloc.start()
    for _ in islice(simulate(Scenario(duration=1e7)), 20_000):
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6


@pytest.mark.parametrize(
    "values",
    [{"outages": [5]}, {"outages": [9, 5]}, {"origin": [95, 0]}, {"clock_offset": 1.9e9}],
)
def test_an_impossible_scenario_is_refused_by_name(values):
    with pytest.raises(SettingError, match=next(iter(values))):
        Scenario(**values)


def test_the_bare_yaml_word_true_is_an_orientation():
    assert Scenario(imu_orientation=True).imu_orientation == "true"
