"""What the inertial filter starts from, and what it keeps from one track to the next."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kf_fusion.filters.kalman import identity
from kf_fusion.fusion.imu.mounting import MountingCheck
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.sources.source import Source
from kf_fusion.fusion.tracking.hypotheses import Bank
from kf_fusion.models.inertial.adaptation import Adaptation
from kf_fusion.models.inertial.layout import POSITION, VELOCITY, WANDER, Tuning
from kf_fusion.models.inertial.start import MountingDoubt, course, hypotheses
from kf_fusion.models.measurements import HeadingFix
from kf_fusion.models.model import State, ground_speed
from kf_fusion.models.motion import ImuMean

_BIAS_DOUBT_AFTER_FAILURE = 3.0
_SETTLED_SPEED_SIGMA = 0.7  # m/s
_UNFELT_ACCELERATION = 1.0  # m/s², between one track and the next

# With no map, the frame is the filter's own: it is at the origin, facing x, at any speed.
OWN_ORIGIN = State(np.zeros(WANDER.stop), np.diag([0.0] * 3 + [30.0**2] * 3 + [1.0] * 3))
OWN_HEADING = HeadingFix(0.0, 1e-6)


class InertialStart:
    def __init__(
        self, mounting: MountingCheck, mounting_matters: bool, sources: Sequence[Source]
    ) -> None:
        self.mounting, self.mounting_matters = mounting, mounting_matters
        self.learnt: State | None = None  # for its calibration
        self.heading: HeadingFix | None = None  # for the next start alone
        self.resume: tuple[int, State] | None = None  # where to start if no fix comes first
        self.adaptation = Adaptation()
        self.was_seeking = False  # whether the last start had no heading
        self._sources, self._is_blind = sources, False

    def remember(self, bank: Bank) -> None:
        if len(bank) == 1:
            self.learnt = bank[0].state

    def offered_heading(self) -> HeadingFix | None:
        return next(filter(None, (source.heading() for source in self._sources)), None)

    def take_heading(self) -> HeadingFix | None:
        """For a start that is going ahead. What was kept for it is used up."""
        heading = self.heading or self.offered_heading()
        self.heading, self.resume, self.was_seeking = None, None, heading is None
        return heading

    def coasted(self, stamp_ns: int, yaw_rate: float) -> tuple[State, HeadingFix | None]:
        """The place and the heading that were kept, carried on to an instant."""
        assert self.resume
        since_ns, state = self.resume
        seconds, x, P = (stamp_ns - since_ns) / SECOND, state.x.copy(), state.P.copy()
        x[POSITION] += x[VELOCITY] * seconds
        P[POSITION, POSITION] += identity(3) * (_UNFELT_ACCELERATION * seconds**2 / 2) ** 2
        P[VELOCITY, VELOCITY] += identity(3) * (_UNFELT_ACCELERATION * seconds) ** 2
        heading = self.heading and self.heading._replace(yaw=self.heading.yaw + yaw_rate * seconds)
        return State(x, P), heading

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
