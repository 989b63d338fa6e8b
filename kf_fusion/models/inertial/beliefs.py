"""The calibration in an inertial state, by name, so that it can outlive the state."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.models.extras import Belief
from kf_fusion.models.inertial import layout
from kf_fusion.models.model import State
from kf_fusion.models.rotations import Quaternion, matrix

OF_THE_IMU = {
    "accel_bias": layout.ACCEL_BIAS,
    "gyro_bias": layout.GYRO_BIAS,
    "gyro_scale": layout.GYRO_SCALE,
    "arm": layout.ARM,
    "mounting": layout.MOUNTING,
}
OF_THE_REST = {
    "clock": slice(layout.CLOCK, layout.CLOCK + 1),
    "axle": slice(layout.AXLE, layout.AXLE + 1),
}
SPANS = OF_THE_IMU | OF_THE_REST


class Calibration(NamedTuple):
    """Of an IMU. What is absent is as the settings have it."""

    beliefs: Mapping[str, Belief] = {}
    mounting: Quaternion | None = None  # goes with the belief of that name
    noises: tuple[float, ...] | None = None  # the factors of `Adaptation`

    def without(self, names: Iterable[str]) -> "Calibration":
        beliefs = {name: belief for name, belief in self.beliefs.items() if name not in names}
        return Calibration(beliefs, self.mounting if "mounting" in beliefs else None, self.noises)

    def turned(self, turn: Quaternion) -> "Calibration":
        """For samples in other axes. A scale error of each axis does not turn."""
        R = np.array(matrix(turn))
        beliefs = {
            name: Belief(R @ x, R @ P @ R.T)
            for name, (x, P) in self.beliefs.items()
            if name in ("accel_bias", "gyro_bias")
        }
        return Calibration(beliefs, None, self.noises)


def beliefs_in(
    states: Sequence[State], weights: Array, spans: Mapping[str, slice]
) -> dict[str, Belief]:
    """Of a mixture of states. What was held fixed is left out."""
    means = np.array([state.x for state in states])
    x = weights @ means
    P = np.tensordot(weights, [state.P for state in states], 1)
    P += ((means - x).T * weights) @ (means - x)
    return {
        name: Belief(x[span], P[span, span]) for name, span in spans.items() if P[span, span].any()
    }
