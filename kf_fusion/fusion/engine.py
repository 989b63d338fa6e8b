"""The engine: readings in, estimates out. It imports no ROS and reads no clock."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kf_fusion.fusion import diagnosis
from kf_fusion.fusion.estimate import Estimate, FixOutcome
from kf_fusion.fusion.frames import Datum, Frames
from kf_fusion.fusion.frames.given_pose import as_fixes
from kf_fusion.fusion.health import Health, Level, Notice, Notices
from kf_fusion.fusion.health.record import Record
from kf_fusion.fusion.local import LocalOdometry
from kf_fusion.fusion.navigation.known import Known
from kf_fusion.fusion.navigation.modes import Cause
from kf_fusion.fusion.navigation.navigator import Navigator
from kf_fusion.fusion.planar import levelled
from kf_fusion.fusion.readings import SECOND, Reading, StaticTransform
from kf_fusion.fusion.settings import SettingError, Settings
from kf_fusion.fusion.sources import SOURCES
from kf_fusion.fusion.sources.gps_position import GpsPosition, fix_outcome
from kf_fusion.fusion.sources.source import Outcome, PositionMeasurement, Source
from kf_fusion.fusion.timing.clock import Clock, Refusal
from kf_fusion.fusion.timing.holding import Held, Holding
from kf_fusion.fusion.timing.schedule import OutputSchedule
from kf_fusion.fusion.timing.stand_in import ImuSilence
from kf_fusion.fusion.tracking.observer import Observer
from kf_fusion.fusion.tracking.readout import Readout
from kf_fusion.fusion.tracking.tracker import Tracker
from kf_fusion.models.rotations import IDENTITY, ZERO, Quaternion, Vector

_FIXES_TO_AWAIT_TF = 15
_LONGEST_PAUSE_NS = 2 * SECOND  # of the output, so that its stamps go on rising
_SMALL_STEP_NS = 10 * SECOND  # of the clock: in less, no vehicle is switched off and moved


class Engine:
    """Feed it readings as they arrive, from one thread.

    `on_notice` is told of each choice, warning and reset; `on_fix` of how each fix was judged.
    `observer` is for this package's own tools.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        on_notice: Callable[[Notice], None] | None = None,
        on_fix: Callable[[FixOutcome], None] | None = None,
        observer: Observer | None = None,
    ) -> None:
        self._settings = settings = settings or Settings()
        self._notices, self._observer = Notices(on_notice), observer or Observer()
        self._fix_listeners = [f for f in (on_fix, observer.on_fix if observer else None) if f]
        self._records: dict[str, Record] = defaultdict(Record)
        self._frames = Frames(settings, self._notices)
        self._datum_is_chosen = bool(settings.datum)
        self._holding, self._imu_silence, self._local = Holding(), ImuSilence(), LocalOdometry()
        self._resets = self._gps_offset_ns = 0
        self._step_ns = 0  # by which the clock has been set. Inside, time runs on without it
        self._start_track(Datum(*settings.datum) if settings.datum else None)
        self._start_time()

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def datum(self) -> Datum | None:
        """The origin of the map frame, once there is one."""
        return self._gps.datum

    def feed(self, reading: Reading, arrival_ns: int | None = None) -> Estimate | None:
        """Take one reading, and give the estimate that is due, if one is.

        The time of arrival is optional. It stands in for a zero stamp, and measures latency.
        """
        if isinstance(reading, StaticTransform):
            self._frames.add(reading)
            self._remount()
            return None
        source = self._source_of[type(reading)]
        if not (stamp_ns := reading.stamp_ns) and arrival_ns is not None:
            reading, stamp_ns = self._restamped(source, reading, arrival_ns), arrival_ns
        if self._step_ns:
            reading, arrival_ns = _moved(reading, arrival_ns, -self._step_ns)
            stamp_ns -= self._step_ns
        source.record.hear(stamp_ns, arrival_ns)
        try:
            checked = source.check(reading)
            if isinstance(checked, str):
                source.record.dropped[checked] += 1
                return None
            stood_in_ns = self._stand_in(source, checked) if source.needs_no_map else None
            now_ns = self._fuse(source, checked, arrival_ns)
            if now_ns is None and (now_ns := stood_in_ns) is None:
                return None
            if now_ns >= self._local.due_ns:
                self._follow_locally(now_ns)
            if now_ns >= self._schedule.due_ns:
                return self._estimate(now_ns)
        except (ArithmeticError, np.linalg.LinAlgError):
            self._reset(
                "the readings drove the filter out of numerical range", Level.WARN, self.datum
            )
        return None

    def local(self) -> Estimate | None:
        """The base in odom as of the newest reading, from before the first fix. It never jumps."""
        now_ns = self._clock.now_ns
        if now_ns is not None and now_ns != self._local.stamp_ns:
            self._follow_locally(now_ns)
        if (estimate := self._local.estimate(self._step_ns)) and self._settings.planar:
            return levelled(estimate)
        return estimate

    def health(self, now_ns: int | None = None) -> Health:
        """How things stand. Given the time on the clock of arrivals, it notices silence too."""
        parts = self._sources, self._navigator, self._clock, self._notices
        now_ns = None if now_ns is None else now_ns - self._step_ns
        return diagnosis.health(*parts, self._resets, now_ns)

    def finish(self) -> None:
        """The recording has ended: account for the readings that were still waiting."""
        self._holding.drop()
        self._flush()
        self._navigator.stop_awaiting_imu()
        self._frames.state_assumptions()

    def reset(self) -> None:
        """Forget the track and all that was learnt. The datum stays."""
        self._reset("asked for", Level.OK, self.datum)

    def set_datum(self, datum: Datum) -> None:
        """Move the map frame. The track starts again in it."""
        self.settings.changed({"datum": (datum.latitude, datum.longitude, datum.altitude)})
        self._datum_is_chosen = True
        self._reset("a new datum", Level.OK, datum)

    def set_pose(self, position: Vector, orientation: Quaternion, covariance: ArrayLike) -> None:
        """Put the base at a pose in the map frame, with the 6×6 covariance of ROS poses."""
        fixes = as_fixes(
            position, orientation, covariance, self._navigator.mounting.antenna_position
        )
        if fixes is None or self._clock.now_ns is None:
            self._notices.announce(
                "set_pose",
                "set_pose is ignored: it needs finite values, a unit quaternion, and a sensor that "
                "is already publishing",
                Level.WARN,
            )
            return
        self._navigator.set_pose(self._clock.now_ns, *fixes)
        self._count_reset("a pose was set", Level.OK)

    def update_settings(self, settings: Settings) -> None:
        """Change noise settings or the output rate, keeping the state."""
        for name, spec in settings.specs().items():
            if not spec.live and getattr(settings, name) != getattr(self.settings, name):
                raise SettingError(f"{name} cannot change while running: set it and restart")
        self._settings = settings
        for source in self._sources.values():
            source.settings = settings
        self._schedule.hurry()
        self._navigator.retune(settings)

    def count_dropped(self, input_name: str, reason: str, count: int = 1) -> None:
        """Account for readings that a front end could not pass on."""
        self._sources[input_name].record.dropped[reason] += count

    def _fuse(self, source: Source, reading: Any, arrival_ns: int | None) -> int | None:
        """Place a sound reading in time, measure, apply and account. The new time, if any."""
        clock, navigator = self._clock, self._navigator
        if source is self._imu and navigator.is_on_wheels and self._imu_silence.outlasts(reading):
            source.record.dropped["too far apart"] += 1
            return None
        stamp_ns = clock.place(source.name, reading.stamp_ns, arrival_ns)
        if isinstance(stamp_ns, Refusal):
            self._holding.add(Held(reading, arrival_ns, stamp_ns, source.record))
            if stamp_ns is Refusal.CLOCK_SET:
                return self._follow_clock()
            return self._start_next_loop() if stamp_ns is Refusal.TIME_RESTARTED else None
        if clock.imu_leads is not navigator.supervisor.imu_leads:
            navigator.supervisor.lead(clock.imu_leads)
        if source.is_mounted and reading.frame_id != self._frames.sensor_frames.get(source.name):
            self._frames.sensor_frames[source.name] = reading.frame_id
            self._remount()
        if source is self._imu:
            source.record.used += 1
            self._imu_silence.end(reading)
            outcomes = navigator.predict(reading, source.record.received)
        else:
            outcomes = self._measure_and_apply(source, reading, stamp_ns)
        if outcomes:
            self._account(outcomes)

        if source is not (self._imu if clock.imu_leads else self._gps):
            return None
        if self._holding.held:
            self._holding.drop()
        if clock.imu_leads:
            return stamp_ns
        is_early = self._schedule.awaits_imu(stamp_ns, arrival_ns)
        return None if is_early else stamp_ns + navigator.clock_offset_ns

    def _measure_and_apply(self, source: Source, reading: Any, stamp_ns: int) -> list[Outcome]:
        navigator = self._navigator
        if self._clock.gps_offset_ns != self._gps_offset_ns:
            self._gps_offset_ns = self._clock.gps_offset_ns
            navigator.supervisor.change(Cause.GPS_CLOCK_MOVED)
        measurement = source.measure(reading, stamp_ns, navigator.view())
        if isinstance(measurement, str):
            source.record.dropped[measurement] += 1
        elif measurement:
            if isinstance(measurement, PositionMeasurement) and measurement.is_relocation:
                self._count_reset("the fixes have moved kilometres away, and stayed there")
            return navigator.apply(source, measurement)
        return []

    def _account(self, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            outcome.source.account(outcome)
            if outcome.source.has_misled:
                self._start_without(outcome.source)
            if outcome.source is not self._gps:
                continue
            if moved := outcome.judgement and outcome.judgement.moved:
                self._count_reset(
                    f"the fixes stayed {moved:.1f} m away, so the estimate has moved to them"
                )
            self._show_fix(outcome)
            if self._fix_listeners and (fix := fix_outcome(outcome, self._step_ns)):
                for listener in self._fix_listeners:
                    listener(fix)
            if self._gps.record.used == _FIXES_TO_AWAIT_TF:
                self._frames.state_assumptions()

    def _show_fix(self, outcome: Outcome) -> None:
        _, position, judgement, alone, _ = outcome
        assert isinstance(position, PositionMeasurement) and judgement and alone
        for source in self._sources.values():
            source.see_fix(position.stamp_ns, position.fix, judgement.used)
            if source.has_misled:
                self._start_without(source)

    def _start_without(self, source: Source) -> None:
        """Keep nothing of what a source has told the filters."""
        source.has_misled = False
        self._account(self._navigator.change(Cause.MISLED))

    def _stand_in(self, source: Source, reading: Any) -> int | None:
        """Drive the filter by odometry, if the IMU has been silent through its last readings."""
        made_up = source.stand_in(reading)
        if made_up is None or not self._navigator.takes_stand_in:
            return None
        sample, scale_sigma = made_up
        if not self._imu_silence.has_lasted(sample.stamp_ns):
            return None
        stamp_ns = self._clock.lead(source.name, sample.stamp_ns)
        if stamp_ns is Refusal.TIME_RESTARTED:
            self._start_over()
        elif stamp_ns is Refusal.CLOCK_SET:
            self._follow_clock()
        if isinstance(stamp_ns, Refusal):
            return None
        sample = sample._replace(stamp_ns=stamp_ns)
        self._navigator.supervisor.lead(True)
        self._account(self._navigator.predict_on_wheels(sample, scale_sigma))
        return stamp_ns

    def _follow_locally(self, now_ns: int) -> None:
        local, imu, sample = self._local, self._navigator.imu, self._imu_silence.sample
        has_followed = local.follow(now_ns, imu, self._sources.values(), sample)
        if not has_followed and (found := self._readout(now_ns)):
            tracker, readout = found
            local.follow_estimate(readout.estimate(tracker.locate(readout.filter_stamp_ns)))

    def _readout(self, stamp_ns: int) -> tuple[Tracker, Readout] | None:
        return self._navigator.readout(stamp_ns, self._gps.datum, self._gps.height)

    def _remount(self) -> None:
        for name, source in self._sources.items():
            source.mounting = self._frames.in_base(name) or (ZERO, IDENTITY)
        self._navigator.remount(self._frames.mounting())

    def _estimate(self, stamp_ns: int) -> Estimate | None:
        found = self._readout(stamp_ns)
        if found is None:
            return None
        tracker, readout = found
        kinematics = tracker.locate(readout.filter_stamp_ns)
        if not math.isfinite(sum(kinematics.position) + kinematics.covariance.item(0)):
            raise FloatingPointError
        if self._step_ns:
            readout = readout._replace(stamp_ns=stamp_ns + self._step_ns)
        self._observer.on_estimate(tracker, readout)
        self._schedule.published(stamp_ns, self._settings.output_rate)
        estimate = readout.estimate(kinematics)
        return levelled(estimate) if self._settings.planar else estimate

    def _follow_clock(self) -> int | None:
        """Carry on from the readings that were held, as if the clock had not been set."""
        step_ns, now_ns = self._clock.step_ns, None
        self._step_ns += step_ns
        said = f"the clock was set {abs(step_ns) / SECOND:.1f} s {'on' if step_ns > 0 else 'back'}"
        if step_ns < -_LONGEST_PAUSE_NS:
            self._count_reset(f"{said}, so the stamps of the output go back too", Level.OK)
        else:
            self._notices.announce("clock_set", said)
            self._schedule.postpone(max(-step_ns, 0))
        if abs(step_ns) > _SMALL_STEP_NS:
            self._account(self._navigator.change(Cause.CLOCK_SET))
        for held in self._holding.release():
            reading, arrival_ns = _moved(held.reading, held.arrival_ns, -step_ns)
            held.record.last_heard_ns = reading.stamp_ns if arrival_ns is None else arrival_ns
            now_ns = self._fuse(self._source_of[type(reading)], reading, arrival_ns) or now_ns
        return now_ns

    def _start_next_loop(self) -> int | None:
        """Start over from the readings that were held."""
        held, now_ns = self._holding.release(), None
        self._start_over()
        for reading, arrival_ns, *_ in held:
            # It is too late to publish these, but the second pass keeps the first one's beat.
            is_tracking = self._navigator.gps.tracker is not None
            if is_tracking and now_ns is not None and now_ns >= self._schedule.due_ns:
                self._schedule.published(now_ns, self._settings.output_rate)
            now_ns = self._fuse(self._source_of[type(reading)], reading, arrival_ns)
        return now_ns

    def _start_over(self) -> None:
        has_published = self._schedule.published_ns is not None
        self._reset("time went back, as when a bag loops" * has_published, Level.WARN, self.datum)
        self._start_time()

    def _restamped(self, source: Source, reading: Any, arrival_ns: int) -> Any:
        # A simulation's very first stamp is rightly zero.
        if source.record.received:
            self._notices.warn(
                "zero_stamp",
                f"{source.name} messages have zero stamps, so arrival times are used, delay and "
                "all: have the driver fill header.stamp",
            )
        return reading._replace(stamp_ns=arrival_ns)

    def _flush(self) -> None:
        for source in self._sources.values():
            if measurement := source.flush():
                self._account(self._navigator.apply(source, measurement))
        self._account(self._navigator.abandon_pending())

    def _count_reset(self, why: str, level: Level = Level.WARN) -> None:
        self._resets += 1
        self._notices.announce("reset", f"reset {self._resets}: {why}", level)

    def _reset(self, why: str, level: Level, datum: Datum | None) -> None:
        """Start a new track. With no reason, there was none to speak of."""
        if why:
            self._count_reset(why, level)
        self._flush()
        self._navigator.close()
        self._start_track(datum)

    def _start_track(self, datum: Datum | None) -> None:
        settings, notices = self._settings, self._notices
        sources = [kind(settings, notices, self._records[kind.name]) for kind in SOURCES]
        self._sources = {source.name: source for source in sources}
        self._source_of = {kind: source for source in sources for kind in source.readings}
        self._imu, gps = self._sources["imu"], self._sources["gps"]
        assert isinstance(gps, GpsPosition)
        self._gps, gps.datum, gps.datum_is_chosen = gps, datum, self._datum_is_chosen
        mounting = self._frames.mounting()
        self._navigator = Navigator(settings, mounting, sources, Known(), notices, self._observer)
        self._remount()

    def _start_time(self) -> None:
        on_gps_clock = {name: source.on_gps_clock for name, source in self._sources.items()}
        self._clock = Clock(on_gps_clock, self._settings, self._notices)
        self._gps_offset_ns = self._clock.gps_offset_ns
        self._schedule = OutputSchedule()
        self._local.due_ns, self._imu_silence.since_ns = -math.inf, None


def _moved(reading: Any, arrival_ns: int | None, by_ns: int) -> tuple[Any, int | None]:
    moved = reading._replace(stamp_ns=reading.stamp_ns + by_ns)
    return moved, None if arrival_ns is None else arrival_ns + by_ns
