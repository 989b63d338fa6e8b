"""The record that every source keeps of its readings."""

from collections import Counter, deque

from kf_fusion.fusion.health.notices import Level, Notice
from kf_fusion.fusion.health.snapshot import InputHealth
from kf_fusion.fusion.readings import SECOND

SILENT_AFTER_S = 3.0

_SILENT_AFTER_PERIODS = 3  # of an input that is slow by nature
_RATE_WINDOW_NS = 5 * SECOND
_MANY_DROPPED, _ENOUGH_TO_TELL = 0.4, 50  # a share of the recent readings, and a count
_READINGS_A_TALLY, _TALLIES = 70, 3
_ADVICE = {
    "outlier": "check its frame, sign, scale and covariance",
    "duplicate stamp": "check that only one node publishes it",
    "too far apart": "set its driver to 50 Hz or more",
    "stale stamp": "check its clock, or raise max_delay",
    "stamp in the future": "check its clock",
    "not finite": "check the driver",
    "out of range": "check its units",
    "no acceleration": "use the IMU topic that has it",
    "needs the inertial model": "set model: inertial, or stop publishing it",
}


class Record:
    """One input's counts, rate and latency."""

    def __init__(self) -> None:
        self.used = 0
        self.dropped: Counter[str] = Counter()
        self.received = 0
        self.last_heard_ns: int | None = None
        self.last_lateness_ns = 0
        self._window: tuple[int, int] = (0, 0)  # its start, and the count received before it
        self._lateness_ns = 0
        self._last_window: tuple[float, float] | None = None
        self._has_arrivals = False
        self._counts = deque([(0, Counter[str]())], maxlen=2)  # used and dropped, a second apart
        self._counted_ns = 0
        # The counts as they were at times gone by, so that an old fault raises no warning.
        self._tallies = deque([(0, Counter[str]())], maxlen=_TALLIES)

    def hear(self, stamp_ns: int, arrival_ns: int | None) -> None:
        self.received += 1
        self._has_arrivals = arrival_ns is not None
        now = stamp_ns if arrival_ns is None else arrival_ns
        self.last_lateness_ns = now - stamp_ns
        self._lateness_ns += self.last_lateness_ns
        elapsed = now - self._window[0]
        is_first = self.last_heard_ns is None
        self.last_heard_ns = now
        if not 0 <= now - self._counted_ns < SECOND:
            self._counted_ns = now
            self._counts.append((self.used, self.dropped.copy()))
        if is_first or not 0 <= elapsed < _RATE_WINDOW_NS:
            if not is_first and elapsed > 0:
                self._last_window = self._rate_and_latency()
            self._window, self._lateness_ns = (now, self.received), 0
            if self.received - self._tallies[-1][0] >= _READINGS_A_TALLY:
                self._tallies.append((self.received, self.dropped.copy()))

    def silent_s(self, now_ns: int | None) -> float:
        """For how long an input that was heard has been silent, if that is too long; else 0."""
        if now_ns is None or self.last_heard_ns is None:
            return 0.0
        idle_s = (now_ns - self.last_heard_ns) / SECOND
        return idle_s if self.is_long(idle_s) else 0.0

    def is_long(self, pause_s: float) -> bool:
        """For an input of its rate."""
        if pause_s <= SILENT_AFTER_S:
            return False
        rate, _ = self._last_window or self._rate_and_latency() or (0.0, 0.0)
        return not rate or pause_s * rate > _SILENT_AFTER_PERIODS

    def failing(self) -> str | None:
        """The commonest reason, if most of the readings that were settled of late were dropped."""
        used, dropped = self._counts[0]
        recent = self.dropped - dropped
        return recent.most_common(1)[0][0] if recent.total() > self.used - used else None

    def health(self, now_ns: int | None = None) -> InputHealth:
        rate, latency = self._last_window or self._rate_and_latency() or (None, None)
        if rate and now_ns is not None and self.last_heard_ns is not None:
            overdue_ns = max(now_ns - self.last_heard_ns - _SILENT_AFTER_PERIODS * SECOND / rate, 0)
            rate *= max(1 - overdue_ns / _RATE_WINDOW_NS, 0.0)
        return InputHealth(
            self.used, dict(+self.dropped), rate, latency if self._has_arrivals else None
        )

    def problems(self, name: str) -> list[Notice]:
        before, dropped_before = self._tallies[0]
        received = self.received - before
        many = max(_MANY_DROPPED * received, _ENOUGH_TO_TELL)
        return [
            Notice(
                Level.WARN,
                f"{name}_dropped",
                f"{min(count / received, 1):.0%} of {name} readings were dropped ({reason}): "
                f"{_ADVICE[reason]}",
            )
            for reason, count in (self.dropped - dropped_before).items()
            if received and reason in _ADVICE and count > many
        ]

    def _rate_and_latency(self) -> tuple[float, float] | None:
        start_ns, before = self._window
        count = self.received - before
        if self.last_heard_ns is None or self.last_heard_ns <= start_ns or not count:
            return None
        return count * SECOND / (self.last_heard_ns - start_ns), self._lateness_ns / count / SECOND
