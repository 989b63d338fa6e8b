"""A standstill: an IMU that feels nothing happen, and a speed or fixes that go nowhere."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import identity, innovate
from kf_fusion.fusion.imu.quiet import Quiet
from kf_fusion.fusion.imu.rattle import Rattle
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.sources.checks.creep import Creep
from kf_fusion.fusion.sources.measurement import Constraint
from kf_fusion.fusion.sources.source import Source, View
from kf_fusion.models.inertial.layout import GYRO_BIAS, VELOCITY, vector
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.sensitivity import Noise
from kf_fusion.models.inertial.strapdown import level_speed, true_rate
from kf_fusion.models.measurements import Shows
from kf_fusion.models.model import Movement, Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import scaled

_PLAIN_NOISE = 6.0  # times the variance in use: a few ticks show no less
# Where only the fixes speak for a standstill, their wander may be our creep. Most of it is
# taken to be, so that the position is never left behind them.
_CREEP_OVER_WANDER = 10.0
_BIAS_TICKS, _BIAS_SIGMAS = 15, 3.0  # over which a standing gyro is averaged, to see its bias move
_START_UNNOTICED_NS = SECOND * 3 // 2  # how long before it is felt a gentle start may have begun
_STILL_NIS = 14.0  # passed by 99.7% of true standstills
_SURE_SPEED_SIGMA, _MOST_STILL_SPEED = 0.1, 0.3  # m/s
_STILL_SPEED_SIGMA, _STILL_RATE_SIGMA = 0.02, 0.002  # m/s, rad/s
_AT_REST, _SPEED_ROWS = np.r_[GYRO_BIAS, VELOCITY], slice(3, 6)


class Standstill(Source):
    kind = "standstill"

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._quiet, self._creep, self._rattle = Quiet(), Creep(), Rattle()
        self._fix_ns, self._stood_ns = 0, -math.inf
        self._gyro_miss, self._gyro_noise = np.zeros(3), np.zeros(3)

    def tick(self, view: View) -> Constraint:
        witnesses, state, imu, creep = view.witnesses, view.state, view.imu, self._creep
        seen, has_fixes = witnesses.fix, bool(witnesses.agreeing(Shows.PLACE))
        quiet = self._quiet.holds(imu) and view.stamp_ns - witnesses.motion_ns > SECOND
        if not quiet or witnesses.any_agree((Shows.VELOCITY, Shows.OWN_MOTION)):
            creep.forget()
        elif seen and seen.used and seen.stamp_ns != self._fix_ns:
            self._fix_ns = seen.stamp_ns
            creep.add(seen.stamp_ns, seen.fix, self.settings.gps_wander_time)
        rest = Rest(quiet and not creep.distance, creep.stays if has_fixes else None)
        rest.turn_is_measured = witnesses.measures_turn()
        if self.settings.adaptive and not quiet:
            is_slow = state is None or level_speed(state)[0] < 2 * _MOST_STILL_SPEED
            density = self._rattle.density(imu, is_slow)
            rest.accel_factor = (density / self.settings.accel_noise) ** 2
        rest.retracts_ns = self._retraction_ns(view, quiet)
        if not (state and state.is_still):
            self._gyro_miss = np.zeros(3)
        elif creep.distance:
            rest.widening = _level(creep.distance**2, creep.speed**2)
        elif quiet:
            rest.widening = {} if rest.turn_is_measured else self._bias_doubt(state, imu)
            if not witnesses.is_carried:
                rest.creep_sigma = min(creep.unseen_speed, _SURE_SPEED_SIGMA)
                wander = seen.fix.wander[0] if seen and has_fixes else 0.0
                wandered = 2 * wander**2 * imu.dt / self.settings.gps_wander_time
                rest.widening = {**rest.widening, **_level(_CREEP_OVER_WANDER * wandered, 0.0)}
        return rest

    def _retraction_ns(self, view: View, quiet: bool) -> int:
        """Motion that is felt soon after a standstill had begun in it, or that was only a lull."""
        if view.state is None or self._creep.distance:  # the fixes' word comes as a widening
            self._stood_ns = -math.inf
            return 0
        if view.state.is_still:
            self._stood_ns = view.stamp_ns
        is_felt = not quiet or view.state.movement is Movement.MOVING
        if not (is_felt and 0 <= view.stamp_ns - self._stood_ns < _START_UNNOTICED_NS):
            return 0
        self._stood_ns = -math.inf
        return _START_UNNOTICED_NS

    def _bias_doubt(self, state: State, imu: ImuMean) -> dict[int, float]:
        """A gyro that keeps reading off zero while it stands has a bias that is on the move."""
        miss = np.array(true_rate(state.x.tolist(), imu.rate))
        self._gyro_noise += ((miss - self._gyro_miss) ** 2 - self._gyro_noise) / (2 * _BIAS_TICKS)
        self._gyro_miss += (miss - self._gyro_miss) / _BIAS_TICKS
        beyond = self._gyro_miss**2 - _BIAS_SIGMAS**2 * self._gyro_noise / (2 * _BIAS_TICKS)
        axes = enumerate(beyond.tolist(), GYRO_BIAS.start)
        return {index: variance / 4 for index, variance in axes if variance > 0}


def _level(position: float, velocity: float) -> dict[int, float]:
    return {0: position, 1: position, 3: velocity, 4: velocity}


@dataclass
class Rest(Constraint):
    """A quiet IMU means steady velocity. Only the estimate can say whether that is zero.

    While it only may be, the speed is reported as zero but not held there.
    """

    quiet: bool
    fixes_stay: bool | None = None  # whether they have long gone nowhere; None if there are none
    turn_is_measured: bool = False  # so that it need not be assumed to be none
    creep_sigma: float = 0.0
    accel_factor: float = 0.0  # the variance of the noise seen, over its setting's

    def can_wait(self, state: State) -> bool:
        """Not where a standstill may begin or end."""
        if state.is_still:
            return self.quiet and not self.turn_is_measured
        return level_speed(state)[0] > 2 * _MOST_STILL_SPEED

    def retracted(self) -> Constraint:
        return Rest(quiet=False)

    def apply(
        self, model: Inertial, state: State, imu: ImuMean
    ) -> tuple[State, float, bool | None]:
        if self.accel_factor > _PLAIN_NOISE * state.adaptation.factors[Noise.ACCEL]:
            state = state._replace(
                adaptation=state.adaptation.raised(Noise.ACCEL, self.accel_factor / 2)
            )
        if self.quiet:
            state = self._while_quiet(model, state, imu)
        elif state.movement is not Movement.MOVING:
            state = state._replace(movement=Movement.MOVING)
        return state, 0.0, state.is_still or None

    def _while_quiet(self, model: Inertial, state: State, imu: ImuMean) -> State:
        speed, speed_sigma = level_speed(state)
        is_plainly_still = self.fixes_stay or speed + speed_sigma < _SURE_SPEED_SIGMA
        if state.movement is Movement.CRUISING and not is_plainly_still:
            return state
        can_wait_for_fixes = self.fixes_stay is False
        is_known = speed_sigma < (_SURE_SPEED_SIGMA if can_wait_for_fixes else _MOST_STILL_SPEED)
        is_too_fast = is_known and speed > _MOST_STILL_SPEED and not self.fixes_stay
        resting = innovate(state.P, *at_rest(model, state, imu))
        if is_too_fast or resting.nis_of(_SPEED_ROWS) >= _STILL_NIS:
            return state._replace(movement=Movement.CRUISING)
        turning = resting.leading(_SPEED_ROWS.start)
        if turning.nis > model.tuning.gate**2:
            return state._replace(movement=Movement.MOVING)
        if self.turn_is_measured:
            if is_known or self.fixes_stay:
                y, H, R, *_ = resting
                rows = _SPEED_ROWS
                state = model.update(state, innovate(state.P, y[rows], H[rows], R[rows, rows]))
            return state._replace(movement=Movement.IN_PLACE, creep_sigma=self.creep_sigma)
        state = model.update(state, resting if is_known or self.fixes_stay else turning)
        return state._replace(movement=Movement.STILL, creep_sigma=self.creep_sigma)


def at_rest(model: Inertial, state: State, imu: ImuMean) -> Observation:
    """No turn, and then no speed."""
    x = state.x.tolist()
    y = (*true_rate(x, imu.rate), *scaled(vector(x, VELOCITY), -1.0))
    turning = _STILL_RATE_SIGMA**2 + model.tuning.gyro_noise**2 / imu.dt
    R = identity(6) * ((turning,) * 3 + (_STILL_SPEED_SIGMA**2,) * 3)
    return Observation(np.array(y), identity(len(x))[_AT_REST], R)
