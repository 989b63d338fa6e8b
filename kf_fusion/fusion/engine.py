"""The engine: readings in, estimates out. It imports no ROS and reads no clock."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kf_fusion.fusion import overnight, saving
from kf_fusion.fusion.diagnosis import Diagnosis
from kf_fusion.fusion.estimate import Estimate, FixOutcome
from kf_fusion.fusion.frames import Datum, Frames, MapFrame
from kf_fusion.fusion.frames.given_pose import as_fixes
from kf_fusion.fusion.health import Health, Level, Notice, Notices
from kf_fusion.fusion.health.record import Record
from kf_fusion.fusion.local import LocalOdometry
from kf_fusion.fusion.navigation.known import Known
from kf_fusion.fusion.navigation.modes import Cause
from kf_fusion.fusion.planar import levelled
from kf_fusion.fusion.readings import SECOND, Imu, Reading, StaticTransform
from kf_fusion.fusion.saving import Memory
from kf_fusion.fusion.settings import SettingError, Settings
from kf_fusion.fusion.sources import INPUT_OF
from kf_fusion.fusion.sources.checks.gyro_sign import MIRRORED, GyroSign
from kf_fusion.fusion.sources.odometry import Odometry
from kf_fusion.fusion.sources.source import Source
from kf_fusion.fusion.sources.wheels import Wheels
from kf_fusion.fusion.timing.clock import Claim, Clock, Refusal, Timing
from kf_fusion.fusion.timing.holding import Held, Holding
from kf_fusion.fusion.timing.schedule import OutputSchedule
from kf_fusion.fusion.timing.stand_in import ImuSilence
from kf_fusion.fusion.track import Lasting, Track
from kf_fusion.fusion.tracking.observer import Observer
from kf_fusion.models.rotations import Quaternion, Vector

_TF_MAY_TAKE_S = 5.0  # after the first reading
_LONGEST_PAUSE_NS = 2 * SECOND  # of the output, so that its stamps go on rising
_SMALL_STEP_NS = 10 * SECOND  # of the clock: in less, no vehicle is switched off and moved


class Engine:
    """Feed it readings as they arrive, from one thread.

    `on_notice` is told of each choice, warning and reset; `on_fix` of how each fix was judged.
    `observer` and `follows_local` are for this package's own tools.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        on_notice: Callable[[Notice], None] | None = None,
        on_fix: Callable[[FixOutcome], None] | None = None,
        observer: Observer | None = None,
        *,
        follows_local: bool = True,
    ) -> None:
        self._follows_local = follows_local
        self._settings = settings = settings or Settings()
        self._notices, self._observer = Notices(on_notice), observer or Observer()
        self._records: dict[str, Record] = defaultdict(Record)
        self._frames = Frames(settings, self._notices)
        listeners = [f for f in (on_fix, observer.on_fix if observer else None) if f]
        self._lasting = Lasting(
            self._frames, self._records, self._notices, self._observer, listeners, self._count_reset
        )
        self._holding, self._imu_silence, self._local = Holding(), ImuSilence(), LocalOdometry()
        self._resets = self._gps_offset_ns = 0
        self._step_ns = 0  # by which the clock has been set. Inside, time runs on without it
        self._restored: Memory | None = None
        datum = Datum(*settings.datum) if settings.datum else None
        self._start_track(MapFrame(datum, is_chosen=datum is not None))
        self._start_time()

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def datum(self) -> Datum | None:
        """The origin of the map frame, once there is one."""
        return self._track.map.datum

    def feed(
        self, reading: Reading, arrival_ns: int | None = None, input_name: str | None = None
    ) -> Estimate | None:
        """Take one reading, and give the estimate that is due, if one is.

        The time of arrival is optional. It stands in for a zero stamp, and measures latency.
        `input_name` is one of the setting `inputs`; without it, the reading is the standard one.
        """
        if isinstance(reading, StaticTransform):
            self._frames.add(reading)
            self._remount()
            return None
        source = self._named(input_name, reading) if input_name else self._source_of[type(reading)]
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
            stood_in_ns = self._stand_in(source, checked) if isinstance(source, Wheels) else None
            now_ns = self._fuse(source, checked, arrival_ns)
            if now_ns is None and (now_ns := stood_in_ns) is None:
                return None
            if self._follows_local and now_ns >= self._local.due_ns:
                self._follow_locally(now_ns)
            if now_ns >= self._schedule.due_ns and self._clock.claim is not Claim.LAST_RESORT:
                return self._estimate(now_ns)
        except (ArithmeticError, np.linalg.LinAlgError):
            self._reset("the readings drove the filter out of numerical range", Level.WARN)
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
        now_ns = None if now_ns is None else now_ns - self._step_ns
        diagnosis = Diagnosis(self._track.sources, self._navigator, self._clock, now_ns)
        return diagnosis.health(self._notices, self._resets)

    def save(self) -> dict[str, Any]:
        """What is known, in plain values that JSON can hold. `restore` takes it on another day."""
        return saving.saved(self._memory())

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Start from what `save` gave. Call it before the first reading.

        Raises StateError, having changed nothing, if the state is damaged, foreign or too new.
        """
        if any(record.received for record in self._records.values()):
            raise saving.StateError("readings have been fed already: restore before the first one")
        self._restored = overnight.switched_on(saving.restored(saved), self._settings)
        datum = self._restored.datum
        self._start_track(MapFrame(datum, bool(self._settings.datum)), self._restored)

    def finish(self) -> None:
        """The recording has ended: account for the readings that were still waiting."""
        self._holding.drop()
        self._track.flush()
        self._navigator.choice.do_without_imu()
        self._frames.state_assumptions()

    def reset(self) -> None:
        """Forget the track and all that was learnt. The datum stays."""
        self._restored = None
        self._reset("asked for", Level.OK)

    def set_datum(self, datum: Datum) -> None:
        """Move the map frame. The track starts again in it, with what has been learnt."""
        self.settings.changed({"datum": (datum.latitude, datum.longitude, datum.altitude)})
        memory, self._restored = overnight.in_map_of(datum, self._memory()), None
        self._reset("a new datum", Level.OK, MapFrame(datum, is_chosen=True), memory)

    def set_pose(self, position: Vector, orientation: Quaternion, covariance: ArrayLike) -> None:
        """Put the base at a pose in the map frame, with the 6×6 covariance of ROS poses."""
        fixes = as_fixes(
            position, orientation, covariance, self._navigator.choice.mounting.antenna_position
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
        was, now = saving.flattened(self._settings), saving.flattened(settings)
        for name, spec in (settings.specs() | settings.input_specs()).items():
            if not spec.live and now[name] != was.get(name):
                raise SettingError(f"{name} cannot change while running: set it and restart")
        self._settings = settings
        self._schedule.hurry()
        self._track.retune(settings)

    def count_dropped(self, input_name: str, reason: str, count: int = 1) -> None:
        """Account for readings that a front end could not pass on."""
        self._track.sources[input_name].record.dropped[reason] += count

    def _named(self, name: str, reading: Reading) -> Source:
        source = self._track.sources.get(name)
        if source is None or not source.readings:
            raise ValueError(f"there is no input {name!r}: list it in the setting inputs")
        if not isinstance(reading, source.readings):
            kind = INPUT_OF.get(type(reading), type(reading).__name__)
            raise ValueError(f"{name} is of the kind {source.kind}, and this reading is of {kind}")
        return source

    def _fuse(self, source: Source, reading: Any, arrival_ns: int | None) -> int | None:
        """Place a sound reading in time, measure, apply and account. The new time, if any."""
        clock, navigator, track = self._clock, self._navigator, self._track
        if source is self._imu and (why := self._why_not(reading)):
            source.record.dropped[why] += 1
            return None
        stamp_ns = clock.place(source.name, reading.stamp_ns, arrival_ns)
        if isinstance(stamp_ns, Refusal):
            self._holding.add(Held(reading, arrival_ns, stamp_ns, source.name, source.record))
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
            if outcomes := navigator.predict(reading, source.record.received):
                track.account(outcomes)
        else:
            if clock.gps_offset_ns != self._gps_offset_ns:
                self._gps_offset_ns = clock.gps_offset_ns
                navigator.supervisor.change(Cause.GPS_CLOCK_MOVED)
            track.measure(source, reading, stamp_ns)

        if source.name != clock.leader:
            return None
        if self._holding.held:
            self._holding.drop()
        if clock.imu_leads:
            return stamp_ns
        is_early = self._schedule.awaits_imu(stamp_ns, arrival_ns)
        return None if is_early else stamp_ns + navigator.clock_offset_ns

    def _why_not(self, sample: Imu) -> str | None:
        """Why a sample that is sound in itself is dropped, if it is."""
        sign = self._gyro_sign
        if not sign.due_ns - SECOND < sample.stamp_ns < sign.due_ns and sign.has_changed(sample):
            self._track.account(self._navigator.change(Cause.MISLED))
        if sign.is_mirrored:
            return MIRRORED
        is_slow = self._navigator.is_on_wheels and self._imu_silence.outlasts(sample)
        return "too far apart" if is_slow else None

    def _stand_in(self, wheels: Wheels, reading: Any) -> int | None:
        """Drive the filter by odometry, if the IMU has been silent through its last readings."""
        if not wheels.gives_turn(reading) or not self._navigator.choice.takes_stand_in:
            return None
        if not self._imu_silence.has_lasted(wheels.name, reading.stamp_ns):
            return None
        stamp_ns = self._clock.lead(wheels.name, reading.stamp_ns)
        if stamp_ns is Refusal.TIME_RESTARTED:
            self._start_over()
        elif stamp_ns is Refusal.CLOCK_SET:
            self._follow_clock()
        if isinstance(stamp_ns, Refusal):
            return None
        self._navigator.supervisor.lead(True)
        self._track.account(self._navigator.predict_on_wheels(*wheels.as_imu(reading, stamp_ns)))
        return stamp_ns

    def _follow_locally(self, now_ns: int) -> None:
        sample = None if self._gyro_sign.is_mirrored else self._imu_silence.sample
        imu, view = self._navigator.imu, self._navigator.view()
        if self._local.follow(now_ns, imu, view, self._odometry, sample):
            return
        if self._clock.claim is Claim.LAST_RESORT:
            self._local.follow_speed(now_ns, self._odometry)
        elif estimate := self._navigator.locate(now_ns):
            self._local.follow_estimate(estimate)

    def _remount(self) -> None:
        # A transform that merely comes late has not changed since the state was saved.
        if self._track.remount() and self._restored and self._clock.age_s < _TF_MAY_TAKE_S:
            self._navigator.supervisor.recall(self._restored.known)

    def _memory(self) -> Memory:
        beliefs = {name: source.beliefs for name, source in self._track.sources.items()}
        known = self._navigator.supervisor.known()
        return Memory(self.datum, known, beliefs, saving.flattened(self._settings))

    def _estimate(self, stamp_ns: int) -> Estimate | None:
        found = self._navigator.readout(stamp_ns)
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
        self._track.clock_step_ns = self._step_ns = self._step_ns + step_ns
        said = f"the clock was set {abs(step_ns) / SECOND:.1f} s {'on' if step_ns > 0 else 'back'}"
        if step_ns < -_LONGEST_PAUSE_NS:
            self._count_reset(f"{said}, so the stamps of the output go back too", Level.OK)
        else:
            self._notices.announce("clock_set", said)
            self._schedule.postpone(max(-step_ns, 0))
        if abs(step_ns) > _SMALL_STEP_NS:
            self._track.account(self._navigator.change(Cause.CLOCK_SET))
        for held in self._holding.release():
            reading, arrival_ns = _moved(held.reading, held.arrival_ns, -step_ns)
            held.record.last_heard_ns = reading.stamp_ns if arrival_ns is None else arrival_ns
            now_ns = self._fuse(self._track.sources[held.name], reading, arrival_ns) or now_ns
        return now_ns

    def _start_next_loop(self) -> int | None:
        """Start over from the readings that were held."""
        held, now_ns = self._holding.release(), None
        self._start_over()
        for reading, arrival_ns, _, name, _ in held:
            # It is too late to publish these, but the second pass keeps the first one's beat.
            is_tracking = self._navigator.gps.tracker is not None
            if is_tracking and now_ns is not None and now_ns >= self._schedule.due_ns:
                self._schedule.published(now_ns, self._settings.output_rate)
            now_ns = self._fuse(self._track.sources[name], reading, arrival_ns)
        return now_ns

    def _start_over(self) -> None:
        has_published = self._schedule.published_ns is not None
        why = "time went back, as when a bag loops" * has_published
        self._reset(why, Level.WARN, memory=self._restored)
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

    def _count_reset(self, why: str, level: Level = Level.WARN) -> None:
        self._resets += 1
        self._notices.announce("reset", f"reset {self._resets}: {why}", level)

    def _reset(
        self,
        why: str,
        level: Level,
        map_frame: MapFrame | None = None,
        memory: Memory | None = None,
    ) -> None:
        """Start a new track. With no reason, there was none to speak of."""
        if why:
            self._count_reset(why, level)
        self._track.flush()
        self._navigator.close()
        self._start_track(map_frame or MapFrame(self.datum, self._track.map.is_chosen), memory)

    def _start_track(self, map_frame: MapFrame, memory: Memory | None = None) -> None:
        known = memory.known if memory else Known()
        self._track = track = Track(self._settings, map_frame, known, self._lasting)
        track.clock_step_ns, sources = self._step_ns, track.sources
        for name, source in sources.items():
            source.beliefs |= memory.beliefs.get(name, {}) if memory else {}
        self._navigator, self._imu = track.navigator, sources["imu"]
        self._source_of = {reading: sources[name] for reading, name in INPUT_OF.items()}
        odometry = [source for source in sources.values() if isinstance(source, Odometry)]
        self._odometry = sorted(odometry, key=lambda source: -source.rank)
        self._gyro_sign = GyroSign(track.navigator.witnesses.turns, self._notices)

    def _start_time(self) -> None:
        timings = [_timing(source) for source in self._track.sources.values()]
        self._clock = Clock(timings, self._settings, self._notices)
        self._gps_offset_ns = self._clock.gps_offset_ns
        self._schedule = OutputSchedule()
        self._local.due_ns, self._imu_silence.since_ns = -math.inf, None


def _moved(reading: Any, arrival_ns: int | None, by_ns: int) -> tuple[Any, int | None]:
    moved = reading._replace(stamp_ns=reading.stamp_ns + by_ns)
    return moved, None if arrival_ns is None else arrival_ns + by_ns


def _timing(source: Source) -> Timing:
    if not source.on_gps_clock:
        return Timing(source.name, source.claim, 0.0, "")
    return Timing(
        source.name, source.claim, source.settings.clock_offset, source.setting("clock_offset")
    )
