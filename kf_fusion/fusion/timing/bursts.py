"""Spreading out samples that were stamped as they arrived, several at a time."""

from kf_fusion.fusion.readings import SECOND

_WINDOW_NS = SECOND // 2
_CROWDED_SHARE = 0.2  # of the mean period: a step this short is within a burst
_BURSTY_SHARE = 0.2  # of the steps
_MOST_LAG_NS = SECOND // 4
_HASTE = 1.02  # so that the new stamps keep catching up with the old


class Bursts:
    """No sample is taken after its stamp, so the new stamps are the steady beat just before."""

    def __init__(self) -> None:
        self.is_bursty = False
        self._start_ns = self._last_ns = self._spread_ns = 0
        self._count = self._crowded = 0
        self._period_ns = 0.0

    def spread(self, stamp_ns: int) -> int:
        step_ns, self._last_ns = stamp_ns - self._last_ns, stamp_ns
        if not 0 <= step_ns < _MOST_LAG_NS:
            self._start_ns = self._spread_ns = stamp_ns
            self._count = self._crowded = 0
            return stamp_ns
        self._count += 1
        if step_ns < _CROWDED_SHARE * self._period_ns:
            self._crowded += 1
        elif stamp_ns - self._start_ns >= _WINDOW_NS:
            period_ns = (stamp_ns - self._start_ns) / self._count
            was_bursty, self.is_bursty = self.is_bursty, self._crowded > _BURSTY_SHARE * self._count
            self._period_ns += (period_ns - self._period_ns) * (0.3 if was_bursty else 1.0)
            self._start_ns, self._count, self._crowded = stamp_ns, 0, 0
        if self.is_bursty:
            on_beat_ns = self._spread_ns + round(self._period_ns * _HASTE)
            stamp_ns = max(min(on_beat_ns, stamp_ns), stamp_ns - _MOST_LAG_NS)
        self._spread_ns = stamp_ns
        return stamp_ns
