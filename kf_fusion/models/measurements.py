"""Readings made ready for a model: in the map's or the base's axes, with noise that can be used."""

import math
from typing import NamedTuple

from kf_fusion.filters.kalman import Array
from kf_fusion.models.rotations import Vector

HEADING_KNOWN_SIGMA = math.radians(15)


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
