"""Readings made ready for a model: in the map's or the base's axes, with noise that can be used."""

from typing import NamedTuple

from kf_fusion.filters.kalman import Array
from kf_fusion.models.rotations import Vector


class PositionFix(NamedTuple):
    """The antenna's position. Its error is white noise R, plus `wander` metres that drift."""

    z: Vector
    R: Array
    wander: Vector


class VelocityFix(NamedTuple):
    """The antenna's velocity."""

    z: Vector
    R: Array


class WheelFix(NamedTuple):
    """The base's speed along its own axes."""

    forward: float
    sideways: float
    variance: float


class HeadingFix(NamedTuple):
    """The yaw of the base."""

    yaw: float
    variance: float


class Tick(NamedTuple):
    """The regular step at which what is known of the vehicle is applied."""

    quiet: bool  # the IMU has felt no change for a while
    fixes_stay: bool | None = None  # whether they have long gone nowhere; None if there are none


Measurement = PositionFix | VelocityFix | WheelFix | HeadingFix
