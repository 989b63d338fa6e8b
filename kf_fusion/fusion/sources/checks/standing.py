"""When a source that keeps disagreeing is stopped, and when it is taken back."""

from kf_fusion.fusion.readings import SECOND

_PATIENCE_S = 1.0
_FEWEST_MISSES = 3
_FIRST_TRIAL_S, _LONGEST_TRIAL_S = 2.0, 16.0
_LONGEST_STEP_S = 1.0  # a silence is neither for nor against it


class Standing:
    """Each stop doubles the trial, or a dead encoder would be taken back at every halt."""

    def __init__(self) -> None:
        self.is_stopped = False
        self.stops = 0
        self._against_s = self._for_s = 0.0
        self._misses = 0
        self._last_ns: int | None = None

    def note(self, stamp_ns: int, agrees: bool) -> None:
        step_s = 0.0 if self._last_ns is None else (stamp_ns - self._last_ns) / SECOND
        step_s, self._last_ns = min(max(step_s, 0.0), _LONGEST_STEP_S), stamp_ns
        if self.is_stopped:
            self._for_s = self._for_s + step_s if agrees else 0.0
            trial_s = min(_FIRST_TRIAL_S * 2 ** min(self.stops - 1, 9), _LONGEST_TRIAL_S)
            self.is_stopped = self._for_s < trial_s
        elif agrees:
            self._against_s = max(self._against_s - step_s / 2, 0.0)
            self._misses *= self._against_s > 0
        else:
            self._against_s += step_s
            self._misses += 1
            if self._against_s > _PATIENCE_S and self._misses >= _FEWEST_MISSES:
                self.stop()

    def stop(self) -> None:
        self.stops += not self.is_stopped
        self.is_stopped = True
        self._against_s, self._for_s, self._misses = 0.0, 0.0, 0
