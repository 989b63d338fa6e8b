"""Readings made ready for a model: in the map's or the base's axes, with noise that can be used."""

import math
from enum import IntEnum
from typing import NamedTuple

from kf_fusion.filters.kalman import Array
from kf_fusion.models.rotations import Vector

HEADING_KNOWN_SIGMA = math.radians(15)


class Shows(IntEnum):
    """What a measurement is a witness to."""

    PLACE = 0
    VELOCITY = 1  # in the map
    OWN_MOTION = 2  # of the base in its own axes, which needs no map
    HEADING = 3
    OTHER = 4


class PositionFix(NamedTuple):
    """The antenna's position. Its error is white noise R, plus `wander` metres that drift."""

    z: Vector
    R: Array
    wander: Vector


class VelocityFix(NamedTuple):
    """The antenna's velocity."""

    z: Vector
    R: Array


class HeadingFix(NamedTuple):
    """The yaw of the base."""

    yaw: float
    variance: float
    is_unproven: bool = False  # so that motion should be given the chance to refute it
    challenger: "HeadingFix | None" = None  # what a sensor says instead
