"""All that the report shows of a run, gathered as it goes."""

import math
from collections import defaultdict
from collections.abc import Iterator

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.estimate import FixOutcome
from kf_fusion.fusion.readings import (
    SECOND,
    Fix,
    Imu,
    MagneticField,
    Position,
    Pressure,
    Reading,
    StaticTransform,
)
from kf_fusion.fusion.tracking.observer import Observer, Residual
from kf_fusion.offline.report.curves import Curves
from kf_fusion.offline.report.timeline import Timeline
from kf_fusion.offline.report.track import Track
from kf_fusion.offline.run_clock import RunClock

_HEALTH_STEP_S = 0.25
_LEARNT_STEP_S = 1.0
_AXES = ("x", "y", "z")


class InputHistory:
    """Curves by their labels, which hold their units."""

    def __init__(self) -> None:
        self.innovations: dict[str, Curves] = defaultdict(lambda: Curves("used", "rejected", "σ"))
        self.learnt: dict[str, Curves] = defaultdict(lambda: Curves("estimate", "σ"))
        self.readings: dict[str, Curves] = {}
        self.steps, self.latency = Curves("step"), Curves("latency")
        self.last_stamp_ns: int | None = None


class History(Observer):
    """Times are those of the clock that it is given."""

    def __init__(self, clock: RunClock) -> None:
        self.clock = clock
        self.timeline, self.track = Timeline(), Track()
        self.inputs: dict[str, InputHistory] = defaultdict(InputHistory)
        self._health_s = self._learnt_s = -math.inf  # when they were last taken

    def add_reading(self, name: str, reading: Reading, arrival_ns: int) -> None:
        assert not isinstance(reading, StaticTransform)
        seen, stamp_ns = self.inputs[name], reading.stamp_ns or arrival_ns
        if seen.last_stamp_ns is not None:
            seen.steps.add(self.clock.now_s, (stamp_ns - seen.last_stamp_ns) / SECOND)
        seen.last_stamp_ns = stamp_ns
        self.timeline.hear(self.clock.now_s, name)
        seen.latency.add(self.clock.now_s, (arrival_ns - stamp_ns) / SECOND)
        t = self.clock.time_of(stamp_ns)
        for label, names, values in _shown_of(reading):
            if label not in seen.readings:
                seen.readings[label] = Curves(*names)
            seen.readings[label].add(t, *values)

    def watch_silence(self, engine: Engine) -> None:
        """Before a reading is fed: how things stood since the last, as the node would have seen."""
        wait_s = 2 * _HEALTH_STEP_S
        while -math.inf < (t := self._health_s + wait_s) < self.clock.now_s:
            then_ns = self.clock.arrival_ns - round((self.clock.now_s - t) * SECOND)
            self.timeline.add_health(t, engine.health(then_ns))
            wait_s *= 1.5

    def watch_health(self, engine: Engine, is_last: bool = False) -> None:
        """After a reading is fed."""
        t = self.clock.now_s
        if t < self._health_s + _HEALTH_STEP_S and not is_last:
            return
        self._health_s, health = t, engine.health(self.clock.arrival_ns)
        self.timeline.add_health(t, health)
        if t >= self._learnt_s + _LEARNT_STEP_S or is_last:
            self._learnt_s = t
            for name, source in health.inputs.items():
                for label, (value, sigma) in source.learnt.items():
                    self.inputs[name].learnt[label].add(t, value, sigma)

    def on_transition(self, origin: str, cause: str, end: str) -> None:
        self.timeline.add_mode(self.clock.now_s, end)

    def on_fix(self, outcome: FixOutcome) -> None:
        self.track.add_fix(self.clock.time_of(outcome.stamp_ns), outcome)

    def on_innovation(self, residual: Residual) -> None:
        t, seen = self.clock.time_of(residual.stamp_ns), self.inputs[residual.input_name]
        parts = zip(residual.labels, residual.values, residual.sigmas, strict=True)
        for label, value, sigma in parts:
            used, rejected = (value, math.nan) if residual.used else (math.nan, value)
            seen.innovations[label].add(t, used, rejected, sigma)
        if not residual.used:
            self.timeline.add_rejection(self.clock.now_s, residual.input_name)


def _shown_of(reading: Reading) -> Iterator[tuple[str, tuple[str, ...], tuple[float, ...]]]:
    """What a reading says that no innovation shows: a label, and the names and values under it."""
    if isinstance(reading, Imu):
        if reading.acceleration is not None:
            yield "acceleration (m/s²)", _AXES, reading.acceleration
        if reading.angular_rate is not None:
            yield "angular rate (rad/s)", _AXES, reading.angular_rate
    elif isinstance(reading, MagneticField):
        yield "field (µT)", _AXES, tuple(tesla * 1e6 for tesla in reading.field)
    elif isinstance(reading, Pressure):
        yield "pressure (hPa)", ("pressure",), (reading.pascals / 100,)
    elif isinstance(reading, Fix | Position) and reading.covariance is not None:
        east, north, up = (math.sqrt(abs(variance)) for variance in reading.covariance[::4])
        yield "claimed σ (m)", ("east", "north", "up"), (east, north, up)
