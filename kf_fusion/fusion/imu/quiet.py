"""Whether the IMU feels anything happen."""

import math

from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import ZERO, add, scaled

_TICKS_AFTER_SHAKE, _TICKS_AFTER_PUSH = 4, 12
_MOST_SHAKE = 0.25  # m/s², from the mean, in one tick
_MOST_TURN = 0.02  # rad/s, likewise
_LEAST_PUSH = 0.02  # m/s², from the mean, held for two ticks
_PUSH_SIGMAS = 2.5
_LONGEST_MEMORY = 100  # ticks: biases drift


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
        rate, force = tick.rate, tick.force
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
        weight = 1 / min(self._count, _LONGEST_MEMORY)
        self._force = add(scaled(self._force, 1 - weight), force, weight)
        self._rate = add(scaled(self._rate, 1 - weight), rate, weight)
        return self._count >= self._needed
