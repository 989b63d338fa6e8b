"""What the inertial filter starts from, and what it keeps from one track to the next."""

from dataclasses import replace

import numpy as np

from kf_fusion.fusion.imu.mounting import MountingCheck
from kf_fusion.fusion.tracking.hypotheses import Bank
from kf_fusion.models.inertial.adaptation import Adaptation
from kf_fusion.models.inertial.layout import WANDER, Tuning
from kf_fusion.models.inertial.start import MountingDoubt, course, hypotheses
from kf_fusion.models.measurements import HeadingFix
from kf_fusion.models.model import State, ground_speed
from kf_fusion.models.motion import ImuMean

_BIAS_DOUBT_AFTER_FAILURE = 3.0
_SETTLED_SPEED_SIGMA = 0.7  # m/s

# With no map, the frame is the filter's own: it is at the origin, facing x, at any speed.
OWN_ORIGIN = State(np.zeros(WANDER.stop), np.diag([0.0] * 3 + [30.0**2] * 3 + [1.0] * 3))
OWN_HEADING = HeadingFix(0.0, 1e-6)


class InertialStart:
    def __init__(self, mounting: MountingCheck, mounting_matters: bool) -> None:
        self.mounting, self.mounting_matters = mounting, mounting_matters
        self.learnt: State | None = None  # for its calibration
        self.heading: HeadingFix | None = None  # for the next start alone
        self.resume: tuple[int, State] | None = None  # where to start if no fix comes first
        self.adaptation = Adaptation()
        self._is_blind = False

    def remember(self, bank: Bank) -> None:
        if len(bank) == 1:
            self.learnt = bank[0].state

    def states(
        self,
        seed: State,
        imu: ImuMean,
        tuning: Tuning,
        heading: HeadingFix | None,
        has_failed: bool,
    ) -> list[State]:
        if has_failed:  # perhaps the biases are larger than was said
            tuning = replace(
                tuning,
                accel_bias_sigma=tuning.accel_bias_sigma * _BIAS_DOUBT_AFTER_FAILURE,
                gyro_bias_sigma=tuning.gyro_bias_sigma * _BIAS_DOUBT_AFTER_FAILURE,
            )
        doubt = self.mounting.doubt() if self.mounting_matters else MountingDoubt.NONE
        self._is_blind = tuning.wheeled and not (
            heading or course(seed) or doubt is MountingDoubt.ANY
        )
        self.mounting.misfit = 0.0
        return hypotheses(seed, imu, tuning, heading, self.learnt, doubt, self.adaptation)

    def can_align(self, state: State, seed: State) -> bool:
        """Switched on in motion, a wheeled vehicle does best to start again from its course."""
        self._is_blind &= not has_speed(state)
        return self._is_blind and course(seed) is not None


def has_speed(state: State) -> bool:
    return ground_speed(state)[1] < _SETTLED_SPEED_SIGMA
