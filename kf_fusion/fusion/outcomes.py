"""Entering in the ledger what the published filter made of each measurement."""

from kf_fusion.fusion.context import Context
from kf_fusion.fusion.estimate import FixOutcome
from kf_fusion.fusion.tracker import Judgement
from kf_fusion.models.rotations import Vector

_NIS_MEMORY = 30  # fixes


class Outcomes:
    def __init__(self, context: Context) -> None:
        self.nis: float | None = None
        self.last_fix_ns: int | None = None
        self._context = context

    def enter(self, name: str, count: int, used: bool | None) -> None:
        """`used` is None if no filter tried it."""
        tally = self._context.tallies[name]
        if used:
            tally.used += count
        else:
            tally.dropped["no filter ready for it" if used is None else "outlier"] += count

    def enter_fix(
        self, stamp_ns: int, position: Vector, sigma: Vector, judgement: Judgement | None
    ) -> None:
        """`judgement` is None for a fix that began a track."""
        context = self._context
        used = judgement is None or judgement.used
        self.enter("gps", 1, used)
        if used:
            self.last_fix_ns = stamp_ns
        if judgement is None:
            return
        nis = min(judgement.nis, context.settings.gate**2)
        self.nis = nis if self.nis is None else self.nis + (nis - self.nis) / _NIS_MEMORY
        if judgement.moved:
            context.count_reset(
                f"the fixes stayed {judgement.moved:.1f} m away, so the estimate has moved to them"
            )
        if context.on_fix:
            y, S = judgement.innovation.y, judgement.innovation.S
            miss, spread = tuple(y.tolist()), tuple((S.diagonal() ** 0.5).tolist())
            fit = judgement.nis, judgement.log_likelihood
            context.on_fix(FixOutcome(stamp_ns, position, sigma, used, miss, spread, *fit))
