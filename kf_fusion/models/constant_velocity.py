"""Velocity holds, but for white acceleration. Also the fallback of the models that use the IMU."""

from kf_fusion.filters.kalman import Array
from kf_fusion.models.kinematic import SPACE, KinematicModel


class ConstantVelocity(KinematicModel):
    def __init__(self, accel_noise: float, wander_time: float, axes: Array = SPACE) -> None:
        super().__init__(axes, accel_noise, wander_time)
