"""Seconds from the start of a recording."""

from kf_fusion.fusion.readings import SECOND

_SAME_CLOCK_NS = 2 * SECOND  # a stamp further than this from its arrival is on another clock
_SILENCE_NS = 5 * SECOND  # with no reading of any input
_LONGEST_PAUSE_NS = 86_400 * SECOND  # a longer one is a clock being set, as from 1970 to today


class RunClock:
    """It follows the times of arrival, but never goes back, and leaves out a leap of the clock."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self.arrival_ns = 0  # of the newest reading
        self.leaps: list[tuple[float, float]] = []  # when, and by how many seconds
        self.silences: list[tuple[float, float]] = []  # when, and for how many
        self._start_ns = 0
        self._has_started = False

    def advance(self, arrival_ns: int) -> None:
        step_ns = arrival_ns - self.arrival_ns
        if not self._has_started:
            self._start_ns, self._has_started = arrival_ns, True
        elif not -_SAME_CLOCK_NS < step_ns < _LONGEST_PAUSE_NS:
            self._start_ns += step_ns
            self.leaps.append((self.now_s, step_ns / SECOND))
        elif step_ns < 0:
            return
        elif step_ns > _SILENCE_NS:
            self.silences.append((self.now_s, step_ns / SECOND))
        self.arrival_ns = arrival_ns
        self.now_s = (arrival_ns - self._start_ns) / SECOND

    def time_of(self, stamp_ns: int) -> float:
        """When something that has just come was measured; or now, if its stamp cannot tell."""
        if abs(stamp_ns - self.arrival_ns) < _SAME_CLOCK_NS:
            return (stamp_ns - self._start_ns) / SECOND
        return self.now_s
