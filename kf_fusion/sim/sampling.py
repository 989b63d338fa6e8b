"""What the simulated sensors share: their frames, their moments and their random streams."""

import math
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.readings import SECOND, Reading
from kf_fusion.models import rotations
from kf_fusion.sim.scenario import Scenario, spans
from kf_fusion.sim.trajectories import Motion, Numbers

BASE_FRAME, IMU_FRAME, GPS_FRAME = "base_link", "imu_link", "gps"
EXTERNAL_FRAME, TWIST_FRAME = "camera", "velocity_sensor"
SECOND_GPS = "gps2"  # the second receiver's frame, and its name as an input

CHUNK = 2048  # samples worked out at once

Arrivals = Iterator[tuple[int, Reading]]


class Stream(IntEnum):
    """Seeds of noise. A new one goes last, so that the others' readings stay as they were."""

    IMU, GPS, OUTLIERS, WANDER, WHEEL, WHEEL_YAW, HEADING, EXTERNAL = range(8)
    SECOND_GPS, SECOND_WANDER, POSE, TWIST, MAGNETOMETER, PRESSURE = range(8, 14)


def is_heard(outages: Sequence[float], seconds: Array) -> NDArray[np.bool_]:
    heard = np.full(len(seconds), True)
    for start, end in spans(outages):
        heard &= (seconds < start) | (seconds >= end)
    return heard


def chunks(scenario: Scenario, rate: float) -> Iterator[tuple[list[int], Array, Motion]]:
    """A sensor's moments, as stamps and as seconds from the start, with the motion at each."""
    count = math.ceil(round(scenario.duration * rate, 6))
    for first in range(0, count, CHUNK):
        numbers = np.arange(first, min(first + CHUNK, count))
        elapsed_ns = np.rint(numbers / rate * SECOND).astype(np.int64)
        seconds = elapsed_ns / SECOND
        yield (elapsed_ns + scenario.start_ns).tolist(), seconds, scenario.drive.motion(seconds)


def random_of(scenario: Scenario, stream: Stream) -> np.random.Generator:
    return np.random.default_rng((scenario.seed, stream.value))


def from_degrees(degrees: tuple[float, ...]) -> rotations.Quaternion:
    return rotations.from_rpy(*map(math.radians, degrees))


def orientations_of(facing: Numbers, mounting: rotations.Quaternion) -> Array:
    half = np.sqrt(facing)
    return np.column_stack(rotations.multiply((0.0, 0.0, half.imag, half.real), mounting))


def vectors(planar: Numbers, up: float) -> Array:
    return np.column_stack((planar.real, planar.imag, np.full(len(planar), up)))


def as_rows(table: Array) -> Iterator[Any]:
    """The rows as tuples of floats, which is quickest by way of the columns."""
    return zip(*table.T.tolist(), strict=True)
