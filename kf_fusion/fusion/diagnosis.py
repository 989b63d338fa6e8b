"""Taking the engine's health."""

import math
from collections.abc import Mapping
from typing import Any

from kf_fusion.fusion.health import Health, Notices
from kf_fusion.fusion.navigation.inertial_filter import InertialFilter
from kf_fusion.fusion.navigation.navigator import Navigator
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.settings import GPS_ONLY_MODELS
from kf_fusion.fusion.sources.gps_position import GpsPosition
from kf_fusion.fusion.sources.imu import ImuSamples
from kf_fusion.fusion.sources.source import Source
from kf_fusion.fusion.timing.clock import Clock
from kf_fusion.fusion.tracking.readout import Readout
from kf_fusion.models.inertial import layout
from kf_fusion.models.model import State
from kf_fusion.models.rotations import ZERO


def health(
    sources: Mapping[str, Source],
    navigator: Navigator,
    clock: Clock,
    notices: Notices,
    resets: int,
    now_ns: int | None,
) -> Health:
    gps, samples = sources["gps"], sources["imu"]
    assert isinstance(gps, GpsPosition) and isinstance(samples, ImuSamples)
    heard = (source.record.last_heard_ns for source in sources.values())
    latest_ns = max((stamp_ns for stamp_ns in heard if stamp_ns is not None), default=None)
    now_ns = latest_ns if now_ns is None else now_ns
    idle_s = max((now_ns or 0) - (latest_ns or now_ns or 0), 0) / SECOND
    since_fix_s = None
    if gps.last_used_ns is not None and clock.now_ns is not None:
        since_fix_s = max((clock.now_ns - gps.last_used_ns) / SECOND, 0.0) + idle_s

    imu = navigator.imu if clock.imu_leads else None
    if imu and not (imu.tracker and imu.fallback.favours_imu):
        imu = None
    heading, figures = "unknown", {}
    if imu and (tracker := imu.tracker):
        readout = Readout(tracker.stamp_ns, tracker.stamp_ns, None, None, imu.attitude(), ZERO)
        estimate = readout.estimate(tracker.locate(tracker.stamp_ns))
        if imu.is_placed:
            heading = "known" if estimate.heading_known else "searching"
        if isinstance(imu, InertialFilter) and not navigator.is_on_wheels:
            figures = _calibration(tracker.state, has_wheels=sources["wheel"].record.used > 0)

    problems = [*notices.problems.values(), *gps.silence(since_fix_s)]
    if navigator.model_name not in GPS_ONLY_MODELS:
        problems += samples.silence(now_ns, navigator.is_on_wheels and clock.imu_leads)
    problems += [problem for source in sources.values() for problem in source.problems()]
    navigator.supervisor.notice_mode()
    return Health(
        model=navigator.model_name,
        gps_only=imu is None,
        inputs={
            name: source.record.health()
            for name, source in sources.items()
            if source.record.received or source in (gps, samples)
        },
        problems=tuple(sorted(problems, key=lambda problem: -problem.level)),
        heading=heading,
        nis=gps.nis,
        since_fix_s=since_fix_s,
        resets=resets,
        clock_offset_s=clock.gps_offset_ns / SECOND + navigator.clock_offset_s,
        gps_scatter_m=gps.scatter.sigma_m,
        pseudo_measurements={
            name: source.record.health()
            for name, source in sources.items()
            if not source.readings and (source.record.used or source.record.dropped)
        },
        mode=navigator.supervisor.mode.value,
        **figures,
    )


def _calibration(state: State, has_wheels: bool) -> dict[str, Any]:
    x = state.x.tolist()
    return {
        "clock_offset_sigma_s": math.sqrt(abs(state.P.item(layout.CLOCK, layout.CLOCK))),
        "accel_bias": tuple(x[layout.ACCEL_BIAS]),
        "gyro_bias": tuple(x[layout.GYRO_BIAS]),
        "wheel_scale": 1 + x[layout.WHEEL_SCALE] if has_wheels else None,
    }
