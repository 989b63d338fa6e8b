"""Telling outliers from a filter that has gone astray."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_fusion.fusion.readings import SECOND

_JUMP_GATES = 2.5  # a first miss of this many gates is a jump; a drift would have shown sooner
_HITS_TO_BE_SURE = 5  # a filter that has only just been set right cannot blame the fixes
_MISSES_BEFORE_RESET = 3


class Verdict(NamedTuple):
    """Whether to use a fix, and how much doubt to add first so that the filter follows it."""

    used: bool
    position_variance: float = 0.0
    velocity_variance: float = 0.0
    is_reset: bool = False


_USE, _REJECT = Verdict(True), Verdict(False)


class Gate:
    """Rejects fixes far from the prediction, and has two ways back.

    Fixes that drift out of the gate mean that the filter is wrong: it follows from the second.
    Fixes that jump out are wrong themselves, until they have stayed there for the recovery time.
    """

    def __init__(self) -> None:
        self.jumped = False
        self._hits = self._misses = 0
        self._first_ns = 0
        self._first: Sequence[float] = ()
        self._last: Sequence[float] = ()

    def judge(
        self,
        stamp_ns: int,
        residual: Sequence[float],
        sigmas_off: float,
        gate: float,
        recovery_time: float,
        smooth: bool | None,
    ) -> Verdict:
        """`smooth` says whether the fix follows on from those before, if a second filter knows."""
        is_inside = sigmas_off <= gate
        if not self._misses:
            if is_inside:
                self._hits += 1
                return _USE
            is_sudden = sigmas_off > _JUMP_GATES * gate if smooth is None else not smooth
            self.jumped = is_sudden and self._hits >= _HITS_TO_BE_SURE
            self._misses, self._first_ns = 1, stamp_ns
            self._first = self._last = residual
            return _REJECT

        size = math.hypot(*residual)
        persists = math.dist(residual, self._last) < size
        self._last = residual
        self._misses += 1
        elapsed = max(stamp_ns - self._first_ns, SECOND // 100) / SECOND
        has_lasted = self._misses >= _MISSES_BEFORE_RESET
        # Growing doubt can bring a shift inside the gate, where it would be taken for speed.
        is_shift = self.jumped and persists and has_lasted
        if is_inside and not is_shift:
            self._misses, self.jumped = 0, False
            return _USE
        is_drift = persists and not self.jumped
        if not (is_inside or is_drift or (has_lasted and elapsed >= recovery_time)):
            return _REJECT
        speed = math.dist(residual, self._first) / elapsed
        if is_drift:
            speed = max(speed, size / 2) if speed < size else size
        self._hits, self._misses, self.jumped = 0, 0, False
        return Verdict(True, size**2 * (1 if is_drift else 10), speed**2, not is_drift)
