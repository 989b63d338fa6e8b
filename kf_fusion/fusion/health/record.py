"""The record that every source keeps of its readings."""

from collections import Counter

from kf_fusion.fusion.health.notices import Level, Notice
from kf_fusion.fusion.health.snapshot import InputHealth
from kf_fusion.fusion.readings import SECOND

_RATE_WINDOW_NS = 5 * SECOND
_MANY_DROPPED, _ENOUGH_TO_TELL = 0.4, 50  # a share of the readings, and a count
_CURES = {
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
        self._window: tuple[int, int] = (0, 0)  # its start, and the count received before it
        self._lateness_ns = 0
        self._last_window: tuple[float, float] | None = None
        self._has_arrivals = False

    def hear(self, stamp_ns: int, arrival_ns: int | None) -> None:
        self.received += 1
        self._has_arrivals = arrival_ns is not None
        now = stamp_ns if arrival_ns is None else arrival_ns
        self._lateness_ns += now - stamp_ns
        elapsed = now - self._window[0]
        is_first = self.last_heard_ns is None
        self.last_heard_ns = now
        if is_first or not 0 <= elapsed < _RATE_WINDOW_NS:
            if not is_first and elapsed > 0:
                self._last_window = self._rate_and_latency()
            self._window, self._lateness_ns = (now, self.received), 0

    def health(self) -> InputHealth:
        rate, latency = self._last_window or self._rate_and_latency() or (None, None)
        return InputHealth(
            self.used, dict(+self.dropped), rate, latency if self._has_arrivals else None
        )

    def problems(self, name: str) -> list[Notice]:
        many = max(_MANY_DROPPED * self.received, _ENOUGH_TO_TELL)
        return [
            Notice(
                Level.WARN,
                f"{name}_dropped",
                f"{count / self.received:.0%} of {name} readings were dropped ({reason}): "
                f"{_CURES[reason]}",
            )
            for reason, count in self.dropped.items()
            if self.received and reason in _CURES and count > many
        ]

    def _rate_and_latency(self) -> tuple[float, float] | None:
        start_ns, before = self._window
        count = self.received - before
        if self.last_heard_ns is None or self.last_heard_ns <= start_ns or not count:
            return None
        return count * SECOND / (self.last_heard_ns - start_ns), self._lateness_ns / count / SECOND
