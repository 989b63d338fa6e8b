"""Which filter an estimate is read from, and how its answer becomes the base's."""

import math
from typing import NamedTuple

from kf_fusion.fusion import compass
from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.geodesy import Datum
from kf_fusion.models.model import Kinematics
from kf_fusion.models.rotations import ZERO, Quaternion, Vector, add, cross, rotate

HEADING_KNOWN_SIGMA = math.radians(15)

_TILT_SIGMA = math.radians(2)
_GYRO_VARIANCE = 0.02**2


class ImuAttitude(NamedTuple):
    """The IMU's own account of the base, for filters that follow only the antenna."""

    orientation: Quaternion
    rate: Vector | None
    antenna_position: Vector


class View(NamedTuple):
    stamp_ns: int
    filter_stamp_ns: int  # the same instant on the filter's clock
    datum: Datum | None
    height: float | None
    attitude: ImuAttitude | None

    def estimate(self, kinematics: Kinematics) -> Estimate:
        if self.attitude:
            kinematics = self._at_base(kinematics, self.attitude)
        heading_known = kinematics.covariance.item(80) < HEADING_KNOWN_SIGMA**2
        return Estimate(self.stamp_ns, *kinematics, heading_known, self.datum, self.height)

    def _at_base(self, antenna: Kinematics, attitude: ImuAttitude) -> Kinematics:
        position, velocity, _, _, covariance, rate_variance = antenna
        orientation, rate, arm = attitude
        rate, rate_variance = (rate, _GYRO_VARIANCE) if rate else (ZERO, rate_variance)
        if arm != ZERO:
            position = add(position, rotate(orientation, arm), -1.0)
            velocity = add(velocity, rotate(orientation, cross(rate, arm)), -1.0)
            if self.height is not None:
                position, velocity = (*position[:2], 0.0), (*velocity[:2], 0.0)
            covariance[(0, 1), (0, 1)] += (math.hypot(*arm[:2]) * compass.SIGMA) ** 2 / 2
        covariance[6, 6] = covariance[7, 7] = _TILT_SIGMA**2
        covariance[8, 8] = compass.SIGMA**2
        return Kinematics(position, velocity, orientation, rate, covariance, rate_variance)
