"""Telling a fix that is no news from one of a vehicle that stands still."""

from kf_fusion.fusion.readings import SECOND

_LONGEST_HOLD_NS = SECOND * 5 // 2  # of a slow receiver whose fixes are published again
_LEAST_SPEED, _SPEED_SIGMAS = 0.05, 3.0  # m/s
_HELD_TO_TELL = 8  # fixes in a row: a few may be a receiver at rest
_FROZEN_AFTER_M = 1.0  # more than any rounding


class Repeats:
    """Receivers hold their position at rest, and so do simulators: a repeat alone is no fault."""

    def __init__(self) -> None:
        self.is_frozen = self.is_republished = False
        self._value: object = None
        self._first_ns = self._last_ns = self._hold_ns = self._held_in_a_row = 0
        self._travelled_m = 0.0

    def is_stale(
        self, stamp_ns: int, value: object, speed: float, sigma: float, can_freeze: bool
    ) -> bool:
        """`speed` and its `sigma` are the filter's."""
        age_ns, step_ns, self._last_ns = (
            stamp_ns - self._first_ns,
            stamp_ns - self._last_ns,
            stamp_ns,
        )
        if value != self._value:
            was_held = step_ns < age_ns <= _LONGEST_HOLD_NS
            self._held_in_a_row = self._held_in_a_row + 1 if was_held else 0
            self.is_republished = self._held_in_a_row >= _HELD_TO_TELL
            self._hold_ns = age_ns * 3 // 2 if was_held else 0
            self._value, self._first_ns = value, stamp_ns
            self._travelled_m, self.is_frozen = 0.0, False
            return False
        is_moving = speed > _LEAST_SPEED + _SPEED_SIGMAS * sigma
        if is_moving:
            self._travelled_m += speed * step_ns / SECOND
        self.is_frozen = (
            can_freeze and self._travelled_m > _FROZEN_AFTER_M and age_ns > _LONGEST_HOLD_NS
        )
        return (
            is_moving
            or age_ns < self._hold_ns
            or (can_freeze and self._travelled_m > _FROZEN_AFTER_M)
        )
