"""What the engine gives out."""

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.frames import Datum
from kf_fusion.models.rotations import Quaternion, Vector, cross, inverse, matrix, rotate, yaw_of

_POSE = itemgetter(
    *[row * 9 + column for row in (0, 1, 2, 6, 7, 8) for column in (0, 1, 2, 6, 7, 8)]
)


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
        return np.reshape(pose_entries(self), (6, 6))

    def twist_covariance(self) -> Array:
        """6×6 in the base frame. Doubt about the attitude is doubt about the body velocity too."""
        return np.reshape(twist_entries(self), (6, 6))


def pose_entries(estimate: Estimate) -> Sequence[float]:
    """`pose_covariance` row by row, as a message needs it."""
    entries: Sequence[float] = _POSE(estimate.covariance.ravel().tolist())
    return entries


def twist_entries(estimate: Estimate) -> Sequence[float]:
    """Likewise for `twist_covariance`."""
    twist = [0.0] * 36
    to_body = matrix(inverse(estimate.orientation))
    jacobian = np.array([(0.0, 0.0, 0.0, *row, *cross(row, estimate.velocity)) for row in to_body])
    twist[0:3], twist[6:9], twist[12:15] = (
        jacobian.dot(estimate.covariance).dot(jacobian.T).tolist()
    )
    twist[21] = twist[28] = twist[35] = estimate.angular_rate_variance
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
