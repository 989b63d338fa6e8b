"""A stream of readings as a CSV folder."""

import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import (
    BodyVelocity,
    ExternalPose,
    Fix,
    Heading,
    Imu,
    MagneticField,
    MapPose,
    Pressure,
    Reading,
    StaticTransform,
    Velocity,
    WheelSpeed,
)
from kf_fusion.recordings.atomic import atomically
from kf_fusion.recordings.tables.stamps import as_seconds
from kf_fusion.sim import input_of
from kf_fusion.sim.sampling import SECOND_GPS


def write_csv_folder(
    path: Path, stream: Iterable[tuple[int, Reading | Estimate]], notices: Notices
) -> None:
    with atomically(path, is_folder=True) as folder, ExitStack() as files:
        folder.mkdir()
        gps = _File(folder / "gps.csv", files)
        others: dict[str, _File] = {}
        # A fix is held back for the velocity that may follow it.
        fix_ns = 0
        fix_row: dict[str, float] = {}
        for _, reading in stream:
            if isinstance(reading, Fix) and not input_of(reading):
                gps.write(fix_ns, fix_row)
                # The file starts at the first real fix, which shows what columns it needs.
                if fix_row or reading.status != -1:
                    fix_ns, fix_row = reading.stamp_ns, _fix_row(reading)
            elif isinstance(reading, Velocity) and fix_row and reading.stamp_ns == fix_ns:
                fix_row |= _named("ve vn vu", reading.velocity)
            elif type(reading) in _TABLES and not isinstance(reading, StaticTransform):
                name, row_of = _TABLES[type(reading)]
                if name not in others:
                    others[name] = _File(folder / f"{name}.csv", files)
                others[name].write(reading.stamp_ns, row_of(reading))
            else:
                kind = type(reading).__name__
                notices.warn(kind, f"a CSV folder cannot hold {kind} readings: write a bag")
        gps.write(fix_ns, fix_row)


class _File:
    """Its first row creates it, and decides its columns."""

    def __init__(self, path: Path, files: ExitStack) -> None:
        self._path, self._files = path, files
        self._file: TextIO | None = None
        self._names: list[str] = []

    def write(self, stamp_ns: int, row: dict[str, float]) -> None:
        if not row:
            return
        if self._file is None:
            self._file = self._files.enter_context(self._path.open("w", encoding="ascii"))
            self._names = list(row)
            self._file.write(",".join(("t", *row)) + "\n")
        cells = (repr(float(row.get(name, math.nan))) for name in self._names)
        self._file.write(",".join((as_seconds(stamp_ns), *cells)) + "\n")


def _named(names: str, values: Iterable[float] | None) -> dict[str, float]:
    return dict(zip(names.split(), values or (), strict=False))


def _given(**values: float | None) -> dict[str, float]:
    return {name: value for name, value in values.items() if value is not None}


def _imu_row(imu: Imu) -> dict[str, float]:
    return (
        _named("ax ay az", imu.acceleration or (math.nan,) * 3)
        | _named("gx gy gz", imu.angular_rate)
        | _named("qx qy qz qw", imu.orientation)
    )


def _fix_row(fix: Fix) -> dict[str, float]:
    place = (fix.latitude, fix.longitude, fix.altitude) if fix.status != -1 else (math.nan,) * 3
    sigmas = [math.sqrt(v) if v >= 0 else math.nan for v in (fix.covariance or ())[::4]]
    return _named("lat lon alt", place) | _named("sigma_e sigma_n sigma_u", sigmas)


def _pose_row(pose: ExternalPose | MapPose) -> dict[str, float]:
    return _named("x y z", pose.position) | _named("qx qy qz qw", pose.orientation)


def _map_pose_row(pose: MapPose) -> dict[str, float]:
    variances = list(pose.covariance or ())[::7]
    row = _pose_row(pose) | _named("x_variance y_variance z_variance", variances)
    return row | _named("yaw_variance", variances[5:] if pose.orientation else None)


def _twist_row(twist: BodyVelocity) -> dict[str, float]:
    covariance = list(twist.covariance or ())
    variances = covariance[:: 4 if len(covariance) == 9 else 7]
    return _named("vx vy vz", twist.velocity) | _named(
        "vx_variance vy_variance vz_variance", variances
    )


def _truth_row(truth: Estimate) -> dict[str, float]:
    return _named("lat lon alt", truth.geodetic()) | _named(
        "x y z vx vy vz yaw", (*truth.position, *truth.velocity, truth.yaw)
    )


# The file of each type of reading, and its row.
_TABLES: dict[type, tuple[str, Callable[[Any], dict[str, float]]]] = {
    Imu: ("imu", _imu_row),
    Fix: (SECOND_GPS, lambda fix: _fix_row(fix) if fix.status != -1 else {}),
    WheelSpeed: ("wheel", lambda wheel: _given(speed=wheel.speed, yaw_rate=wheel.yaw_rate)),
    Heading: ("heading", lambda heading: _given(yaw=heading.yaw, yaw_variance=heading.variance)),
    ExternalPose: ("external", _pose_row),
    MapPose: ("map_pose", _map_pose_row),
    BodyVelocity: ("base_twist", _twist_row),
    MagneticField: ("mag", lambda reading: _named("mx my mz", reading.field)),
    Pressure: (
        "pressure",
        lambda air: _given(pressure=air.pascals, pressure_variance=air.variance),
    ),
    Estimate: ("ground_truth", _truth_row),
}
