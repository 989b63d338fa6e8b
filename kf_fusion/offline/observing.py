"""One pass of the engine over a recording, with the notes that a sensor check needs."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.estimate import FixOutcome
from kf_fusion.fusion.health import Notice
from kf_fusion.fusion.health.notices import WITHDRAWN
from kf_fusion.fusion.readings import SECOND, Fix, Imu, Position, StaticTransform
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources import INPUT_OF, SOURCES
from kf_fusion.fusion.tracking.observer import Observer
from kf_fusion.models.rotations import ZERO
from kf_fusion.offline.ending import Ending
from kf_fusion.offline.run_clock import RunClock
from kf_fusion.recordings.recording import Arrival

_MOST_ROWS = 50_000
_ON_GPS_CLOCK = {source.kind for source in SOURCES if source.on_gps_clock}


class Rows:
    """An evenly thinned table, so that memory does not grow with the recording."""

    def __init__(self) -> None:
        self._rows: list[Any] = []
        self._seen, self._stride = 0, 1

    def add(self, *row: float) -> None:
        if self._seen % self._stride == 0:
            self._rows.append(row)
            if len(self._rows) == _MOST_ROWS:
                self._rows, self._stride = self._rows[::2], self._stride * 2
        self._seen += 1

    def table(self, columns: int) -> Array:
        return np.array(self._rows, dtype=float).reshape(-1, columns)


class Timing:
    """The stamps of one input."""

    def __init__(self) -> None:
        self.count = 0
        self.steps_ms: Counter[int] = Counter()
        self.latencies = Rows()
        self._first_ns = self._last_ns = 0

    def add(self, stamp_ns: int, arrival_ns: int) -> None:
        if self.count:
            self.steps_ms[(stamp_ns - self._last_ns) // 1_000_000] += 1
        else:
            self._first_ns = arrival_ns
        self.count, self._last_ns = self.count + 1, stamp_ns
        self.span_s = (arrival_ns - self._first_ns) / SECOND
        self.latencies.add((arrival_ns - stamp_ns) / SECOND)

    @property
    def latency_s(self) -> float:
        return float(np.median(self.latencies.table(1)))

    def gaps(self) -> tuple[int, float]:
        """How many steps were over five usual ones and a quarter second, and the longest step."""
        steps = sorted(self.steps_ms) or [0]
        reached = np.cumsum([self.steps_ms[step] for step in steps])
        usual = steps[int(np.searchsorted(reached, reached[-1] / 2))]
        count = sum(self.steps_ms[step] for step in steps if step > max(5 * usual, 250))
        return count, steps[-1] / 1000


class Observation(Observer):
    """What the engine said of a recording, and what it does not keep."""

    def __init__(self, readings: Iterable[Arrival], settings: Settings) -> None:
        self.settings = settings
        self.timings: dict[str, Timing] = defaultdict(Timing)
        self.notices: dict[str, Notice] = {}  # the first of each kind, unless it was withdrawn
        self.repeats = 0  # IMU samples with the values of the one before
        self.has_covariance = self.has_orientation = False
        self.fixes = Rows()  # east, north, up, horizontal sigma, vertical sigma, NIS
        self.seconds = Rows()  # mean acceleration and rate of each second, and the rate's spread
        self.motion = Rows()  # forward speed, leftward speed and yaw rate, once heading is known
        self._second: list[Imu] = []
        self.kinds = {kind: kind for kind in INPUT_OF.values()}
        self.kinds |= {name: kind for name, kind, _ in settings.named_inputs()}
        offsets_ns = {
            name: round(settings.of_input(name).clock_offset * SECOND) * (kind in _ON_GPS_CLOCK)
            for name, kind in self.kinds.items()
        }
        engine = Engine(settings.changed({"output_rate": 5}), self._note, observer=self)
        clock, ending = RunClock(), Ending()
        for arrival_ns, reading, input_name in readings:
            if not isinstance(reading, StaticTransform):
                name = input_name or INPUT_OF[type(reading)]
                self.timings[name].add(reading.stamp_ns + offsets_ns[name], arrival_ns)
                clock.advance(arrival_ns)
                ending.heard_s[name] = clock.now_s
            if isinstance(reading, Imu):
                self._note_imu(reading)
            elif isinstance(reading, Fix | Position) and reading.covariance is not None:
                self.has_covariance |= reading.covariance[0] > 0 and not input_name
            estimate = engine.feed(reading, arrival_ns, input_name)
            if estimate and estimate.heading_known:
                self.motion.add(*estimate.body_velocity[:2], estimate.angular_rate[2])
        engine.finish()
        self.health, self.datum = engine.health(), engine.datum
        # A problem that still holds has been restated with better figures since it was first told.
        problems = ending.problems(self.health, clock.now_s)
        self.notices.update((problem.key, problem) for problem in problems)

    def _note(self, notice: Notice) -> None:
        if notice.key.endswith(WITHDRAWN):
            self.notices.pop(notice.key.removesuffix(WITHDRAWN), None)
        else:
            self.notices.setdefault(notice.key, notice)

    def on_fix(self, fix: FixOutcome) -> None:
        self.fixes.add(*fix.position, (fix.sigma[0] + fix.sigma[1]) / 2, fix.sigma[2], fix.nis)

    def _note_imu(self, sample: Imu) -> None:
        second = self._second
        self.has_orientation |= sample.orientation is not None and any(sample.orientation[:3])
        self.repeats += bool(second) and sample[1:3] == second[-1][1:3]
        if second and (len(second) > 9999 or abs(sample.stamp_ns - second[0].stamp_ns) >= SECOND):
            values = np.array(
                [(*(s.acceleration or ZERO), *(s.angular_rate or ZERO)) for s in second]
            )
            if np.abs(values).max() < 1e6:
                self.seconds.add(*values.mean(axis=0), values[:, 3:].std(axis=0).max())
            second.clear()
        second.append(sample)
