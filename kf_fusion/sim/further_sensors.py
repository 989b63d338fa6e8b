"""A localiser in a map of its own, a sensor of body velocity, a magnetometer and a barometer."""

import cmath
import math
from collections.abc import Iterator
from itertools import compress, repeat
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.readings import BodyVelocity, MagneticField, MapPose, Pressure
from kf_fusion.models import rotations
from kf_fusion.sim.sampling import (
    BASE_FRAME,
    IMU_FRAME,
    TWIST_FRAME,
    Arrivals,
    Stream,
    as_rows,
    chunks,
    from_degrees,
    is_heard,
    orientations_of,
    random_of,
    vectors,
)
from kf_fusion.sim.scenario import Scenario, nanoseconds

_TESLA_A_MICROTESLA = 1e-6
# The standard atmosphere's lowest layer, which holds up to 11 km.
_SEA_LEVEL_PA, _SEA_LEVEL_K, _LAPSE_K_A_METRE, _EXPONENT = 101_325.0, 288.15, 0.0065, 5.25588


def _map_poses(scenario: Scenario) -> Arrivals:
    random, latency = random_of(scenario, Stream.POSE), nanoseconds(scenario.pose_latency)
    x, y, z, yaw = scenario.pose_origin
    into_map, yaw_sigma = cmath.exp(-1j * math.radians(yaw)), math.radians(scenario.pose_yaw_sigma)
    claim = _claim([scenario.pose_sigma] * 3 + [yaw_sigma * scenario.pose_orientation] * 3)
    for stamps, seconds, base in chunks(scenario, scenario.pose_rate):
        draws = random.standard_normal((len(stamps), 4))
        positions = vectors((base.position - complex(x, y)) * into_map, -z)
        positions += draws[:, :3] * scenario.pose_sigma
        orientations: Iterator[Any] = repeat(None)
        if scenario.pose_orientation:
            facing = base.facing * into_map * np.exp(1j * draws[:, 3] * yaw_sigma)
            orientations = as_rows(orientations_of(facing, rotations.IDENTITY))
        fields = as_rows(positions), orientations, repeat(claim), repeat(BASE_FRAME)
        for pose in compress(
            map(MapPose, stamps, *fields), is_heard(scenario.pose_outages, seconds)
        ):
            yield pose.stamp_ns + latency, pose


def _body_velocities(scenario: Scenario) -> Arrivals:
    random, claim = random_of(scenario, Stream.TWIST), _claim([scenario.twist_sigma] * 3)
    frame = TWIST_FRAME if scenario.is_twist_mounted else BASE_FRAME
    to_base = _matrix(scenario.twist_rotation)
    unmeasured = [axis not in scenario.twist_axes for axis in "xyz"]
    for stamps, _, base in chunks(scenario, scenario.twist_rate):
        sensor = base.at_point(*scenario.twist_position[:2])
        velocities = vectors(sensor.velocity / base.facing, 0.0) @ to_base * scenario.twist_scale
        velocities += random.standard_normal((len(stamps), 3)) * scenario.twist_sigma
        velocities[:, unmeasured] = math.nan
        fields = as_rows(velocities), repeat(claim), repeat(frame)
        yield from zip(stamps, map(BodyVelocity, stamps, *fields), strict=True)


def _magnetic_fields(scenario: Scenario) -> Arrivals:
    random, to_base = random_of(scenario, Stream.MAGNETOMETER), _matrix(scenario.imu_rotation)
    east, north, up = scenario.magnetic_field
    for stamps, _, base in chunks(scenario, scenario.magnetometer_rate):
        of_earth = vectors(complex(east, north) / base.facing, up) @ to_base
        sensed = of_earth @ np.reshape(scenario.soft_iron, (3, 3)).T + scenario.hard_iron
        sensed += random.standard_normal((len(stamps), 3)) * scenario.magnetometer_sigma
        fields = as_rows(sensed * _TESLA_A_MICROTESLA), repeat(IMU_FRAME)
        yield from zip(stamps, map(MagneticField, stamps, *fields), strict=True)


def _pressures(scenario: Scenario) -> Arrivals:
    random, sigma = random_of(scenario, Stream.PRESSURE), scenario.pressure_sigma
    cooled = max(1 - _LAPSE_K_A_METRE * scenario.datum.altitude / _SEA_LEVEL_K, 0.0)
    at_start = _SEA_LEVEL_PA * cooled**_EXPONENT + scenario.pressure_offset
    for stamps, seconds, _ in chunks(scenario, scenario.pressure_rate):
        pascals = at_start + scenario.pressure_drift * seconds
        pascals += random.standard_normal(len(stamps)) * sigma
        fields = pascals.tolist(), repeat(sigma**2 or None)
        yield from zip(stamps, map(Pressure, stamps, *fields), strict=True)


def _claim(sigmas: list[float]) -> tuple[float, ...]:
    return tuple(np.diag(np.square(sigmas)).ravel().tolist())


def _matrix(degrees: tuple[float, ...]) -> Array:
    return np.array(rotations.matrix(from_degrees(degrees)))


ALL = (_map_poses, _body_velocities, _magnetic_fields, _pressures)
