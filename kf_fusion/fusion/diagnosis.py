"""Taking the engine's health."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from kf_fusion.fusion.health import Health, InputHealth, Level, Notice, Notices
from kf_fusion.fusion.health.record import SILENT_AFTER_S
from kf_fusion.fusion.navigation.inertial_filter import InertialFilter
from kf_fusion.fusion.navigation.modes import Mode
from kf_fusion.fusion.navigation.navigator import Navigator
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.settings import GPS_ONLY_MODELS
from kf_fusion.fusion.sources.checks.gyro_sign import MIRRORED
from kf_fusion.fusion.sources.gps_position import GpsPosition
from kf_fusion.fusion.sources.map_pose import NO_ORIGIN
from kf_fusion.fusion.sources.positions import PositionSource
from kf_fusion.fusion.sources.source import NOT_READY, SET_ASIDE, Source
from kf_fusion.fusion.timing.clock import Clock, Refusal
from kf_fusion.models.inertial import layout
from kf_fusion.models.measurements import Shows

_LOST_AFTER_S = 30.0  # without a fix, when the warning becomes an error
_MOST_RECKONED_SIGMA = 2.0  # m: on odometry alone, a pose with more is not fit to drive by
_STATUS_BY_REASON = {
    **dict.fromkeys((NOT_READY, NO_ORIGIN, Refusal.TOO_SOON.value, "no fix"), "waiting"),
    **dict.fromkeys((SET_ASIDE, MIRRORED, "needs the inertial model", "frozen"), "ignored"),
}


class Diagnosis:
    """The engine at one instant, on the clock of arrivals."""

    def __init__(
        self, sources: Mapping[str, Source], navigator: Navigator, clock: Clock, now_ns: int | None
    ) -> None:
        self._sources, self._navigator, self._clock = sources, navigator, clock
        heard = (source.record.last_heard_ns for source in sources.values())
        latest_ns = max((stamp_ns for stamp_ns in heard if stamp_ns is not None), default=None)
        self._now_ns = latest_ns if now_ns is None else now_ns
        self._idle_s = max((self._now_ns or 0) - (latest_ns or self._now_ns or 0), 0) / SECOND
        gps = sources["gps"]
        assert isinstance(gps, GpsPosition)
        self._gps, self._imu = gps, sources["imu"]
        self._places = [s for s in sources.values() if isinstance(s, PositionSource)]
        ages = {s.record: age for s in self._places if (age := self._age_s(s)) is not None}
        self._since_fix_s = min(ages.values(), default=None)
        self._has_fixes = not all(record.is_long(age) for record, age in ages.items())
        self._has_lost_imu = bool(self._imu.record.used and self._imu.record.silent_s(self._now_ns))
        navigator.supervisor.notice_mode()

    def health(self, notices: Notices, resets: int) -> Health:
        navigator, sources, gps = self._navigator, self._sources, self._gps
        mode, imu = navigator.supervisor.mode, navigator.imu if self._clock.imu_leads else None
        is_fusing = bool(imu and imu.tracker and imu.fallback.favours_imu)
        problems = [*notices.problems.values(), *self._missing_fixes(), *self._silent_imu()]
        for source in sources.values():
            problems += [*self._silence(source), *source.problems()]
        waiting_for = tuple(self._needs(mode))
        return Health(
            model=navigator.choice.name,
            gps_only=not is_fusing,
            inputs={
                name: self._input(source)
                for name, source in sources.items()
                if source.record.received or source in (gps, self._imu) or name != source.kind
            },
            problems=tuple(sorted(problems, key=lambda problem: -problem.level)),
            heading={Mode.NAVIGATING: "known", Mode.SEEKING_HEADING: "searching"}.get(
                mode, "unknown"
            ),
            nis=gps.nis,
            since_fix_s=self._since_fix_s,
            resets=resets,
            clock_offset_s=self._clock.gps_offset_ns / SECOND + navigator.clock_offset_s,
            gps_scatter_m=gps.scatter.sigma_m,
            pseudo_measurements={
                name: source.record.health()
                for name, source in sources.items()
                if not source.readings and (source.record.used or source.record.dropped)
            },
            mode=mode.value,
            ready=not waiting_for,
            waiting_for=waiting_for,
            **(self._calibration() if is_fusing else {}),
        )

    def _age_s(self, source: PositionSource) -> float | None:
        """Of its last position that was used."""
        if source.last_used_ns is None or self._clock.now_ns is None:
            return None
        return max((self._clock.now_ns - source.last_used_ns) / SECOND, 0.0) + self._idle_s

    def _input(self, source: Source) -> InputHealth:
        record, status = source.record, "used"
        if not record.received or record.silent_s(self._now_ns):
            status = "silent"
        elif source.standing.is_stopped:
            status = "ignored"
        elif reason := record.failing():
            status = _STATUS_BY_REASON.get(reason, "rejected")
        return replace(
            record.health(self._now_ns),
            status=status,
            learnt=source.learnt(self._navigator.view()),
            solution=source.solution if isinstance(source, GpsPosition) else "",
        )

    def _expects_gps(self) -> bool:
        return self._gps.settings.gps or self._gps.record.received > 0

    def _missing_fixes(self) -> Iterator[Notice]:
        if not self._expects_gps() or self._has_fixes:
            return
        if (since_s := self._since_fix_s) is None:
            is_heard = self._gps.record.received
            what = (
                "give the antenna a view of the sky" if is_heard else "check that GPS is publishing"
            )
            yield Notice(Level.WARN, "waiting_for_fix", f"waiting for a fix: {what}")
        else:
            yield Notice(
                Level.ERROR if since_s > _LOST_AFTER_S else Level.WARN,
                "gps_silent",
                f"no usable fix for {since_s:.0f} s, so the position is drifting: "
                "check the receiver and its view of the sky",
            )

    def _silent_imu(self) -> Iterator[Notice]:
        navigator, record = self._navigator, self._imu.record
        has_stand_in = navigator.is_on_wheels and self._clock.imu_leads
        if navigator.choice.name in GPS_ONLY_MODELS:
            return
        if silent_s := record.silent_s(self._now_ns):
            seen = f"the IMU has been silent for {silent_s:.0f} s"
        elif not record.received and self._imu.settings.imu and not has_stand_in:
            seen = "no IMU has been heard"
        else:
            return
        outcome = "the wheels stand in: check its driver"
        if not has_stand_in:
            outcome = "the filter runs on GPS alone: check its driver and topic, or set imu: false"
        yield Notice(Level.WARN, "imu_silent", f"{seen}, so {outcome}")

    def _silence(self, source: Source) -> Iterator[Notice]:
        """The IMU, and GPS when nothing takes its place, have warnings of their own."""
        name, record = source.name, source.record
        if source is self._imu or (source is self._gps and not self._has_fixes):
            return
        if silent_s := record.silent_s(self._now_ns):
            seen = f"{name} has been silent for {silent_s:.0f} s"
        elif not record.received and name != source.kind and self._clock.age_s > SILENT_AFTER_S:
            seen = f"{name} has not been heard"
        else:
            return
        yield Notice(Level.WARN, f"{name}_silent", f"{seen}: check its driver and its topic")

    def _needs(self, mode: Mode) -> Iterator[str]:
        """What must come before the pose in the map is fit to drive by."""
        navigator = self._navigator
        imu, is_idle = navigator.supervisor.published, self._idle_s > SILENT_AFTER_S
        if mode in (Mode.WAITING, Mode.DEAD_RECKONING):
            yield "a first position"
        elif not self._has_fixes:
            tracker = (
                imu.tracker if imu and navigator.witnesses.agreeing(Shows.OWN_MOTION) else None
            )
            variance = tracker.locate(tracker.stamp_ns).covariance.item(0) if tracker else math.inf
            receivers = [s.record for s in self._places if s.kind == "gps" and s.record.received]
            is_dead = all(record.silent_s(self._now_ns) for record in receivers)
            if variance > _MOST_RECKONED_SIGMA**2 or is_idle or (is_dead and self._expects_gps()):
                yield "position fixes"
        expects_imu = self._imu.settings.imu and navigator.choice.name not in GPS_ONLY_MODELS
        if expects_imu and (mode is Mode.GPS_ONLY or self._has_lost_imu):
            yield "the IMU"
        elif imu and is_idle:
            yield "odometry"
        if mode is not Mode.NAVIGATING:
            yield "the heading"

    def _calibration(self) -> dict[str, Any]:
        navigator, view = self._navigator, self._navigator.view()
        if not (isinstance(navigator.imu, InertialFilter) and view.state and view.has_gyro):
            return {}
        x, clock_variance = view.state.x.tolist(), view.state.P.item(layout.CLOCK, layout.CLOCK)
        return {
            "clock_offset_sigma_s": math.sqrt(abs(clock_variance)),
            "accel_bias": tuple(x[layout.ACCEL_BIAS]),
            "gyro_bias": tuple(x[layout.GYRO_BIAS]),
            "wheel_scale": self._sources["wheel"].learnt(view).get("scale", (None,))[0],
        }
