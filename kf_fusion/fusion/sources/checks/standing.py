"""When a source that keeps disagreeing is stopped, and when it is taken back."""

from kf_fusion.fusion.readings import SECOND

_PATIENCE_S = 1.0
_FEWEST_MISSES = 3
_FIRST_TRIAL_S, _LONGEST_TRIAL_S = 2.0, 16.0
_LONGEST_STEP_S = 1.0  # a silence is neither for nor against it
_FORGIVEN_AFTER_S = 30.0  # of being used: each such spell takes one stop off its account


class Standing:
    """Each stop doubles the trial, or a dead encoder would be taken back at every halt."""

    def __init__(self) -> None:
        self.is_stopped = False
        self.is_suspended = False  # for the moment, on suspicion; the user is not told
        self.has_misled = False  # set to have the filters start again without what it told them
        self.overrules = False  # set to have the IMU's filter start again, since it is astray
        self.stopped_s = 0.0
        self._stops = self._misses = 0
        self._against_s = self._for_s = 0.0
        self._last_ns: int | None = None

    @property
    def on_trial(self) -> bool:
        """Whether its measurements are judged, but not applied."""
        return self.is_stopped or self.is_suspended

    def note(self, stamp_ns: int, agrees: bool) -> None:
        step_s = 0.0 if self._last_ns is None else (stamp_ns - self._last_ns) / SECOND
        step_s, self._last_ns = min(max(step_s, 0.0), _LONGEST_STEP_S), stamp_ns
        if self.is_stopped:
            self.stopped_s += step_s
            self._for_s = self._for_s + step_s if agrees else max(self._for_s - 5 * step_s, 0.0)
            if self._for_s >= min(_FIRST_TRIAL_S * 2 ** min(self._stops - 1, 9), _LONGEST_TRIAL_S):
                self.resume()
        elif agrees:
            self._against_s = max(self._against_s - step_s / 2, 0.0)
            self._misses *= self._against_s > 0
            self._for_s += step_s
            if self._for_s > _FORGIVEN_AFTER_S:
                self._stops, self._for_s = max(self._stops - 1, 0), 0.0
        else:
            self._against_s += step_s
            self._misses += 1
            if self._against_s > _PATIENCE_S and self._misses >= _FEWEST_MISSES:
                self.stop()

    def stop(self) -> None:
        self._stops += not self.is_stopped
        self.is_stopped = True
        self._against_s, self._for_s, self._misses = 0.0, 0.0, 0

    def resume(self) -> None:
        self.is_stopped, self.stopped_s, self._for_s = False, 0.0, 0.0
