"""What the sensors of a simulated vehicle send.

Each sensor has its own random stream and draws one row of it a sample, so changing one sensor,
an outage or the duration leaves all the other noise as it was.
"""

import heapq
import math
from collections.abc import Iterable, Iterator
from itertools import compress, repeat
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.readings import (
    SECOND,
    ExternalPose,
    Fix,
    Heading,
    Imu,
    Reading,
    StaticTransform,
    Velocity,
    WheelSpeed,
)
from kf_fusion.models import rotations
from kf_fusion.sim.scenario import Scenario, nanoseconds
from kf_fusion.sim.trajectories import Motion, Numbers

BASE_FRAME, IMU_FRAME, GPS_FRAME, EXTERNAL_FRAME = "base_link", "imu_link", "gps", "camera"

_CHUNK = 2048  # samples worked out at once
_IMU, _GPS, _OUTLIERS, _WANDER, _WHEEL, _WHEEL_YAW, _HEADING, _EXTERNAL = range(8)
_NO_FIX = -1
_EXTERNAL_ORIGIN_WITHIN_M = 50.0

Arrivals = Iterator[tuple[int, Reading]]


def simulate(scenario: Scenario) -> Arrivals:
    """Every reading with its arrival time, in arrival order, in constant memory."""
    sensors = (_transforms, _imu, _wheel, _gps, _heading, _external)
    return iter(heapq.merge(*(sensor(scenario) for sensor in sensors), key=itemgetter(0)))


def _transforms(scenario: Scenario) -> Arrivals:
    if scenario.mounting_in_tf:
        for frame, (x, y, z), rotation in (
            (IMU_FRAME, scenario.imu_position, _rotation(scenario.imu_rotation)),
            (GPS_FRAME, scenario.antenna_position, rotations.IDENTITY),
        ):
            yield scenario.start_ns, StaticTransform(BASE_FRAME, frame, (x, y, z), rotation)
    # No setting of the filter could carry this one.
    if scenario.is_external_mounted:
        (x, y, z), rotation = scenario.external_position, _rotation(scenario.external_rotation)
        yield scenario.start_ns, StaticTransform(BASE_FRAME, EXTERNAL_FRAME, (x, y, z), rotation)


def _imu(scenario: Scenario) -> Arrivals:
    random = _random(scenario, _IMU)
    mounting = _rotation(scenario.imu_rotation)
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
            # The same rotation, negated: an exact identity is what an unfilled message holds.
            orientations = _rows(-_orientations(motion.facing, mounting))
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
        rows = zip(moments, seconds.tolist(), places, _rows(velocities), strict=True)
        for moment, second, place, velocity in compress(rows, _heard(scenario, seconds)):
            arrival, stamp = moment + latency, moment - offset
            if second < scenario.no_fix_time:
                yield arrival, Fix(stamp, math.nan, math.nan, math.nan, None, _NO_FIX, GPS_FRAME)
                continue
            yield arrival, Fix(stamp, place[0], place[1], place[2], claim, 0, GPS_FRAME)
            if scenario.gps_velocity:
                yield arrival, Velocity(stamp, velocity, velocity_claim)


def _heading(scenario: Scenario) -> Arrivals:
    """The same receiver's, so with its latency, its clock and its outages."""
    random = _random(scenario, _HEADING)
    sigma, is_compass = math.radians(scenario.heading_sigma), scenario.heading_convention != "enu"
    latency, offset = nanoseconds(scenario.gps_latency), nanoseconds(scenario.clock_offset)
    for moments, seconds, base in _chunks(scenario, scenario.heading_rate):
        turn = math.radians(scenario.heading_offset) + random.standard_normal(len(moments)) * sigma
        baseline = base.facing * np.exp(1j * turn)
        angles = np.angle(1j / baseline if is_compass else baseline).tolist()
        heard = _heard(scenario, seconds) & (seconds >= scenario.no_fix_time)
        for moment, angle in compress(zip(moments, angles, strict=True), heard):
            yield (
                moment + latency,
                Heading(moment - offset, angle, None if is_compass else sigma**2),
            )


def _heard(scenario: Scenario, seconds: Array) -> NDArray[np.bool_]:
    heard = np.full(len(seconds), True)
    for start, end in scenario.outage_spans:
        heard &= (seconds < start) | (seconds >= end)
    return heard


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
    random, turn_random = _random(scenario, _WHEEL), _random(scenario, _WHEEL_YAW)
    sigma = scenario.wheel_speed_sigma
    for stamps, _, base in _chunks(scenario, scenario.wheel_rate):
        speed = base.velocity / base.facing * scenario.wheel_scale
        # An encoder that does not turn gives no counts, and so no noise.
        forward = speed.real + random.standard_normal(len(stamps)) * sigma * (speed != 0)
        yaw_rates: Iterable[Any] = repeat(None)
        if scenario.wheel_yaw_rate:
            error = turn_random.standard_normal(len(stamps)) * scenario.wheel_yaw_rate_sigma
            is_moving = (speed != 0) | (base.yaw_rate != 0)
            yaw_rates = ((base.yaw_rate + error * is_moving) * scenario.wheel_yaw_scale).tolist()
        fields = (forward.tolist(), repeat(sigma**2), speed.imag.tolist(), yaw_rates)
        yield from zip(stamps, map(WheelSpeed, stamps, *fields), strict=True)


def _external(scenario: Scenario) -> Arrivals:
    """The sensor's steps, added up in a level map whose origin and yaw the seed chooses."""
    random = _random(scenario, _EXTERNAL)
    mounting = _rotation(scenario.external_rotation)
    frame = EXTERNAL_FRAME if scenario.is_external_mounted else BASE_FRAME
    latency = nanoseconds(scenario.external_latency)
    x, y, height = scenario.external_position
    turn = random.uniform(-math.pi, math.pi)
    in_its_map = complex(*random.uniform(-1, 1, 2)) * _EXTERNAL_ORIGIN_WITHIN_M
    last = scenario.drive.motion(0.0).at_point(x, y).position
    for stamps, _, base in _chunks(scenario, scenario.external_rate):
        way = base.at_point(x, y).position
        steps = np.diff(way, prepend=last)
        draws = random.standard_normal((len(stamps), 4))
        turns = turn + np.cumsum(draws[:, 3] * scenario.external_yaw_walk * np.sqrt(abs(steps)))
        its_way = in_its_map + np.cumsum(steps * np.exp(1j * turns)) * scenario.external_scale
        last, turn, in_its_map = way[-1], turns[-1], its_way[-1]
        positions = _vectors(its_way, height) + draws[:, :3] * scenario.external_sigma
        orientations = _orientations(base.facing * np.exp(1j * turns), mounting)
        for stamp, *pose in zip(stamps, _rows(positions), _rows(orientations), strict=True):
            yield stamp + latency, ExternalPose(stamp, pose[0], pose[1], None, frame)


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


def _rotation(degrees: tuple[float, ...]) -> rotations.Quaternion:
    return rotations.from_rpy(*map(math.radians, degrees))


def _orientations(facing: Numbers, mounting: rotations.Quaternion) -> Array:
    half = np.sqrt(facing)
    return np.column_stack(rotations.multiply((0.0, 0.0, half.imag, half.real), mounting))


def _vectors(planar: Numbers, up: float) -> Array:
    return np.column_stack((planar.real, planar.imag, np.full(len(planar), up)))


def _rows(table: Array) -> Iterator[Any]:
    """The rows as tuples of floats, which is quickest by way of the columns."""
    return zip(*table.T.tolist(), strict=True)
