"""A standstill: an IMU that feels nothing happen, and a speed or fixes that go nowhere."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from kf_fusion.filters.kalman import identity, innovate
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.sources.source import Constraint, Source, Tick
from kf_fusion.models.inertial.layout import GYRO_BIAS, SIZE, VELOCITY
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.strapdown import true_rate
from kf_fusion.models.measurements import PositionFix
from kf_fusion.models.model import Movement, Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import ZERO, add, scaled

_TICKS_AFTER_SHAKE, _TICKS_AFTER_PUSH = 4, 12
_MOST_SHAKE = 0.25  # m/s², from the mean, in one tick
_MOST_TURN = 0.02  # rad/s, likewise
_LEAST_PUSH = 0.02  # m/s², from the mean, held for two ticks
_PUSH_SIGMAS = 2.5

_CREEP_WINDOW_NS = 20 * SECOND
_CREEP_SPEED = 0.3  # m/s: fixes are watched until this would show, or for the longest watch
_LONGEST_WATCH_S = 12.0
_OUTAGE_NS = 2 * SECOND
_CREEP_FIXES = 500
_CREEP_SIGMAS = 3.5

_START_UNNOTICED_NS = SECOND * 3 // 2  # how long before it is felt a gentle start may have begun
_STILL_NIS = 14.0  # passed by 99.7% of true standstills
_SURE_SPEED_SIGMA, _MOST_STILL_SPEED = 0.1, 0.3  # m/s
_STILL_SPEED_SIGMA, _STILL_RATE_SIGMA = 0.02, 0.002  # m/s, rad/s


class Standstill(Source):
    name = "standstill"

    def restart(self) -> None:
        self._quiet, self._creep = Quiet(), Creep()

    def constrain(self, tick: Tick) -> Constraint:
        creep = self._creep
        for stamp_ns, fix in tick.fixes:
            creep.add(stamp_ns, fix, self.settings.gps_wander_time)
        quiet = self._quiet.holds(tick.imu) and not tick.motion_is_shown
        if not quiet or tick.speed_is_measured:
            creep.forget()
        rest = Rest(quiet and not creep.distance, creep.fixes_stay(tick.stamp_ns))
        if tick.state and tick.state.movement is Movement.STILL:
            if creep.distance:
                rest.widening = (creep.distance**2,) * 3 + (creep.speed**2,) * 3
            elif not quiet:
                rest.retracts_ns = _START_UNNOTICED_NS
        return rest


@dataclass
class Rest(Constraint):
    """A quiet IMU means steady velocity. Only the estimate can say whether that is zero.

    While it only may be, the speed is reported as zero but not held there.
    """

    quiet: bool
    fixes_stay: bool | None = None  # whether they have long gone nowhere; None if there are none

    def retracted(self) -> Constraint:
        return Rest(quiet=False)

    def apply(
        self, model: Inertial, state: State, imu: ImuMean
    ) -> tuple[State, float, bool | None]:
        if self.quiet:
            state = self._while_quiet(model, state, imu)
        elif state.movement is not Movement.MOVING:
            state = state._replace(movement=Movement.MOVING)
        return state, 0.0, state.movement is Movement.STILL or None

    def _while_quiet(self, model: Inertial, state: State, imu: ImuMean) -> State:
        speed_sigma = math.sqrt(abs(state.P.item(3, 3) + state.P.item(4, 4)))
        speed = math.hypot(state.x.item(3), state.x.item(4))
        is_plainly_still = self.fixes_stay or speed + speed_sigma < _SURE_SPEED_SIGMA
        if state.movement is Movement.CRUISING and not is_plainly_still:
            return state
        can_wait_for_fixes = self.fixes_stay is False
        is_known = speed_sigma < (_SURE_SPEED_SIGMA if can_wait_for_fixes else _MOST_STILL_SPEED)
        is_too_fast = is_known and speed > _MOST_STILL_SPEED and not self.fixes_stay
        may_be_zero = innovate(state.P, *no_speed(state)).nis < _STILL_NIS
        if not may_be_zero or is_too_fast:
            return state._replace(movement=Movement.CRUISING)
        turning = innovate(state.P, *no_turn(model, state, imu))
        if turning.nis > model.tuning.gate**2:
            return state._replace(movement=Movement.MOVING)
        state = model.update(state, turning)
        if is_known or self.fixes_stay:
            state = model.update(state, innovate(state.P, *no_speed(state)))
        return state._replace(movement=Movement.STILL)


def no_speed(state: State) -> Observation:
    H = identity(SIZE)[VELOCITY]
    return Observation(-state.x[VELOCITY], H, identity(3) * _STILL_SPEED_SIGMA**2)


def no_turn(model: Inertial, state: State, imu: ImuMean) -> Observation:
    variance = _STILL_RATE_SIGMA**2 + model.tuning.gyro_noise**2 / imu.dt
    y = np.array(true_rate(state.x.tolist(), imu.rate))
    return Observation(y, identity(SIZE)[GYRO_BIAS], identity(3) * variance)


class Quiet:
    """Whether the IMU feels no change. That is a standstill, or smooth steady motion.

    It works on means over a tick, in which an idling engine's vibration cancels.
    """

    def __init__(self) -> None:
        self._count, self._needed = 0, _TICKS_AFTER_SHAKE
        self._force = self._rate = ZERO  # means since the calm began
        self._previous = ZERO
        self._variance = 0.0

    def holds(self, tick: ImuMean) -> bool:
        _, rate, force = tick
        previous, self._previous = self._previous, force
        is_shaken = (
            not self._count
            or math.dist(force, self._force) > _MOST_SHAKE
            or math.dist(rate, self._rate) > _MOST_TURN
        )
        # A gentle start shakes nothing, but moves the mean. It must then have time to show.
        push = math.dist(scaled(add(force, previous), 0.5), self._force)
        limit = max(_LEAST_PUSH, _PUSH_SIGMAS * math.sqrt(self._variance / 2))
        is_pushed = self._count >= _TICKS_AFTER_SHAKE and push > limit
        if is_shaken or is_pushed:
            self._needed = _TICKS_AFTER_PUSH if is_pushed else _TICKS_AFTER_SHAKE
            self._count, self._force, self._rate, self._variance = 1, force, rate, 0.0
            return False
        self._variance += (math.dist(force, previous) ** 2 / 2 - self._variance) / self._count
        self._count += 1
        weight = 1 / self._count
        self._force = add(scaled(self._force, 1 - weight), force, weight)
        self._rate = add(scaled(self._rate, 1 - weight), rate, weight)
        return self._count >= self._needed


class Creep:
    """Whether the fixes of a quiet spell travel further than their noise and wander explain.

    A filter that believes it stands still cannot tell: it has stopped listening to velocity.
    """

    def __init__(self) -> None:
        self.distance = self.speed = 0.0  # both 0 unless the fixes do travel
        self._fixes: deque[tuple[int, complex]] = deque(maxlen=_CREEP_FIXES)
        self._last_fix_ns = -math.inf
        self._would_show = False

    def fixes_stay(self, now_ns: int) -> bool | None:
        if now_ns - self._last_fix_ns > _OUTAGE_NS:
            return None
        return self._would_show and not self.distance

    def forget(self) -> None:
        self._fixes.clear()
        self._would_show = False
        self.distance = self.speed = 0.0

    def add(self, stamp_ns: int, fix: PositionFix, wander_time: float) -> None:
        fixes, self._last_fix_ns = self._fixes, stamp_ns
        fixes.append((stamp_ns, complex(fix.z[0], fix.z[1])))
        while stamp_ns - fixes[0][0] > _CREEP_WINDOW_NS:
            fixes.popleft()
        half, seconds = len(fixes) // 2, (stamp_ns - fixes[0][0]) / SECOND / 2
        if half < 2 or seconds <= 0:
            return
        points = [point for _, point in fixes]
        distance = abs(sum(points[-half:]) - sum(points[:half])) / half
        wandered = 2 * fix.wander[0] ** 2 * min(seconds / wander_time, 1.0)
        variance = 2 * fix.R.item(0) / half + wandered
        noticeable = _CREEP_SIGMAS * math.sqrt(variance)
        self.distance = distance if distance > noticeable else 0.0
        self.speed = self.distance / seconds
        self._would_show = noticeable < _CREEP_SPEED * seconds or 2 * seconds > _LONGEST_WATCH_S
