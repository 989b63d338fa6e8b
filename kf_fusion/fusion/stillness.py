"""Whether the IMU feels nothing happening. That is a standstill, or smooth steady motion."""

import math
from collections import deque

from kf_fusion.models.motion import Motion
from kf_fusion.models.rotations import ZERO, Vector, add, scaled, to_rotation_vector

_WINDOW = 8  # ticks
_MOST_SHAKE = 0.25  # m/s², from the mean, in one tick
_MOST_TURN = 0.02  # rad/s, likewise
_MOST_PUSH = 0.03  # m/s², held through half the window


class Stillness:
    """Works on means over a tick, in which an idling engine's vibration cancels."""

    def __init__(self) -> None:
        self._forces: deque[Vector] = deque(maxlen=_WINDOW // 2)
        self._count = 0
        self._force = self._rate = ZERO  # means since the calm began
        self._variance = 0.0

    def is_quiet(self, tick: Motion) -> bool:
        force = scaled(tick.velocity, 1 / tick.dt)
        rate = scaled(to_rotation_vector(tick.rotation), 1 / tick.dt)
        shake = math.dist(force, self._force)
        self._forces.append(force)
        if shake > _MOST_SHAKE or math.dist(rate, self._rate) > _MOST_TURN or self._is_pushed():
            self._count, self._force, self._rate, self._variance = 1, force, rate, 0.0
            return False
        self._count += 1
        weight = 1 / self._count
        self._force = add(scaled(self._force, 1 - weight), force, weight)
        self._rate = add(scaled(self._rate, 1 - weight), rate, weight)
        self._variance += (math.dist(force, self._forces[-2]) ** 2 / 2 - self._variance) * weight
        return self._count >= _WINDOW

    def _is_pushed(self) -> bool:
        """A gentle start shakes nothing, but moves the mean."""
        if self._count < _WINDOW:
            return False
        count = len(self._forces)
        lately = [sum(axis) / count for axis in zip(*self._forces, strict=True)]
        return math.dist(lately, self._force) > max(
            _MOST_PUSH, 2.2 * (self._variance / count) ** 0.5
        )
