"""What the engine gives out."""

from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.frames import Datum
from kf_fusion.models.rotations import (
    Quaternion,
    Vector,
    inverse,
    matrix,
    rotate,
    skew,
    yaw_of,
)

_POSE = np.array([row * 9 + column for row in (0, 1, 2, 6, 7, 8) for column in (0, 1, 2, 6, 7, 8)])


class Estimate(NamedTuple):
    """The state of the base at one instant, on the IMU's clock.

    `covariance` is 9×9 over position, velocity and small rotations, all along the map's axes.
    """

    stamp_ns: int
    position: Vector
    velocity: Vector  # in the map frame
    orientation: Quaternion
    angular_rate: Vector  # in the base frame
    covariance: Array
    angular_rate_variance: float
    heading_known: bool
    datum: Datum | None = None  # None while fixes come in metres and no datum is configured
    height: float | None = None  # of the last fix, for models that hold z at zero

    @property
    def yaw(self) -> float:
        """Radians anticlockwise from east."""
        return yaw_of(self.orientation)

    @property
    def body_velocity(self) -> Vector:
        return rotate(inverse(self.orientation), self.velocity)

    def geodetic(self) -> Vector | None:
        """Latitude, longitude and altitude, if there is a datum."""
        if self.datum is None:
            return None
        x, y, z = self.position
        return self.datum.to_geodetic(x, y, z if self.height is None else self.height)

    def pose_covariance(self) -> Array:
        """6×6, as nav_msgs/Odometry has it: position, then rotations about the map's axes."""
        return self.covariance.take(_POSE).reshape(6, 6)

    def twist_covariance(self) -> Array:
        """6×6 in the base frame. Doubt about the attitude is doubt about the body velocity too."""
        to_body = np.array(matrix(inverse(self.orientation)))
        (a, b, c), (d, e, f), (g, h, i) = skew(self.velocity)
        spread = np.array(((1, 0, 0, a, b, c), (0, 1, 0, d, e, f), (0, 0, 1, g, h, i)))
        jacobian = to_body.dot(spread)
        twist = np.zeros((6, 6))
        twist[:3, :3] = jacobian.dot(self.covariance[3:, 3:]).dot(jacobian.T)
        twist[3, 3] = twist[4, 4] = twist[5, 5] = self.angular_rate_variance
        return twist


class FixOutcome(NamedTuple):
    """How one fix compared with the prediction of the filter that was being published."""

    stamp_ns: int
    position: Vector  # in the map frame
    sigma: Vector  # as the receiver claimed, or as configured
    used: bool
    innovation: tuple[float, ...]  # one entry for each axis that the model has
    innovation_sigma: tuple[float, ...]
    nis: float  # horizontal, per degree of freedom: 1 on average when all is well
    log_likelihood: float  # horizontal
