"""A second receiver, map poses, body velocity, the magnetometer and the barometer."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_fusion import BodyVelocity, Fix, MagneticField, MapPose, Pressure, StaticTransform
from kf_fusion.fusion.readings import SECOND
from kf_fusion.sim import Scenario, input_of, simulate, truth_at
from kf_fusion.wire.outlets import outlet_of, outlets_of

DRIVE = Scenario(duration=40, rest_time=0, imu_rate=0, gps_rate=0, start_heading=25)
RATES = {f"{name}_rate": 5 for name in ("gps2", "pose", "twist", "magnetometer", "pressure")}


def with_truth(scenario, kind):
    found = [r for _, r in simulate(scenario) if isinstance(r, kind)]
    return [(reading, truth_at(scenario, reading.stamp_ns)) for reading in found]


def turn(*degrees):
    return Rotation.from_euler("xyz", degrees, degrees=True)


def test_they_leave_the_other_readings_as_they_were_and_each_has_an_outlet():
    plain = Scenario(duration=3, gps_wander=0.5, wheel_rate=5, heading_rate=2, external_rate=5)
    before, after = list(simulate(plain)), list(simulate(plain.changed(RATES)))
    kinds = {type(reading) for _, reading in before}
    assert [(t, r) for t, r in after if type(r) in kinds and not input_of(r)] == before
    assert {outlet_of(reading) for _, reading in after} == set(outlets_of(plain.changed(RATES)))


def test_a_second_receiver_has_its_own_antenna_clock_outages_and_noise():
    own = {"antenna_position": (-0.7, 0.1, 0.2), "clock_offset": 0.25, "outages": (10, 20)}
    own |= {"rate": 20, "sigma": 0.01, "vertical_sigma": 0.02, "latency": 0.1}
    scenario = DRIVE.changed({f"gps2_{name}": value for name, value in own.items()})
    errors = []
    for arrival_ns, fix in simulate(scenario):
        assert (input_of(fix), arrival_ns - fix.stamp_ns) == ("gps2", 0.35 * SECOND)
        truth = truth_at(scenario, fix.stamp_ns + SECOND // 4)
        arm = Rotation.from_quat(truth.orientation).apply(own["antenna_position"])
        errors.append(np.subtract(scenario.datum.to_map(*fix[1:4]), truth.position) - arm)
    assert len(errors) == 600
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx((0.01, 0.01, 0.02), rel=0.1)
    twins = DRIVE.changed({"gps_rate": 1, "gps2_rate": 1, "gps_wander": 1})
    first, second = (fix for fix, _ in with_truth(twins, Fix)[:2])
    assert first.latitude != second.latitude


def test_poses_are_in_their_own_map_with_the_error_that_they_claim():
    origin = {"pose_origin": (30, -20, 2, 110), "pose_outages": (0, 10)}
    scenario = DRIVE.changed({"pose_rate": 20} | origin)
    errors = []
    for pose, truth in with_truth(scenario, MapPose):
        yaw = turn(0, 0, 110) * Rotation.from_quat(pose.orientation)
        miss = (yaw * Rotation.from_quat(truth.orientation).inv()).magnitude()
        place = turn(0, 0, 110).apply(pose.position) + np.array((30, -20, 2))
        errors.append((*(place - truth.position), miss))
    assert len(errors) == 600
    claimed = np.array(pose.covariance)[[0, 7, 14, 35]]
    assert np.mean(np.square(errors), axis=0) == pytest.approx(claimed, rel=0.2)
    beacon, _ = with_truth(scenario.changed({"pose_orientation": False}), MapPose)[-1]
    assert beacon[:3] == (*pose[:2], None)


def test_body_velocity_is_of_its_sensor_in_its_axes_and_nan_where_it_is_not_measured():
    mounting = {"twist_position": (0.8, -0.3, -0.2), "twist_rotation": (180, 20, 45)}
    errors = {"twist_scale": 1.05, "twist_sigma": 0, "twist_axes": "xz"}
    scenario = DRIVE.changed({"twist_rate": 1} | mounting | errors)
    (link,) = (reading for _, reading in simulate(scenario) if isinstance(reading, StaticTransform))
    for twist, truth in with_truth(scenario, BodyVelocity):
        in_base = truth.body_velocity + np.cross(truth.angular_rate, link.translation)
        x, _, z = 1.05 * Rotation.from_quat(link.rotation).inv().apply(in_base)
        assert twist.velocity == pytest.approx((x, math.nan, z), nan_ok=True)
        assert twist.frame_id == link.child


def test_the_field_is_the_earths_in_the_imus_axes_bent_and_offset_by_iron():
    soft, hard = np.array([[1.1, 0.05, 0], [0.02, 0.9, 0], [0, 0.1, 1]]), (12, -7, 30)
    iron = {"soft_iron": soft.ravel().tolist(), "hard_iron": hard, "imu_rotation": (90, 0, -30)}
    scenario = DRIVE.changed({"magnetometer_rate": 1, "magnetometer_sigma": 0} | iron)
    for reading, truth in with_truth(scenario, MagneticField):
        sensor = Rotation.from_quat(truth.orientation) * turn(90, 0, -30)
        microtesla = soft @ sensor.inv().apply(scenario.magnetic_field) + hard
        assert np.multiply(reading.field, 1e6) == pytest.approx(microtesla)


def test_pressure_is_the_standard_atmospheres_and_drifts():
    weather = {"pressure_offset": -500, "pressure_drift": 2, "origin": (47, 8, 1000)}
    readings = with_truth(DRIVE.changed({"pressure_rate": 25} | weather), Pressure)
    pascals, seconds = np.array([air.pascals for air, _ in readings]), np.arange(1000) / 25
    drift, start = np.polyfit(seconds, pascals, 1)
    assert (drift, start) == (pytest.approx(2, abs=0.05), pytest.approx(89_874.6 - 500, abs=1))
    assert np.var(pascals - drift * seconds) == pytest.approx(readings[0][0].variance, rel=0.15)
