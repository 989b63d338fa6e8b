"""How the answer of a filter becomes an estimate of the base."""

import math
from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.frames import Datum
from kf_fusion.fusion.sources import imu_yaw
from kf_fusion.models.measurements import HEADING_KNOWN_SIGMA
from kf_fusion.models.model import Kinematics
from kf_fusion.models.rotations import UP, ZERO, Quaternion, Vector, add, cross, rotate

_HEADING_KNOWN_VARIANCE = HEADING_KNOWN_SIGMA**2
_ATTITUDE_DIAGONAL = np.array((60, 70, 80))
_ATTITUDE_VARIANCES = np.square((math.radians(2), math.radians(2), imu_yaw.SIGMA))
_GYRO_VARIANCE = 0.02**2


class ImuAttitude(NamedTuple):
    """The IMU's own account of the base, for filters that follow only the antenna."""

    orientation: Quaternion
    rate: Vector | None


class Readout(NamedTuple):
    stamp_ns: int
    filter_stamp_ns: int  # the same instant on the filter's clock
    datum: Datum | None
    height: float | None
    attitude: ImuAttitude | None
    arm: Vector  # from the base to the point that the filter follows, in the base frame
    doubt: Array | None = None  # added to the covariance, for what the filter does not weigh

    def estimate(self, kinematics: Kinematics) -> Estimate:
        stamp_ns, _, datum, height, attitude, arm, unweighed = self
        position, velocity, orientation, rate, covariance, rate_variance = kinematics
        if attitude:
            orientation = attitude.orientation
            if attitude.rate:
                rate, rate_variance = attitude.rate, _GYRO_VARIANCE
            covariance.put(_ATTITUDE_DIAGONAL, _ATTITUDE_VARIANCES)
        if arm != ZERO:
            forward, left, up = arm
            # With no heading, the base may be anywhere on a circle under the antenna.
            doubt = math.hypot(forward, left) * (imu_yaw.SIGMA if attitude else 1.0)
            covariance[(0, 1), (0, 1)] += doubt**2 / 2
            if attitude:
                position = add(position, rotate(orientation, arm), -1.0)
                velocity = add(velocity, rotate(orientation, cross(rate, arm)), -1.0)
            else:
                position = add(position, UP, -up)
            if height is not None:
                position, velocity = (*position[:2], 0.0), (*velocity[:2], 0.0)
        if unweighed is not None:
            covariance += unweighed
        heading_known = covariance.item(80) < _HEADING_KNOWN_VARIANCE
        motion = position, velocity, orientation, rate, covariance, rate_variance
        return Estimate(stamp_ns, *motion, heading_known, datum, height)
