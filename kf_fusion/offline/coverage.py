"""How much of a recording the output covers, and where it has gaps."""

from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from kf_fusion.fusion.health import Level, Notice
from kf_fusion.offline.run_clock import RunClock

_PAUSE_S = 1.0  # shorter steps between rows are only counted
_LONG_GAP_S = 10.0  # a filter takes less to start, and sensors seldom stop further apart
_LONG_GAP_STEPS = 5  # so that the usual step of a slow output is no gap
_LITTLE = 0.5  # a share of the recording


class Gap(NamedTuple):
    """A stretch with no output."""

    start_s: float
    end_s: float

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


class Coverage:
    def __init__(self, clock: RunClock) -> None:
        self._clock = clock
        self._rows = 0
        self._last_s = 0.0
        self._wait = Gap(0.0, 0.0)  # for the first row
        self._pauses: list[Gap] = []

    @property
    def duration_s(self) -> float:
        """From the first row to the last."""
        return self._last_s - self._wait.end_s

    def add_row(self) -> None:
        clock = self._clock
        if not self._rows:
            self._wait = self._since_last_row()
        elif clock.now_s - self._last_s > _PAUSE_S:
            self._pauses.append(self._since_last_row())
        self._rows += 1
        self._last_s = clock.now_s

    def gaps(self) -> list[Gap]:
        """The long ones, those before the first row and after the last included."""
        is_slow = len(self._pauses) > max(self._rows / 2, _LONG_GAP_STEPS)
        usual_s = median(pause.length_s for pause in self._pauses) if is_slow else 0.0
        long_s = max(_LONG_GAP_S, _LONG_GAP_STEPS * usual_s)
        stretches = (self._wait, *self._pauses, self._since_last_row())
        return [gap for gap in stretches if gap.length_s > long_s]

    def notices(self) -> Iterator[tuple[Notice, float]]:
        """What to say once the recording has ended, each with the time that it is about."""
        gaps, total_s = self.gaps(), self._clock.now_s
        covered_s = total_s - sum(gap.length_s for gap in gaps)
        if covered_s < _LITTLE * total_s:
            text = (
                f"the output covers only {covered_s:.0f} s of the recording's {total_s:.0f} s "
                f"({covered_s / total_s:.0%}). It {self._account(gaps)}"
            )
            yield Notice(Level.WARN, "output_coverage", text), _longest(gaps).start_s
        elif later := [gap for gap in gaps if gap is not self._wait]:
            text = f"the output {self._account(later)}"
            yield Notice(Level.WARN, "output_gap", text), _longest(later).start_s
        elif gaps:
            text = f"the output starts {self._wait.end_s:.0f} s into the recording"
            yield Notice(Level.OK, "output_late", text), self._wait.end_s

    def _since_last_row(self) -> Gap:
        return Gap(self._last_s, self._clock.now_s)

    def _account(self, gaps: list[Gap]) -> str:
        gap = _longest(gaps)
        if gap is self._wait:
            what = f"starts at {gap.end_s:.0f} s"
        elif gap.start_s == self._last_s:
            what = f"stops at {gap.start_s:.0f} s, {gap.length_s:.0f} s before the end"
        else:
            what = f"has a gap of {gap.length_s:.0f} s, from {gap.start_s:.0f} s"
        if len(gaps) > 1:
            what += f" (the longest of {len(gaps)} stretches with no output)"
        silences = (s for start_s, s in self._clock.silences if gap.start_s <= start_s < gap.end_s)
        if sum(silences) > gap.length_s / 2:
            return f"{what}: nothing was recorded then, or the clock was set forward"
        return f"{what}, though readings were arriving: --report shows what became of them"


def _longest(gaps: list[Gap]) -> Gap:
    return max(gaps, key=lambda gap: gap.length_s)
