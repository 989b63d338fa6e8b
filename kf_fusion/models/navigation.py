"""The navigation filter: measured acceleration is the control input, in one to three dimensions."""

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.models.kinematic import KinematicModel
from kf_fusion.models.model import Kinematics, Locator, State
from kf_fusion.models.motion import Motion
from kf_fusion.models.rotations import Vector


class Navigation(KinematicModel):
    """x ← F x + B u, for samples u that are in the map frame and free of gravity.

    A Motion holds the sum of B u over its samples, so one step equals one for each sample.
    """

    def __init__(self, axes: Array, control_noise: float, wander_time: float) -> None:
        super().__init__(axes, control_noise, wander_time)
        self._from_map = np.ascontiguousarray(self._to_map[:6].T)
        self._along_axes = (axes.T @ axes).tolist()

    def predict(self, state: State, motion: Motion) -> tuple[State, Array]:
        (coasted, P, attitude, *_), F = super().predict(state, motion)
        control = self._from_map.dot(motion.displacement + motion.velocity)
        return State(coasted + control, P, attitude), F

    def locator(self, state: State) -> Locator:
        coast = super().locator(state)
        (a, b, c), (d, e, f), (g, h, i) = self._along_axes

        def along_axes(start: Vector, change: Vector) -> Vector:
            (x, y, z), (u, v, w) = start, change
            return x + a * u + b * v + c * w, y + d * u + e * v + f * w, z + g * u + h * v + i * w

        def locate(motion: Motion) -> Kinematics:
            position, velocity, orientation, rate, covariance, rate_variance = coast(motion)
            position = along_axes(position, motion.displacement)
            velocity = along_axes(velocity, motion.velocity)
            return Kinematics(position, velocity, orientation, rate, covariance, rate_variance)

        return locate
