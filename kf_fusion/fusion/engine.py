"""The engine: readings in, estimates out. It imports no ROS and reads no clock."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from kf_fusion.fusion import checkup
from kf_fusion.fusion.cadence import Cadence
from kf_fusion.fusion.clock import Clock, Refusal
from kf_fusion.fusion.context import Context
from kf_fusion.fusion.estimate import Estimate, FixOutcome
from kf_fusion.fusion.frames import Datum, Frames
from kf_fusion.fusion.gps_input import MAX_POSITION_M, GpsInput, flaw_of
from kf_fusion.fusion.health import Health, Level, Notice, Notices
from kf_fusion.fusion.imu_input import ImuInput
from kf_fusion.fusion.readings import (
    INPUT_OF,
    Fix,
    Imu,
    Position,
    Reading,
    StaticTransform,
    Velocity,
    WheelSpeed,
)
from kf_fusion.fusion.run import Run
from kf_fusion.fusion.settings import SettingError, Settings
from kf_fusion.fusion.tracker import Tracker
from kf_fusion.fusion.view import View
from kf_fusion.models.measurements import HeadingFix, PositionFix
from kf_fusion.models.rotations import ZERO, Quaternion, Vector, add, normalised, rotate, yaw_of

_Other = Fix | Position | Velocity | WheelSpeed
_Sensed = Imu | _Other

_MOST_HELD = 200
_FIXES_TO_AWAIT_TF = 15


class Engine:
    """Feed it readings as they arrive, from one thread.

    `on_notice` is told of each choice, warning and reset; `on_fix` of how each fix was judged.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        on_notice: Callable[[Notice], None] | None = None,
        on_fix: Callable[[FixOutcome], None] | None = None,
    ) -> None:
        settings = settings or Settings()
        self._context = Context(settings, Notices(on_notice), on_fix)
        self._frames = Frames(settings, self._context.notices)
        self._context.mounting = self._frames.mounting()
        self._imu_input = ImuInput(settings)
        self._datum_is_chosen = bool(settings.datum)
        self._held: list[tuple[_Sensed, int | None, Refusal]] = []
        self._restart_time(Datum(*settings.datum) if settings.datum else None)

    @property
    def settings(self) -> Settings:
        return self._context.settings

    @property
    def datum(self) -> Datum | None:
        """The origin of the map frame, once there is one."""
        return self._run.gps_input.datum

    def feed(self, reading: Reading, arrival_ns: int | None = None) -> Estimate | None:
        """Take one reading, and give the estimate that is due, if one is.

        The time of arrival is optional. It stands in for a zero stamp, and measures latency.
        """
        if isinstance(reading, StaticTransform):
            self._frames.add(reading)
            self._remount()
            return None
        name = INPUT_OF[type(reading)]
        if not reading.stamp_ns and arrival_ns is not None:
            reading = self._restamped(name, reading, arrival_ns)
        tally = self._context.tallies[name]
        tally.hear(reading.stamp_ns, arrival_ns)
        try:
            if isinstance(reading, Imu):
                sample = self._imu_input.cleaned(reading)
                if isinstance(sample, Imu):
                    return self._take_imu(sample, arrival_ns)
                tally.dropped[sample] += 1
            elif flaw := flaw_of(reading):
                tally.dropped[flaw] += 1
            else:
                return self._take_other(reading, arrival_ns)
        except (ArithmeticError, np.linalg.LinAlgError):
            self._context.count_reset("the readings drove the filter out of numerical range")
            self._restart_run(self.datum)
        return None

    def health(self, now_ns: int | None = None) -> Health:
        """How things stand. Given the time on the clock of arrivals, it notices silence too."""
        return checkup.health(self._context, self._run, self._clock, now_ns)

    def finish(self) -> None:
        """The recording has ended: account for the readings that were still waiting."""
        self._drop_held()
        self._run.finish()
        self._run.stop_awaiting_imu()
        self._frames.state_assumptions()

    def reset(self) -> None:
        """Forget the track and all that was learnt. The datum stays."""
        self._context.count_reset("asked for", Level.OK)
        self._restart_run(self.datum)

    def set_datum(self, datum: Datum) -> None:
        """Move the map frame. The track starts again in it."""
        self.settings.changed({"datum": (datum.latitude, datum.longitude, datum.altitude)})
        self._datum_is_chosen = True
        self._context.count_reset("a new datum", Level.OK)
        self._restart_run(datum)

    def set_pose(self, position: Vector, orientation: Quaternion, covariance: ArrayLike) -> None:
        """Put the base at a pose in the map frame, with the 6×6 covariance of ROS poses."""
        variances = np.asarray(covariance, dtype=float).reshape(6, 6).diagonal().clip(1e-6, 1e6)
        is_sane = math.hypot(*position) < MAX_POSITION_M and 0.5 < math.hypot(*orientation) < 2
        now_ns = self._clock.now_ns
        if not (is_sane and np.isfinite(variances).all()) or now_ns is None:
            self._context.notices.announce(
                "set_pose",
                "set_pose is ignored: it needs finite values, a unit quaternion, and a sensor that "
                "is already publishing",
                Level.WARN,
            )
            return
        orientation = normalised(orientation)
        antenna = add(position, rotate(orientation, self._context.mounting.antenna_position))
        heading = HeadingFix(yaw_of(orientation), variances.item(5)) if variances[5] < 0.5 else None
        self._run.set_pose(now_ns, PositionFix(antenna, np.diag(variances[:3]), ZERO), heading)
        self._context.count_reset("a pose was set", Level.OK)

    def update_settings(self, settings: Settings) -> None:
        """Change noise settings or the output rate, keeping the state."""
        for name, spec in settings.specs().items():
            if not spec.live and getattr(settings, name) != getattr(self.settings, name):
                raise SettingError(f"{name} cannot change while running: set it and restart")
        self._context.settings = settings
        self._cadence.hurry()
        self._run.retune()

    def count_dropped(self, input_name: str, reason: str, count: int = 1) -> None:
        """Account for readings that a front end could not pass on."""
        self._context.tallies[input_name].dropped[reason] += count

    def _take_imu(self, sample: Imu, arrival_ns: int | None) -> Estimate | None:
        stamp_ns = sample.stamp_ns
        if refusal := self._clock.follow_imu(stamp_ns, arrival_ns):
            return self._hold(sample, arrival_ns, refusal)
        if self._held:
            self._drop_held()
        if sample.frame_id != self._frames.sensor_frames.get("imu"):
            self._remount(imu=sample.frame_id)
        self._context.tallies["imu"].used += 1
        self._run.add_imu(sample)
        return self._estimate(stamp_ns) if stamp_ns >= self._cadence.due_ns else None

    def _take_other(self, reading: _Other, arrival_ns: int | None) -> Estimate | None:
        clock, run = self._clock, self._run
        offset_before = clock.gps_offset_ns
        stamp_ns = clock.place(INPUT_OF[type(reading)], reading.stamp_ns, arrival_ns)
        if isinstance(stamp_ns, Refusal):
            return self._hold(reading, arrival_ns, stamp_ns)
        if clock.gps_offset_ns != offset_before and not (run.imu and run.imu.tracker):
            run.gps.stop()
        if isinstance(reading, Velocity):
            run.add_velocity(reading, stamp_ns)
        elif isinstance(reading, WheelSpeed):
            run.add_wheel(reading._replace(stamp_ns=stamp_ns))
        else:
            return self._take_fix(reading, stamp_ns, arrival_ns)
        return None

    def _take_fix(
        self, fix: Fix | Position, stamp_ns: int, arrival_ns: int | None
    ) -> Estimate | None:
        if fix.frame_id != self._frames.sensor_frames.get("gps"):
            self._remount(gps=fix.frame_id)
        self._run.add_fix(fix, stamp_ns)
        if self._context.tallies["gps"].used == _FIXES_TO_AWAIT_TF:
            self._frames.state_assumptions()
        if self._clock.imu_leads:
            return None
        self._drop_held()
        if self._cadence.awaits_imu(stamp_ns, arrival_ns):
            return None
        stamp_ns += self._run.clock_offset_ns
        return self._estimate(stamp_ns) if stamp_ns >= self._cadence.due_ns else None

    def _estimate(self, stamp_ns: int) -> Estimate | None:
        source = self._run.view(stamp_ns, self._clock.imu_leads)
        if source is None:
            return None
        estimate = self._publish(*source)
        self._cadence.published(stamp_ns, self._context.settings.output_rate)
        return estimate

    def _publish(self, tracker: Tracker, view: View) -> Estimate:
        kinematics = tracker.locate(view.filter_stamp_ns)
        if not math.isfinite(sum(kinematics.position) + kinematics.covariance.item(0)):
            raise FloatingPointError
        return view.estimate(kinematics)

    def _hold(self, reading: _Sensed, arrival_ns: int | None, why: Refusal) -> Estimate | None:
        """Keep a reading with an odd stamp: it may be the start of a bag's next loop."""
        self._held.append((reading, arrival_ns, why))
        if why is not Refusal.TIME_RESTARTED:
            if len(self._held) > _MOST_HELD:
                self._drop_held()
            return None
        if self._cadence.published_ns is not None:
            self._context.count_reset("time went back, as when a bag loops")
        held, self._held = self._held, []
        self._close_run()
        self._restart_time(self.datum)
        estimate = None
        for reading, arrival_ns, _ in held:
            if isinstance(reading, Imu):
                estimate = self._take_imu(reading, arrival_ns)
            else:
                estimate = self._take_other(reading, arrival_ns)
        return estimate

    def _drop_held(self) -> None:
        for reading, _, why in self._held:
            self.count_dropped(INPUT_OF[type(reading)], why.value)
        self._held.clear()

    def _restamped(self, name: str, reading: _Sensed, arrival_ns: int) -> _Sensed:
        # A simulation's very first stamp is rightly zero.
        if self._context.tallies[name].received:
            self._context.notices.warn(
                "zero_stamp",
                f"{name} messages have zero stamps, so arrival times are used, delay and all: "
                "have the driver fill header.stamp",
            )
        return reading._replace(stamp_ns=arrival_ns)

    def _remount(self, **sensor_frames: str) -> None:
        self._frames.sensor_frames.update(sensor_frames)
        mounting = self._frames.mounting()
        if mounting != self._context.mounting:
            self._context.mounting = mounting
            self._run.remount()

    def _close_run(self) -> None:
        self._run.finish()
        self._run.stop_filters()

    def _restart_run(self, datum: Datum | None) -> None:
        self._close_run()
        self._run = self._new_run(datum)

    def _new_run(self, datum: Datum | None) -> Run:
        gps_input = GpsInput(self.settings, self._context.notices, datum)
        gps_input.datum_is_chosen = self._datum_is_chosen
        self._context.notices.clear("gps_only")
        return Run(self._context, gps_input)

    def _restart_time(self, datum: Datum | None) -> None:
        settings = self.settings
        self._clock = Clock(settings.clock_offset, settings.max_delay, self._context.notices)
        self._run = self._new_run(datum)
        self._cadence = Cadence()
