"""How the vehicle has moved so far, as a bound on its drift while there are no fixes.

A robot that has kept to a walking pace is not doing 3 m/s, whatever a tilted IMU adds up to. The
velocity is taken in the vehicle's own axes, so it holds through turns, and for a vehicle that is
not wheeled it amounts to a learnt sideslip.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array, innovate
from kf_fusion.fusion.sources.measurement import Constraint
from kf_fusion.fusion.sources.source import Source, View
from kf_fusion.models.inertial.layout import ATTITUDE, VELOCITY, vector
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.measurements import Shows
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import ZERO, Vector, add, cross, inverse, matrix, rotate

_MEAN_OVER_S, _SPREAD_OVER_S = 15.0, 60.0
_ENOUGH_S = 15.0  # of motion, to know a habit
_LASTS_S = 3.0  # a departure from the mean, so that ticks within it are not independent
_LEAST_SIGMA, _LEAST_SHARE = 0.1, 0.02  # m/s, and of the speed
_LEAST_DRIFT = 0.7  # of the habit's variance: until the IMU has drifted so far, it knows better
_BREAK_NIS = 5.0  # past it the IMU has felt a true change, and the habit is no guide


class Habit(NamedTuple):
    seconds: float = 0.0
    mean: Vector = ZERO
    spread: tuple[float, ...] = (0.0,) * 6  # the lower triangle of the covariance about the mean
    is_broken: bool = False

    def after(self, velocity: Vector, dt: float) -> "Habit":
        seconds = self.seconds + dt
        x, y, z = off = add(velocity, self.mean, -1.0) if self.seconds else ZERO
        mean = add(self.mean, off, dt / min(seconds, _MEAN_OVER_S)) if self.seconds else velocity
        weight, seen = dt / min(seconds, _SPREAD_OVER_S), (x * x, x * y, y * y, x * z, y * z, z * z)
        spread = tuple(
            old + (new - old) * weight for old, new in zip(self.spread, seen, strict=True)
        )
        return Habit(seconds, mean, spread)

    def covariance(self) -> Array:
        xx, xy, yy, xz, yz, zz = self.spread
        least = (_LEAST_SIGMA + _LEAST_SHARE * math.hypot(*self.mean)) ** 2
        return np.array(((xx + least, xy, xz), (xy, yy + least, yz), (xz, yz, zz + least)))


@dataclass
class AsUsual(Constraint):
    has_fixes: bool

    def apply(
        self, model: Inertial, state: State, imu: ImuMean
    ) -> tuple[State, float, bool | None]:
        habit = state.usual_velocity or Habit()
        if state.is_still:
            return state, 0.0, None
        if self.has_fixes:
            velocity = rotate(inverse(state.attitude), vector(state.x.tolist(), VELOCITY))
            return state._replace(usual_velocity=habit.after(velocity, imu.dt)), 0.0, None
        if habit.is_broken or habit.seconds < _ENOUGH_S:
            return state, 0.0, None
        y, H, R = self.observe(state, habit)
        departure = innovate(state.P, y, H, R)
        if departure.nis > _BREAK_NIS:
            return state._replace(usual_velocity=habit._replace(is_broken=True)), 0.0, False
        if departure.S.trace() < (1 + _LEAST_DRIFT) * R.trace():
            return state, 0.0, None
        return model.update(state, innovate(state.P, y, H, R * (2 * _LASTS_S / imu.dt))), 0.0, True

    def can_wait(self, state: State) -> bool:
        return self.has_fixes or state.is_still

    def observe(self, state: State, habit: Habit) -> Observation:
        to_body, velocity = inverse(state.attitude), vector(state.x.tolist(), VELOCITY)
        H = np.zeros((3, len(state.x)))
        H[:, VELOCITY] = rows = matrix(to_body)
        H[:, ATTITUDE] = [cross(row, velocity) for row in rows]
        y = add(habit.mean, rotate(to_body, velocity), -1.0)
        return Observation(np.array(y), H, habit.covariance())


class UsualVelocity(Source):
    kind = "usual_velocity"

    def tick(self, view: View) -> Constraint | None:
        if view.witnesses.is_carried or not self.settings.adaptive:
            return None
        return AsUsual(has_fixes=view.witnesses.any_agree((Shows.PLACE, Shows.VELOCITY)))
