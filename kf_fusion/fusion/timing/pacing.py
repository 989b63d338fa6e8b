"""Taking the jitter out of fixes that were stamped on arrival.

A receiver measures at an even pace, and a fix can only arrive late. So the earliest arrivals show
the pace. The stamps are changed only once the positions have shown that it suits them better.
Jitter that the arrivals do not share is no delay, and is left for the filter to average.
"""

from collections import deque
from typing import NamedTuple

_LEAST_JITTER_NS = 2_000_000
_FIXES_FOR_PERIOD, _FIXES_FOR_PHASE = 300, 20
_EARLY_SHARE = 0.15  # of the period, by which a fix may come before it is expected
_LEAST_DELAY_SHARE = 0.3  # of the delay that varies
_LONGEST_GAP = 20  # periods
_MEMORY = 30  # fixes
_CLEAR_RATIO = 3.0  # of the roughness of the velocity, by one kind of stamp and by the other


class _Point(NamedTuple):
    stamps_ns: tuple[int, int]  # as given, and evened out
    place: complex
    velocities: tuple[complex, ...]  # since the one before, by each kind of stamp


class Pacing:
    def __init__(self) -> None:
        self._is_evening = False
        self._delay_ns = 0.0  # that evening takes out, on average
        self._arrivals: deque[tuple[int, int]] = deque(maxlen=_FIXES_FOR_PERIOD)  # epoch, stamp
        self._last: _Point | None = None
        self._interval_ns = self._arrival_interval_ns = self._lateness_ns = 0
        self._shared_jitter_ns = 0.0  # above zero if the arrivals jitter as the stamps do
        self._roughness = [0.0, 0.0]

    @property
    def doubt_ns(self) -> float:
        """Even the earliest arrival is late, by too little for the filter to be sure of it."""
        return _LEAST_DELAY_SHARE * self._delay_ns * self._is_evening

    def stamp(self, stamp_ns: int, place: complex, lateness_ns: int = 0) -> int:
        """The stamp to use. `place` may be in any unit. `lateness_ns` is from stamp to arrival."""
        last = self._last
        interval_ns = stamp_ns - last.stamps_ns[0] if last else 0
        is_steady = abs(interval_ns - self._interval_ns) < _LEAST_JITTER_NS
        self._compare_with_arrivals(interval_ns, lateness_ns)
        if last is None or interval_ns <= 0 or (is_steady and not self._arrivals):
            self._arrivals.clear()
            self._last = _Point((stamp_ns, stamp_ns), place, ())
            return stamp_ns
        stamps_ns = stamp_ns, max(self._evened(stamp_ns, last.stamps_ns[1]), last.stamps_ns[1] + 1)
        pairs = zip(stamps_ns, last.stamps_ns, strict=True)
        velocities = tuple((place - last.place) / (now - then) for now, then in pairs)
        self._last = _Point(stamps_ns, place, velocities)
        if last.velocities and len(self._arrivals) > _FIXES_FOR_PHASE:
            self._weigh(velocities, last.velocities)
        self._delay_ns += (stamp_ns - stamps_ns[1] - self._delay_ns) / _MEMORY
        return stamps_ns[1] if self._is_evening else stamp_ns

    def _compare_with_arrivals(self, interval_ns: int, lateness_ns: int) -> None:
        arrival_interval_ns = interval_ns + lateness_ns - self._lateness_ns
        of_stamps = abs(interval_ns - self._interval_ns)
        of_arrivals = abs(arrival_interval_ns - self._arrival_interval_ns)
        self._shared_jitter_ns += (of_arrivals - of_stamps / 2 - self._shared_jitter_ns) / _MEMORY
        self._interval_ns, self._arrival_interval_ns = interval_ns, arrival_interval_ns
        self._lateness_ns = lateness_ns

    def _evened(self, stamp_ns: int, last_ns: int) -> int:
        arrivals = self._arrivals
        if len(arrivals) < _FIXES_FOR_PHASE:
            arrivals.append((len(arrivals), stamp_ns))
            return stamp_ns
        (first_epoch, first_ns), (epoch, newest_ns) = arrivals[0], arrivals[-1]
        period_ns = (newest_ns - first_ns) / (epoch - first_epoch)
        periods = max(int((stamp_ns - last_ns) / period_ns + _EARLY_SHARE), 1)
        if periods > _LONGEST_GAP or (len(arrivals) == _FIXES_FOR_PERIOD and not self._is_evening):
            arrivals.clear()
            return stamp_ns
        arrivals.append((epoch := epoch + periods, stamp_ns))
        recent = (arrivals[-1 - back] for back in range(_FIXES_FOR_PHASE))
        return min(then_ns + round((epoch - then) * period_ns) for then, then_ns in recent)

    def _weigh(self, velocities: tuple[complex, ...], before: tuple[complex, ...]) -> None:
        for kind, (now, then) in enumerate(zip(velocities, before, strict=True)):
            self._roughness[kind] += (abs(now - then) - self._roughness[kind]) / _MEMORY
        as_given, evened = self._roughness
        if self._is_evening:
            self._is_evening = evened < _CLEAR_RATIO / 2 * as_given
        else:
            self._is_evening = as_given > _CLEAR_RATIO * evened and self._shared_jitter_ns > 0
