"""The navigation filter: measured acceleration is the control input, in one to three dimensions."""

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.models.kinematic import KinematicModel
from kf_fusion.models.motion import Motion


class Navigation(KinematicModel):
    """x ← F x + B u, for samples u that are in the map frame and free of gravity.

    A Motion holds the sum of B u over its samples, so one step equals one for each sample.
    """

    def __init__(self, axes: Array, control_noise: float, wander_time: float) -> None:
        super().__init__(axes, control_noise, wander_time)
        self._from_map = np.ascontiguousarray(self._to_map[:6].T)
        self._output_terms[-6:, 81:87] = self._to_map[:6] @ self._from_map

    def _driven(self, coasted: Array, motion: Motion) -> Array:
        coasted += self._from_map.dot(motion.displacement + motion.velocity)
        return coasted
