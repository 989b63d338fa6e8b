"""Telling outliers from a filter that has gone astray."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_fusion.fusion.readings import SECOND

_JUMP_GATES = 2.5  # a first miss of this many gates is a jump; a drift would have shown sooner
_HITS_TO_BE_SURE = 5  # a filter that has only just been set right cannot blame the fixes
_MISSES_BEFORE_RESET = 3
_CLOSE_GATES, _SUDDEN_NS = 0.4, SECOND * 3 // 2  # to leave the gate from this close, this soon
_STEADY_SHARE = 0.25  # of a shift, that it may change by and still be the same
_BETTER_VARIANCE = 1 / 9  # fixes that claim this share of the variance are of another class


class Verdict(NamedTuple):
    """Whether to use a fix, and how much doubt to add first so that the filter follows it."""

    used: bool
    position_variance: float = 0.0
    velocity_variance: float = 0.0
    is_reset: bool = False


class Evidence(NamedTuple):
    """What is known of a fix besides its residual."""

    variance: float = 1.0  # that it claims
    is_smooth: bool | None = None  # whether it follows on from those before, if a filter knows
    has_witness: bool = False  # whether odometry bears the prediction out
    name: str = ""  # of its input
    leads: bool = True  # or else the filter never moves to it
    others_sigma: float = math.inf  # of the best other position that bears the prediction out


_USE, _REJECT = Verdict(True), Verdict(False)


class Gate:
    """Rejects fixes far from the prediction, and has two ways back.

    Fixes that drift out of the gate mean that the filter is wrong: it follows from the second.
    Fixes that jump out are wrong themselves, until they have stayed there for the recovery time.
    So are fixes that slide out quickly against the word of both the IMU and odometry.
    """

    def __init__(self) -> None:
        self.jumped = False
        self._hits = self._misses = 0
        self._first_ns = self._steady_ns = self._close_ns = self._last_ns = 0
        self._steady: Sequence[float] = ()
        self._last: Sequence[float] = ()
        self._variance = 0.0  # of the fixes that were followed

    @property
    def is_rejecting(self) -> bool:
        return self._misses > 0

    @property
    def dispute(self) -> Sequence[float]:
        """By how much the fixes and the filter keep disagreeing, if they do."""
        return self._last if self._misses > 1 else ()

    def judge(
        self,
        stamp_ns: int,
        residual: Sequence[float],
        gates_off: float,
        recovery_time: float,
        evidence: Evidence,
    ) -> Verdict:
        last_ns, self._last_ns = self._last_ns, stamp_ns
        if self._misses:
            verdict = self._judge_again(stamp_ns, residual, gates_off <= 1, recovery_time, evidence)
        elif gates_off <= 1:
            self._hits, verdict = self._hits + 1, _USE
            self._close_ns = stamp_ns if gates_off < _CLOSE_GATES else self._close_ns
        else:
            is_smooth, has_witness = evidence.is_smooth, evidence.has_witness
            is_sudden = gates_off > _JUMP_GATES if is_smooth is None else not is_smooth
            is_sudden |= (
                has_witness and max(last_ns - self._close_ns, stamp_ns - last_ns) < _SUDDEN_NS
            )
            self.jumped = is_sudden and self._hits >= _HITS_TO_BE_SURE
            self._misses, verdict = 1, _REJECT
            self._first_ns = self._steady_ns = stamp_ns
            self._steady = self._last = residual
        if verdict.used:
            self._misses, self.jumped, self._variance = 0, False, evidence.variance
        return verdict

    def _judge_again(
        self,
        stamp_ns: int,
        residual: Sequence[float],
        is_inside: bool,
        recovery_time: float,
        evidence: Evidence,
    ) -> Verdict:
        size = math.hypot(*residual)
        persists = math.dist(residual, self._last) < size
        self._last = residual
        self._misses += 1
        has_lasted = self._misses >= _MISSES_BEFORE_RESET
        # Growing doubt can bring a shift inside the gate, where it would be taken for speed.
        is_shift = self.jumped and persists and has_lasted
        is_returning = size < math.hypot(*self._steady) / 2
        if is_inside and (is_returning or not is_shift):
            return _USE
        is_drift = persists and not self.jumped
        change = math.dist(residual, self._steady)
        steady_s = max(stamp_ns - self._steady_ns, SECOND // 100) / SECOND
        is_overdue = (
            steady_s >= recovery_time or stamp_ns - self._first_ns >= 2 * recovery_time * SECOND
        )
        is_better = persists and evidence.variance < _BETTER_VARIANCE * self._variance
        if not (is_inside or is_drift or (has_lasted and (is_overdue or is_better))):
            if evidence.has_witness and change > _STEADY_SHARE * size and not is_returning:
                self._steady, self._steady_ns = residual, stamp_ns
            return _REJECT
        speed = change / steady_s
        if is_drift:
            speed = max(speed, size / 2) if speed < size else size
        self._hits = 0
        return Verdict(True, size**2 * (1 if is_drift else 10), speed**2, not is_drift)
