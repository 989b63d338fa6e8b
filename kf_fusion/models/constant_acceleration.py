"""Acceleration holds, but for white jerk."""

from kf_fusion.models.kinematic import SPACE, KinematicModel

_START_ACCELERATION_SIGMA = 3.0


class ConstantAcceleration(KinematicModel):
    def __init__(self, jerk_noise: float, wander_time: float) -> None:
        start_sigma = (_START_ACCELERATION_SIGMA,) * 3
        super().__init__(SPACE, jerk_noise, wander_time, order=3, extra_sigma=start_sigma)
