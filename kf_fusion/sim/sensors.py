"""What the sensors of a simulated vehicle send.

Each sensor has its own random stream and draws one row of it a sample, so changing one sensor,
an outage or the duration leaves all the other noise as it was.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import repeat
from operator import itemgetter
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.readings import (
    SECOND,
    Fix,
    Imu,
    Reading,
    StaticTransform,
    Velocity,
    WheelSpeed,
)
from kf_fusion.models import rotations
from kf_fusion.sim.scenario import Scenario, nanoseconds
from kf_fusion.sim.trajectories import Motion, Numbers

BASE_FRAME, IMU_FRAME, GPS_FRAME = "base_link", "imu_link", "gps"

_CHUNK = 2048  # samples worked out at once
_IMU, _GPS, _OUTLIERS, _WANDER, _WHEEL = range(5)

Arrivals = Iterator[tuple[int, Reading]]


def simulate(scenario: Scenario) -> Arrivals:
    """Every reading with its arrival time, in arrival order, in constant memory."""
    sources = (_transforms(scenario), _imu(scenario), _wheel(scenario), _gps(scenario))
    return iter(heapq.merge(*sources, key=itemgetter(0)))


def _transforms(scenario: Scenario) -> Arrivals:
    if scenario.mounting_in_tf:
        for frame, (x, y, z), rotation in (
            (IMU_FRAME, scenario.imu_position, _imu_rotation(scenario)),
            (GPS_FRAME, scenario.antenna_position, rotations.IDENTITY),
        ):
            yield scenario.start_ns, StaticTransform(BASE_FRAME, frame, (x, y, z), rotation)


def _imu(scenario: Scenario) -> Arrivals:
    random = _random(scenario, _IMU)
    mounting = _imu_rotation(scenario)
    to_base = np.array(rotations.matrix(mounting))
    gravity = rotations.GRAVITY if scenario.accel_gravity == "included" else 0.0
    noise = np.repeat((scenario.accel_noise, scenario.gyro_noise), 3)
    walk = np.repeat((scenario.accel_bias_walk, scenario.gyro_bias_walk), 3)
    bias = np.array(scenario.accel_bias + scenario.gyro_bias)
    root_rate = math.sqrt(scenario.imu_rate)
    for stamps, _, base in _chunks(scenario, scenario.imu_rate):
        motion = base.at_point(*scenario.imu_position[:2])
        if scenario.accel_frame == "world":
            force = _vectors(motion.acceleration, gravity)
        else:
            force = _vectors(motion.acceleration / motion.facing, gravity) @ to_base
        rate = np.outer(motion.yaw_rate, to_base[2])
        draws = random.standard_normal((len(stamps), 12))
        biases = bias + np.cumsum(draws[:, 6:] * (walk / root_rate), axis=0)
        bias = biases[-1]
        sensed = np.hstack((force, rate)) + biases + draws[:, :6] * (noise * root_rate)
        orientations: Iterator[Any] = repeat(None)
        if scenario.imu_orientation == "true":
            half = np.sqrt(motion.facing)
            yaw = (0.0, 0.0, half.imag, half.real)
            # The same rotation, negated: an exact identity is what an unfilled message holds.
            orientations = _rows(-np.column_stack(rotations.multiply(yaw, mounting)))
        fields = (_rows(sensed[:, :3]), _rows(sensed[:, 3:]), orientations, repeat(IMU_FRAME))
        yield from zip(stamps, map(Imu, stamps, *fields), strict=True)


def _gps(scenario: Scenario) -> Arrivals:
    random, chance = _random(scenario, _GPS), _random(scenario, _OUTLIERS)
    wander = _wander(scenario)
    datum = scenario.datum
    sigma = np.array((scenario.gps_sigma, scenario.gps_sigma, scenario.gps_vertical_sigma))
    claim = tuple(np.diag(sigma**2).ravel().tolist())
    velocity_claim = tuple((np.eye(3) * scenario.gps_velocity_sigma**2).ravel().tolist())
    latency, offset = nanoseconds(scenario.gps_latency), nanoseconds(scenario.clock_offset)
    x, y, height = scenario.antenna_position
    for moments, seconds, base in _chunks(scenario, scenario.gps_rate):
        antenna = base.at_point(x, y)
        draws = random.standard_normal((len(moments), 6))
        error = draws[:, :3] * math.sqrt(1 - scenario.gps_wander)
        if scenario.gps_wander:
            error += np.array([next(wander) for _ in moments]) * math.sqrt(scenario.gps_wander)
        luck, bearing = chance.random((len(moments), 2)).T
        thrown = (luck < scenario.outlier_share) * np.exp(1j * math.tau * bearing)
        points = _vectors(antenna.position + thrown * scenario.outlier_size, height) + error * sigma
        places = _rows(np.column_stack(datum.to_geodetic(*points.T)))
        velocities = _vectors(antenna.velocity, 0.0) + draws[:, 3:] * scenario.gps_velocity_sigma
        heard = np.full(len(moments), True)
        for start, end in scenario.outage_spans:
            heard &= (seconds < start) | (seconds >= end)
        for moment, is_heard, (latitude, longitude, altitude), velocity in zip(
            moments, heard.tolist(), places, _rows(velocities), strict=True
        ):
            if is_heard:
                arrival, stamp = moment + latency, moment - offset
                yield arrival, Fix(stamp, latitude, longitude, altitude, claim, 0, GPS_FRAME)
                if scenario.gps_velocity:
                    yield arrival, Velocity(stamp, velocity, velocity_claim)


def _wander(scenario: Scenario) -> Iterator[Array]:
    """A Gauss-Markov process of unit variance on three axes, one value a fix."""
    random = _random(scenario, _WANDER)
    kept = math.exp(-1 / (scenario.gps_rate * scenario.gps_wander_time))
    value = random.standard_normal(3)
    while True:
        for fresh in random.standard_normal((_CHUNK, 3)) * math.sqrt(1 - kept * kept):
            value = kept * value + fresh
            yield value


def _wheel(scenario: Scenario) -> Arrivals:
    random = _random(scenario, _WHEEL)
    sigma = scenario.wheel_speed_sigma
    for stamps, _, base in _chunks(scenario, scenario.wheel_rate):
        speed = base.velocity / base.facing * scenario.wheel_scale
        # An encoder that does not turn gives no counts, and so no noise.
        forward = speed.real + random.standard_normal(len(stamps)) * sigma * (speed != 0)
        fields = (forward.tolist(), repeat(sigma**2), speed.imag.tolist())
        yield from zip(stamps, map(WheelSpeed, stamps, *fields), strict=True)


def _chunks(scenario: Scenario, rate: float) -> Iterator[tuple[list[int], Array, Motion]]:
    """A sensor's moments, as stamps and as seconds from the start, with the motion at each."""
    count = math.ceil(round(scenario.duration * rate, 6))
    for first in range(0, count, _CHUNK):
        numbers = np.arange(first, min(first + _CHUNK, count))
        elapsed_ns = np.rint(numbers / rate * SECOND).astype(np.int64)
        seconds = elapsed_ns / SECOND
        yield (elapsed_ns + scenario.start_ns).tolist(), seconds, scenario.drive.motion(seconds)


def _random(scenario: Scenario, stream: int) -> np.random.Generator:
    return np.random.default_rng((scenario.seed, stream))


def _imu_rotation(scenario: Scenario) -> rotations.Quaternion:
    return rotations.from_rpy(*map(math.radians, scenario.imu_rotation))


def _vectors(planar: Numbers, up: float) -> Array:
    return np.column_stack((planar.real, planar.imag, np.full(len(planar), up)))


def _rows(table: Array) -> Iterator[Any]:
    """The rows as tuples of floats, which is quickest by way of the columns."""
    return zip(*table.T.tolist(), strict=True)
