"""One unbroken track: its sources, its filters, and the account of each measurement."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from kf_fusion.fusion.estimate import FixOutcome
from kf_fusion.fusion.frames import Frames, MapFrame
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.health.record import Record
from kf_fusion.fusion.navigation.known import Known
from kf_fusion.fusion.navigation.modes import Cause
from kf_fusion.fusion.navigation.navigator import Navigator
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources import SOURCES
from kf_fusion.fusion.sources.gps_position import fix_outcome
from kf_fusion.fusion.sources.measurement import Measurement, PositionMeasurement
from kf_fusion.fusion.sources.odometry import Odometry
from kf_fusion.fusion.sources.source import Outcome, Source
from kf_fusion.fusion.tracking.observer import Observer, Residual
from kf_fusion.models.measurements import Shows

_FIXES_TO_AWAIT_TF = 15


class Lasting(NamedTuple):
    """What outlives a track."""

    frames: Frames
    records: Mapping[str, Record]
    notices: Notices
    observer: Observer
    fix_listeners: Sequence[Callable[[FixOutcome], None]]
    count_reset: Callable[[str], None]


class Track:
    def __init__(
        self, settings: Settings, map_frame: MapFrame, known: Known, lasting: Lasting
    ) -> None:
        self._frames, records, notices, self._observer, self._fix_listeners, self._count_reset = (
            lasting
        )
        kinds = {kind.kind: kind for kind in SOURCES}
        named = {name: kinds[kind] for name, kind, _ in settings.named_inputs()}
        self.sources = {
            name: kind(name, settings.of_input(name), notices, records[name], map_frame)
            for name, kind in (kinds | named).items()
        }
        sources, mounting = list(self.sources.values()), self._frames.mounting()
        self.navigator = Navigator(
            settings, mounting, map_frame, sources, known, notices, self._observer
        )
        self.map = map_frame
        self.clock_step_ns = 0  # added to the stamps that listeners are given
        self._is_watched = type(self._observer).on_innovation is not Observer.on_innovation
        self.remount()

    def measure(self, source: Source, reading: Any, stamp_ns: int) -> None:
        measured = source.measure(reading, stamp_ns, self.navigator.view())
        if source.standing.has_misled:
            # Keep nothing of what it has told the filters.
            source.standing.has_misled = False
            self.account(self.navigator.change(Cause.MISLED))
        if isinstance(measured, str):
            source.record.dropped[measured] += 1
        elif measured:
            self._apply(source, measured)

    def account(self, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            source, measurement, judgement, _, _ = outcome
            source.account(outcome, self.navigator.view())
            if source.standing.overrules:
                source.standing.overrules = False
                self.navigator.supervisor.change(_why_astray(source))
            if self._is_watched:
                self._show(outcome)
            if not isinstance(measurement, PositionMeasurement):
                continue
            if moved := judgement and judgement.moved:
                self._count_reset(
                    f"the fixes stayed {moved:.1f} m away, so the estimate has moved to them"
                )
            if self._is_the_receiver(source) and (fix := fix_outcome(outcome, self.clock_step_ns)):
                for listener in self._fix_listeners:
                    listener(fix)
            if source.record.used == _FIXES_TO_AWAIT_TF:
                self._frames.state_assumptions()

    def remount(self) -> bool:
        """Take up what the frames now say. True if the IMU or the antenna has moved."""
        for name, source in self.sources.items():
            source.mounting = self._frames.in_base(name)
        choice, mounting = self.navigator.choice, self._frames.mounting()
        if has_moved := mounting != choice.mounting:
            choice.remount(mounting)
            self.navigator.supervisor.change(Cause.REMOUNTED)
        return has_moved

    def retune(self, settings: Settings) -> None:
        for name, source in self.sources.items():
            source.settings = settings.of_input(name)
        self.navigator.choice.retune(settings)

    def flush(self) -> None:
        """Account for the readings that were still waiting."""
        for source in self.sources.values():
            self._apply(source, source.flush(self.navigator.view()))
        self.account(self.navigator.abandon_pending())

    def _apply(self, source: Source, measurements: Iterable[Measurement]) -> None:
        for measurement in measurements:
            if isinstance(measurement, PositionMeasurement) and measurement.is_relocation:
                self._count_reset("the fixes have moved kilometres away, and stayed there")
            self.account(self.navigator.apply(source, measurement))

    def _is_the_receiver(self, source: Source) -> bool:
        """Whether listeners hear of its fixes: the standard one's, or those in their place."""
        if not self._fix_listeners or source.name == "gps":
            return bool(self._fix_listeners)
        witnesses = self.navigator.witnesses
        return source.name == witnesses.lead and "gps" not in witnesses.agreeing(Shows.PLACE)

    def _show(self, outcome: Outcome) -> None:
        source, measurement, judgement, _, offset_ns = outcome
        if measurement and judgement and (innovation := judgement.innovation):
            values, sigmas = innovation.y.tolist(), (innovation.S.diagonal() ** 0.5).tolist()
            stamp_ns = measurement.stamp_ns + offset_ns + self.clock_step_ns
            labels = measurement.labels[: len(values)]
            self._observer.on_innovation(
                Residual(
                    source.name, stamp_ns, labels, tuple(values), tuple(sigmas), judgement.used
                )
            )


def _why_astray(source: Source) -> Cause:
    if not isinstance(source, Odometry):
        return Cause.PLACE_LOST
    return Cause.ODOMETRY_DENIED if source.standing.is_stopped else Cause.ODOMETRY_OVERRULES
