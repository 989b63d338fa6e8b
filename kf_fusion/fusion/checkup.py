"""Taking the engine's health."""

import math
from typing import Any

from kf_fusion.fusion.clock import Clock
from kf_fusion.fusion.context import Context
from kf_fusion.fusion.health import Health, Level, Notice
from kf_fusion.fusion.inertial_runner import InertialRunner
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.run import Run
from kf_fusion.fusion.settings import GPS_ONLY_MODELS
from kf_fusion.fusion.view import View
from kf_fusion.models.inertial import layout
from kf_fusion.models.rotations import ZERO

_SILENT_AFTER_S = 3.0
_LOST_AFTER_S = 30.0
_HIGH_NIS = 4.0
_MANY_DROPPED, _ENOUGH_TO_TELL = 0.4, 50

_CURES = {
    "outlier": "check its frame, sign, scale and covariance",
    "duplicate stamp": "check that only one node publishes it",
    "stale stamp": "check its clock, or raise max_delay",
    "stamp in the future": "check its clock",
    "not finite": "check the driver",
    "out of range": "check its units",
    "no acceleration": "use the IMU topic that has it",
    "needs the inertial model": "set model: inertial, or stop publishing it",
}


def health(context: Context, run: Run, clock: Clock, now_ns: int | None) -> Health:
    tallies = context.tallies
    heard = [tally.last_heard_ns for tally in tallies.values() if tally.last_heard_ns is not None]
    latest_ns = max(heard, default=None)
    now_ns = latest_ns if now_ns is None else now_ns
    idle_s = max((now_ns or 0) - (latest_ns or now_ns or 0), 0) / SECOND
    since_fix_s = None
    if run.outcomes.last_fix_ns is not None and clock.now_ns is not None:
        since_fix_s = max((clock.now_ns - run.outcomes.last_fix_ns) / SECOND, 0.0) + idle_s

    imu = run.imu if clock.imu_leads and run.imu and run.imu.is_in_charge else None
    heading = "unknown"
    if imu and imu.tracker:
        tracker, stamp_ns = imu.tracker, imu.tracker.stamp_ns
        view = View(stamp_ns, stamp_ns, None, None, imu.attitude(), ZERO)
        heading = "known" if view.estimate(tracker.locate(stamp_ns)).heading_known else "searching"

    problems = [
        *context.notices.problems.values(),
        *_gps_problems(context, run, since_fix_s),
        *_imu_problems(context, run, now_ns),
        *_dropping(context),
    ]
    figures = _inertial_figures(context, imu) if isinstance(imu, InertialRunner) else {}
    return Health(
        model=run.model_name,
        gps_only=imu is None,
        inputs={
            name: tally.health()
            for name, tally in tallies.items()
            if tally.received or name in ("imu", "gps")
        },
        problems=tuple(sorted(problems, key=lambda problem: -problem.level)),
        heading=heading,
        nis=run.outcomes.nis,
        since_fix_s=since_fix_s,
        resets=context.resets,
        clock_offset_s=clock.gps_offset_ns / SECOND + run.clock_offset_s,
        gps_scatter_m=run.gps_input.scatter.sigma_m,
        **figures,
    )


def _inertial_figures(context: Context, imu: InertialRunner) -> dict[str, Any]:
    assert imu.tracker
    x, P = imu.tracker.state.x.tolist(), imu.tracker.state.P
    return {
        "clock_offset_sigma_s": math.sqrt(abs(P.item(layout.CLOCK, layout.CLOCK))),
        "accel_bias": tuple(x[layout.ACCEL_BIAS]),
        "gyro_bias": tuple(x[layout.GYRO_BIAS]),
        "wheel_scale": 1 + x[layout.WHEEL_SCALE] if context.tallies["wheel"].used else None,
    }


def _gps_problems(context: Context, run: Run, since_fix_s: float | None) -> list[Notice]:
    if since_fix_s is None:
        heard = context.tallies["gps"].received
        cure = "give the antenna a view of the sky" if heard else "check that GPS is publishing"
        return [Notice(Level.WARN, "waiting_for_fix", f"waiting for a fix: {cure}")]
    problems = []
    if since_fix_s > _SILENT_AFTER_S:
        problems.append(
            Notice(
                Level.ERROR if since_fix_s > _LOST_AFTER_S else Level.WARN,
                "gps_silent",
                f"no usable fix for {since_fix_s:.0f} s, so the position is drifting: "
                "check the receiver and its view of the sky",
            )
        )
    nis = run.outcomes.nis
    if nis is not None and nis > _HIGH_NIS:
        problems.append(
            Notice(
                Level.WARN,
                "high_nis",
                f"fixes land {math.sqrt(nis):.1f} times further from the prediction than "
                "expected, so the covariance is too small: run kf_fusion tune on a recording",
            )
        )
    return problems


def _imu_problems(context: Context, run: Run, now_ns: int | None) -> list[Notice]:
    if run.model_name in GPS_ONLY_MODELS:
        return []
    heard_ns = context.tallies["imu"].last_heard_ns
    if heard_ns is None:
        seen = "no IMU has been heard"
    elif now_ns is not None and now_ns - heard_ns > _SILENT_AFTER_S * SECOND:
        seen = f"the IMU has been silent for {(now_ns - heard_ns) / SECOND:.0f} s"
    else:
        return []
    cure = "check its driver and topic, or set model: constant_velocity"
    return [Notice(Level.WARN, "imu_silent", f"{seen}, so the filter runs on GPS alone: {cure}")]


def _dropping(context: Context) -> list[Notice]:
    return [
        Notice(
            Level.WARN,
            f"{name}_dropped",
            f"{count / tally.received:.0%} of {name} readings were dropped ({reason}): "
            f"{_CURES[reason]}",
        )
        for name, tally in context.tallies.items()
        for reason, count in tally.dropped.items()
        if reason in _CURES and count > max(_MANY_DROPPED * tally.received, _ENOUGH_TO_TELL)
    ]
