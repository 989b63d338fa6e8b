"""The evidence for a standstill: an IMU that feels nothing happen, and fixes that go nowhere."""

import math
from collections import deque

from kf_fusion.fusion.readings import SECOND
from kf_fusion.models.measurements import PositionFix
from kf_fusion.models.motion import Lately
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


class Quiet:
    """Whether the IMU feels no change. That is a standstill, or smooth steady motion.

    It works on means over a tick, in which an idling engine's vibration cancels.
    """

    def __init__(self) -> None:
        self._count, self._needed = 0, _TICKS_AFTER_SHAKE
        self._force = self._rate = ZERO  # means since the calm began
        self._previous = ZERO
        self._variance = 0.0

    def holds(self, tick: Lately) -> bool:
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
