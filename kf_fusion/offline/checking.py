"""Judging a recording's sensors: the engine's own warnings, and what only hindsight shows."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from kf_fusion.fusion.health import Level
from kf_fusion.fusion.settings import Settings
from kf_fusion.models.rotations import GRAVITY
from kf_fusion.offline.observing import Observation
from kf_fusion.recordings.recording import Arrival

_CURES: dict[str, dict[str, object]] = {
    "accel_in_g": {"accel_unit": "g"},
    "gyro_in_degrees": {"gyro_unit": "deg/s"},
    "gravity_removed": {"accel_gravity": "removed"},
    "orientation_tilt": {"imu_orientation": "ignore"},
    "orientation_yaw": {"imu_orientation": "ignore"},
}
_UNIT_FAULTS = ("accel_in_g", "gyro_in_degrees")
_JUDGED_HERE = ("gps_silent", "gps_scatter", "clock_offset")
_LATE_S, _OTHER_CLOCK_S = 0.1, 60.0
_LEAST_OFFSET_S = 0.04
_LEAST_ARM_M = 0.2
_RTK_SIGMA_M = 0.05
_FASTEST_GPS_HZ = 200
_ORIGIN = ("origin x (m)", "origin y (m)", "origin z (m)", "origin yaw (deg)")  # as learnt


class Finding(NamedTuple):
    key: str
    text: str
    cure: Mapping[str, object] = {}


class Report(NamedTuple):
    timing: list[list[str]]
    figures: dict[str, str]
    findings: list[Finding]

    @property
    def cures(self) -> dict[str, object]:
        return {name: value for finding in self.findings for name, value in finding.cure.items()}


def check(readings: Callable[[], Iterable[Arrival]], settings: Settings) -> Report:
    """Wrong units hide everything else, so the recording is read again with them put right."""
    findings: list[Finding] = []
    seen = Observation(readings(), settings)
    for _ in _UNIT_FAULTS:
        for fault in [finding for finding in _from_engine(seen) if finding.key in _UNIT_FAULTS]:
            findings.append(fault)
            settings = settings.changed(fault.cure)
        if settings != seen.settings:
            seen = Observation(readings(), settings)
    for judge in (_from_engine, _timing, _clock, _imu, _gps, _antenna, _pose_origins):
        findings += [finding for finding in judge(seen) if finding.key not in _UNIT_FAULTS]
    return Report(_timing_table(seen), _figures(seen), findings)


def gps_noise_cure(seen: Observation, least_ratio: float) -> dict[str, object]:
    """The setting that raises the fixes' sigma to their scatter, if that is so much larger."""
    fixes, scatter = seen.fixes.table(6), seen.health.gps_scatter_m
    if not len(fixes) or not scatter or scatter < 2 * seen.settings.gps_min_sigma:
        return {}
    ratio = scatter / float(np.median(fixes[:, 3]))
    name = "gps_sigma_scale" if seen.has_covariance else "gps_sigma"
    value = min(getattr(seen.settings, name) * ratio, 1000.0)
    return {name: float(f"{value:.2g}")} if ratio > least_ratio else {}


def _from_engine(seen: Observation) -> Iterator[Finding]:
    for level, key, text in seen.notices.values():
        if key in _JUDGED_HERE or (level is Level.OK and key not in _CURES):
            continue
        cure = _CURES.get(key, {})
        if angles := re.search(r"imu_rotation: \[([-\d., ]+)\]", text):
            cure = {"imu_rotation": [float(angle) for angle in angles[1].split(",")]}
        if convention := re.search(r"([\w.]*heading_convention): (enu|compass)", text):
            cure = {**cure, convention[1]: convention[2]}
        if offset := re.search(r"([\w.]*heading_offset): (-?\d+(\.\d+)?)", text):
            cure = {**cure, offset[1]: float(offset[2])}
        yield Finding(key, text, cure)


def _timing(seen: Observation) -> Iterator[Finding]:
    for name, timing in seen.timings.items():
        count, longest = timing.gaps()
        if count:
            gaps = f"a gap in {name} of" if count == 1 else f"{count} gaps in {name}, the longest"
            yield Finding(f"{name}_gaps", f"{gaps} {longest:.1f} s: check its driver and link")
        stamped_s = sum(step * times for step, times in timing.steps_ms.items()) / 1000
        slack_s = 1.0 + timing.count / 1000  # steps are rounded down to a millisecond
        if abs(stamped_s - timing.span_s) > slack_s + 0.2 * timing.span_s:
            yield Finding(
                f"{name}_stamps",
                f"{name} stamps span {stamped_s:.1f} s of a {timing.span_s:.1f} s recording: "
                "have the driver stamp each reading with its time of measurement",
            )
        elif seen.kinds[name] == "gps" and timing.count - 1 > max(_FASTEST_GPS_HZ * stamped_s, 3):
            yield Finding(
                f"{name}_stamps",
                f"{timing.count} fixes are stamped within {stamped_s:.2f} s, faster than GPS "
                "measures: have the driver stamp each with its time of measurement",
            )
        elif abs(timing.latency_s) > _OTHER_CLOCK_S:
            yield Finding(
                f"{name}_stamps",
                f"{name} stamps are {abs(timing.latency_s):.0f} s from the time of recording: "
                "unless this is simulated time, synchronise the clocks",
            )
        elif timing.latency_s > _LATE_S:
            yield Finding(
                f"{name}_latency",
                f"{name} readings arrive {timing.latency_s:.2f} s after their stamps; "
                "the filter allows for that up to max_delay",
            )


def _clock(seen: Observation) -> Iterator[Finding]:
    offset, sigma = seen.health.clock_offset_s, seen.health.clock_offset_sigma_s
    doubt = max(_LEAST_OFFSET_S, 3.5 * (sigma or 0.0))
    if abs(offset - seen.settings.clock_offset) > doubt:
        yield Finding(
            "clock_offset",
            f"IMU stamps are {abs(offset):.2f} s {'later' if offset > 0 else 'earlier'} than GPS "
            "stamps of the same moment",
            {"clock_offset": round(offset, 3)},
        )


def _imu(seen: Observation) -> Iterator[Finding]:
    seconds = seen.seconds.table(7)
    if len(seconds) < 3:
        return
    share = seen.repeats / seen.timings["imu"].count
    if share > 0.1 and np.median(seconds[:, 6]) > 0 and seconds[:, 6].min() > 0:
        yield Finding(
            "imu_repeats",
            f"{share:.0%} of IMU samples repeat the one before: publish at the sensor's own rate",
        )
    settings = seen.settings
    force = seconds[:, :3] * (GRAVITY if settings.accel_unit == "g" else 1.0)
    rate = seconds[:, 3:6] * (math.radians(1) if settings.gyro_unit == "deg/s" else 1.0)
    is_steady = np.linalg.norm(np.diff(force, axis=0), axis=1) < 0.1
    is_steady &= np.linalg.norm(rate[1:], axis=1) < 0.05
    if is_steady.sum() >= 5:
        gravity = float(np.median(np.linalg.norm(force[1:][is_steady], axis=1)))
        if 0.1 < abs(gravity - GRAVITY) < GRAVITY / 2:
            yield Finding(
                "accel_scale",
                f"gravity reads {gravity:.2f} m/s^2 when steady, not 9.81: calibrate the "
                "accelerometer. The inertial model takes it for bias",
            )
    bias = max(map(abs, seen.health.gyro_bias or (0.0,)))
    if bias > 2 * settings.gyro_bias_sigma:
        yield Finding(
            "gyro_bias",
            f"the gyro has a bias of {bias:.3f} rad/s, more than the filter expects",
            {"gyro_bias_sigma": min(round(bias, 3), 0.5)},
        )
    fixes = seen.fixes.table(6)
    if len(fixes) and np.ptp(force, axis=0).max() < 0.3 and np.ptp(rate, axis=0).max() < 0.02:
        extent = math.hypot(*np.ptp(fixes[:, :2], axis=0))
        if extent < 0.5 * seen.timings["imu"].span_s:
            yield Finding(
                "no_motion",
                f"the IMU is at rest throughout, while the fixes wander over {extent:.1f} m. To "
                "check heading and clocks, record a drive with turns under open sky",
            )


def _gps(seen: Observation) -> Iterator[Finding]:
    fixes = seen.fixes.table(6)
    if not len(fixes):
        return
    if cure := gps_noise_cure(seen, 1.5):
        yield Finding("gps_scatter", f"fixes are noisier than they claim: {_noise(seen)}", cure)
    elif notice := seen.notices.get("gps_scatter"):
        yield Finding(notice.key, f"for part of the recording, {notice.text}")
    wild = int((fixes[:, 5] > seen.settings.gate**2 / 2).sum())
    if wild > max(2, 0.005 * len(fixes)):
        yield Finding(
            "gps_outliers",
            f"{wild / len(fixes):.1%} of fixes lie far from the track for the sigma they claim: "
            "check the antenna's view of the sky. replay --report shows where",
        )
    on_ground = "wheel" in map(seen.kinds.get, seen.timings) or seen.settings.vehicle == "wheeled"
    low, high = np.percentile(fixes[:, :3], (0.5, 99.5), axis=0)
    east, north, up = high - low
    sigma = float(np.median(fixes[:, 4]))
    if on_ground and up > 10 * sigma + 0.15 * math.hypot(east, north):
        yield Finding(
            "gps_altitude",
            f"altitude spans {up:.0f} m while claiming a sigma of {sigma:.1f} m: unless the "
            "ground is that steep, do not rely on height",
        )


def _antenna(seen: Observation) -> Iterator[Finding]:
    """A point ahead of the axle swings sideways in a turn, at its distance times the yaw rate."""
    forward, sideways, yaw_rate = seen.motion.table(3).T
    if len(forward) < 100 or yaw_rate.std() < 0.05 or seen.settings.antenna_position:
        return
    causes = np.column_stack((yaw_rate, forward))
    (arm, slant), *_ = np.linalg.lstsq(causes, sideways, rcond=None)
    unexplained = (sideways - causes @ (arm, slant)).std()
    rolls_on_wheels = abs(slant) < 0.3 and unexplained < 0.1 * np.abs(forward).mean()
    if rolls_on_wheels and abs(arm) > _LEAST_ARM_M and abs(arm) * yaw_rate.std() > unexplained:
        yield Finding(
            "antenna_position",
            f"the track swings sideways in turns, as if the antenna were {abs(arm):.1f} m "
            f"{'ahead of' if arm > 0 else 'behind'} the axle that does not steer: measure "
            "antenna_position and imu_position from that axle",
        )


def _pose_origins(seen: Observation) -> Iterator[Finding]:
    """An origin is in our map, so it holds only with the datum that it was learnt under."""
    for name, heard in seen.health.inputs.items():
        if not all(label in heard.learnt for label in _ORIGIN):
            continue
        (x, y, z, yaw), sigmas = zip(*(heard.learnt[label] for label in _ORIGIN), strict=True)
        setting = "pose_origin" if name == "pose" else f"{name}.pose_origin"
        cure: dict[str, object] = {setting: [round(x, 3), round(y, 3), round(z, 3), round(yaw, 4)]}
        if datum := None if seen.settings.datum else seen.datum:
            cure["datum"] = [
                round(datum.latitude, 9),
                round(datum.longitude, 9),
                round(datum.altitude, 3),
            ]
        yield Finding(
            f"{name}_origin",
            f"the map of {name} has its origin at x {x:.2f} m, y {y:.2f} m in ours "
            f"(sigma {max(sigmas[:2]):.2g} m), and is turned by {yaw:.2f} deg (sigma "
            f"{sigmas[3]:.2g}). With {setting} set, its poses count from the start, and that is "
            "taken as exact",
            cure,
        )


def _noise(seen: Observation) -> str:
    claimed, scatter = np.median(seen.fixes.table(6)[:, 3]), seen.health.gps_scatter_m
    observed = "too few to measure" if scatter is None else f"scatter {scatter:.2g} m"
    return f"sigma {claimed:.2g} m, {observed}"


def _timing_table(seen: Observation) -> list[list[str]]:
    rows = [["input", "readings", "rate", "gaps", "longest step", "latency"]]
    for name, timing in seen.timings.items():
        rate = f"{(timing.count - 1) / timing.span_s:.1f} Hz" if timing.span_s > 0 else "-"
        gaps, longest = timing.gaps()
        latency = f"{timing.latency_s:.3f} s" if timing.latency_s else "-"
        rows.append([name, str(timing.count), rate, str(gaps), f"{longest:.3f} s", latency])
    return rows


def _figures(seen: Observation) -> dict[str, str]:
    figures = seen.health.filter_figures()
    for passing in ("time since last fix", "GPS scatter"):
        figures.pop(passing, None)
    claims = seen.fixes.table(6)[:, 3]
    if len(claims):
        figures["GPS noise"] = _noise(seen)
        if claims.max() < min(_RTK_SIGMA_M, 1.5 * claims.min()):
            figures["GPS noise"] += "; claimed throughout, so any RTK float passes for fixed"
    if not seen.has_orientation or seen.settings.imu_orientation == "ignore":
        figures["IMU orientation"] = "none, or ignored"
    elif seen.notices.keys() & {"orientation_tilt", "orientation_yaw"}:
        figures["IMU orientation"] = "not to be trusted"
    else:
        is_tried = seen.health.heading == "known"
        figures["IMU orientation"] = "no conflict with motion" if is_tried else "yaw not tested"
    forward, sideways, _ = np.abs(seen.motion.table(3).T)
    is_moving = np.hypot(forward, sideways) > 0.7
    if is_moving.sum() > 25:
        share = np.mean((sideways > 0.35 * forward)[is_moving])
        advice = ": heading is not the course, so keep vehicle: free" if share > 0.2 else ""
        figures["moving sideways"] = f"{share:.0%} of the time{advice}"
    return figures
