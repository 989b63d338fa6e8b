"""What the sensors of a simulated vehicle send.

Each sensor has its own random stream and draws one row of it a sample, so changing one sensor,
an outage or the duration leaves all the other noise as it was.
"""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress, repeat
from operator import itemgetter
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.readings import (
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
from kf_fusion.sim import further_sensors
from kf_fusion.sim.sampling import (
    BASE_FRAME,
    CHUNK,
    EXTERNAL_FRAME,
    GPS_FRAME,
    IMU_FRAME,
    SECOND_GPS,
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

_NO_FIX = -1
_EXTERNAL_ORIGIN_WITHIN_M = 50.0


def simulate(scenario: Scenario) -> Arrivals:
    """Every reading with its arrival time, in arrival order, in constant memory."""
    sensors = (
        _transforms,
        _imu,
        _wheel,
        _gps,
        _heading,
        _external,
        _second_gps,
        *further_sensors.ALL,
    )
    return iter(heapq.merge(*(sensor(scenario) for sensor in sensors), key=itemgetter(0)))


def input_of(reading: Reading) -> str | None:
    """For `Engine.feed`: "gps2" for a fix of the second receiver, and otherwise None."""
    return SECOND_GPS if isinstance(reading, Fix) and reading.frame_id == SECOND_GPS else None


def _transforms(scenario: Scenario) -> Arrivals:
    in_tf, level = scenario.mounting_in_tf, rotations.ZERO
    for is_sent, frame, (x, y, z), degrees in (
        (in_tf, IMU_FRAME, scenario.imu_position, scenario.imu_rotation),
        (in_tf, GPS_FRAME, scenario.antenna_position, level),
        (in_tf and scenario.gps2_rate, SECOND_GPS, scenario.gps2_antenna_position, level),
        # No setting of the filter could carry these.
        (
            scenario.is_external_mounted,
            EXTERNAL_FRAME,
            scenario.external_position,
            scenario.external_rotation,
        ),
        (scenario.is_twist_mounted, TWIST_FRAME, scenario.twist_position, scenario.twist_rotation),
    ):
        if is_sent:
            link = StaticTransform(BASE_FRAME, frame, (x, y, z), from_degrees(degrees))
            yield scenario.start_ns, link


def _imu(scenario: Scenario) -> Arrivals:
    random = random_of(scenario, Stream.IMU)
    mounting = from_degrees(scenario.imu_rotation)
    to_base = np.array(rotations.matrix(mounting))
    gravity = rotations.GRAVITY if scenario.accel_gravity == "included" else 0.0
    noise = np.repeat((scenario.accel_noise, scenario.gyro_noise), 3)
    walk = np.repeat((scenario.accel_bias_walk, scenario.gyro_bias_walk), 3)
    bias = np.array(scenario.accel_bias + scenario.gyro_bias)
    root_rate = math.sqrt(scenario.imu_rate)
    for stamps, _, base in chunks(scenario, scenario.imu_rate):
        motion = base.at_point(*scenario.imu_position[:2])
        if scenario.accel_frame == "world":
            force = vectors(motion.acceleration, gravity)
        else:
            force = vectors(motion.acceleration / motion.facing, gravity) @ to_base
        rate = np.outer(motion.yaw_rate, to_base[2])
        draws = random.standard_normal((len(stamps), 12))
        biases = bias + np.cumsum(draws[:, 6:] * (walk / root_rate), axis=0)
        bias = biases[-1]
        sensed = np.hstack((force, rate)) + biases + draws[:, :6] * (noise * root_rate)
        orientations: Iterator[Any] = repeat(None)
        if scenario.imu_orientation == "true":
            # The same rotation, negated: an exact identity is what an unfilled message holds.
            orientations = as_rows(-orientations_of(motion.facing, mounting))
        fields = (as_rows(sensed[:, :3]), as_rows(sensed[:, 3:]), orientations, repeat(IMU_FRAME))
        yield from zip(stamps, map(Imu, stamps, *fields), strict=True)


def _gps(scenario: Scenario) -> Arrivals:
    return _receiver(scenario, GPS_FRAME, Stream.GPS, Stream.WANDER)


def _second_gps(scenario: Scenario) -> Arrivals:
    as_the_first = replace(
        scenario,
        gps_rate=scenario.gps2_rate,
        antenna_position=scenario.gps2_antenna_position,
        gps_sigma=scenario.gps2_sigma,
        gps_vertical_sigma=scenario.gps2_vertical_sigma,
        gps_latency=scenario.gps2_latency,
        clock_offset=scenario.gps2_clock_offset,
        outages=scenario.gps2_outages,
        outlier_share=0.0,
        gps_velocity=False,
    )
    return _receiver(as_the_first, SECOND_GPS, Stream.SECOND_GPS, Stream.SECOND_WANDER)


def _receiver(scenario: Scenario, frame: str, white: Stream, slow: Stream) -> Arrivals:
    random, chance = random_of(scenario, white), random_of(scenario, Stream.OUTLIERS)
    wander = _wander(scenario, slow)
    datum = scenario.datum
    sigma = np.array((scenario.gps_sigma, scenario.gps_sigma, scenario.gps_vertical_sigma))
    claim = tuple(np.diag(sigma**2).ravel().tolist())
    velocity_claim = tuple((np.eye(3) * scenario.gps_velocity_sigma**2).ravel().tolist())
    latency, offset = nanoseconds(scenario.gps_latency), nanoseconds(scenario.clock_offset)
    x, y, height = scenario.antenna_position
    for moments, seconds, base in chunks(scenario, scenario.gps_rate):
        antenna = base.at_point(x, y)
        draws = random.standard_normal((len(moments), 6))
        error = draws[:, :3] * math.sqrt(1 - scenario.gps_wander)
        if scenario.gps_wander:
            error += np.array([next(wander) for _ in moments]) * math.sqrt(scenario.gps_wander)
        luck, bearing = chance.random((len(moments), 2)).T
        thrown = (luck < scenario.outlier_share) * np.exp(1j * math.tau * bearing)
        points = vectors(antenna.position + thrown * scenario.outlier_size, height) + error * sigma
        places = as_rows(np.column_stack(datum.to_geodetic(*points.T)))
        velocities = vectors(antenna.velocity, 0.0) + draws[:, 3:] * scenario.gps_velocity_sigma
        rows = zip(moments, seconds.tolist(), places, as_rows(velocities), strict=True)
        for moment, second, place, velocity in compress(rows, is_heard(scenario.outages, seconds)):
            arrival, stamp = moment + latency, moment - offset
            if second < scenario.no_fix_time:
                yield arrival, Fix(stamp, math.nan, math.nan, math.nan, None, _NO_FIX, frame)
                continue
            yield arrival, Fix(stamp, place[0], place[1], place[2], claim, 0, frame)
            if scenario.gps_velocity:
                yield arrival, Velocity(stamp, velocity, velocity_claim)


def _heading(scenario: Scenario) -> Arrivals:
    """The same receiver's, so with its latency, its clock and its outages."""
    random = random_of(scenario, Stream.HEADING)
    sigma, is_compass = math.radians(scenario.heading_sigma), scenario.heading_convention != "enu"
    latency, offset = nanoseconds(scenario.gps_latency), nanoseconds(scenario.clock_offset)
    for moments, seconds, base in chunks(scenario, scenario.heading_rate):
        turn = math.radians(scenario.heading_offset) + random.standard_normal(len(moments)) * sigma
        baseline = base.facing * np.exp(1j * turn)
        angles = np.angle(1j / baseline if is_compass else baseline).tolist()
        heard = is_heard(scenario.outages, seconds) & (seconds >= scenario.no_fix_time)
        for moment, angle in compress(zip(moments, angles, strict=True), heard):
            yield (
                moment + latency,
                Heading(moment - offset, angle, None if is_compass else sigma**2),
            )


def _wander(scenario: Scenario, stream: Stream) -> Iterator[Array]:
    """A Gauss-Markov process of unit variance on three axes, one value a fix."""
    random = random_of(scenario, stream)
    kept = math.exp(-1 / (scenario.gps_rate * scenario.gps_wander_time))
    value = random.standard_normal(3)
    while True:
        for fresh in random.standard_normal((CHUNK, 3)) * math.sqrt(1 - kept * kept):
            value = kept * value + fresh
            yield value


def _wheel(scenario: Scenario) -> Arrivals:
    random, turn_random = random_of(scenario, Stream.WHEEL), random_of(scenario, Stream.WHEEL_YAW)
    sigma = scenario.wheel_speed_sigma
    for stamps, _, base in chunks(scenario, scenario.wheel_rate):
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
    random = random_of(scenario, Stream.EXTERNAL)
    mounting = from_degrees(scenario.external_rotation)
    frame = EXTERNAL_FRAME if scenario.is_external_mounted else BASE_FRAME
    latency = nanoseconds(scenario.external_latency)
    x, y, height = scenario.external_position
    turn = random.uniform(-math.pi, math.pi)
    in_its_map = complex(*random.uniform(-1, 1, 2)) * _EXTERNAL_ORIGIN_WITHIN_M
    last = scenario.drive.motion(0.0).at_point(x, y).position
    for stamps, _, base in chunks(scenario, scenario.external_rate):
        way = base.at_point(x, y).position
        steps = np.diff(way, prepend=last)
        draws = random.standard_normal((len(stamps), 4))
        turns = turn + np.cumsum(draws[:, 3] * scenario.external_yaw_walk * np.sqrt(abs(steps)))
        its_way = in_its_map + np.cumsum(steps * np.exp(1j * turns)) * scenario.external_scale
        last, turn, in_its_map = way[-1], turns[-1], its_way[-1]
        positions = vectors(its_way, height) + draws[:, :3] * scenario.external_sigma
        orientations = orientations_of(base.facing * np.exp(1j * turns), mounting)
        for stamp, *pose in zip(stamps, as_rows(positions), as_rows(orientations), strict=True):
            yield stamp + latency, ExternalPose(stamp, pose[0], pose[1], None, frame)
