"""Whether the IMU feels nothing happening. That is a standstill, or smooth steady motion."""

import math

from kf_fusion.models.motion import Lately
from kf_fusion.models.rotations import ZERO, add, scaled

_TICKS_TO_BE_QUIET = 4
_MOST_SHAKE = 0.2  # m/s², from the mean, in one tick
_MOST_TURN = 0.02  # rad/s, likewise
_LEAST_PUSH = 0.03  # m/s², from the mean, held for two ticks
_PUSH_SIGMAS = 2.5


class Stillness:
    """Works on means over a tick, in which an idling engine's vibration cancels."""

    def __init__(self) -> None:
        self._count = 0
        self._force = self._rate = ZERO  # means since the calm began
        self._previous = ZERO
        self._variance = 0.0

    def is_quiet(self, tick: Lately) -> bool:
        _, rate, force = tick
        previous, self._previous = self._previous, force
        is_shaken = (
            math.dist(force, self._force) > _MOST_SHAKE or math.dist(rate, self._rate) > _MOST_TURN
        )
        # A gentle start shakes nothing, but moves the mean.
        push = math.dist(scaled(add(force, previous), 0.5), self._force)
        limit = max(_LEAST_PUSH, _PUSH_SIGMAS * math.sqrt(self._variance / 2))
        if is_shaken or (self._count >= _TICKS_TO_BE_QUIET and push > limit):
            self._count, self._force, self._rate, self._variance = 1, force, rate, 0.0
            return False
        self._variance += (math.dist(force, previous) ** 2 / 2 - self._variance) / max(
            self._count, 1
        )
        self._count += 1
        weight = 1 / self._count
        self._force = add(scaled(self._force, 1 - weight), force, weight)
        self._rate = add(scaled(self._rate, 1 - weight), rate, weight)
        return self._count >= _TICKS_TO_BE_QUIET
