"""A stream of readings as a CSV folder."""

import math
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import ExternalPose, Fix, Heading, Imu, Reading, Velocity, WheelSpeed
from kf_fusion.recordings.atomic import atomically
from kf_fusion.recordings.tables.stamps import as_seconds


def write_csv_folder(
    path: Path, stream: Iterable[tuple[int, Reading | Estimate]], notices: Notices
) -> None:
    with atomically(path, is_folder=True) as folder, ExitStack() as files:
        folder.mkdir()
        imu, gps, wheel, heading, external, truth = (
            _File(folder / f"{name}.csv", files)
            for name in ("imu", "gps", "wheel", "heading", "external", "ground_truth")
        )
        # A fix is held back for the velocity that may follow it.
        fix_ns = 0
        fix_row: dict[str, float] = {}
        for _, reading in stream:
            if isinstance(reading, Imu):
                imu.write(reading.stamp_ns, _imu_row(reading))
            elif isinstance(reading, Fix):
                gps.write(fix_ns, fix_row)
                # The file starts at the first real fix, which shows what columns it needs.
                if fix_row or reading.status != -1:
                    fix_ns, fix_row = reading.stamp_ns, _fix_row(reading)
            elif isinstance(reading, Velocity) and fix_row and reading.stamp_ns == fix_ns:
                fix_row |= _named("ve vn vu", reading.velocity)
            elif isinstance(reading, WheelSpeed):
                turning = {} if reading.yaw_rate is None else {"yaw_rate": reading.yaw_rate}
                wheel.write(reading.stamp_ns, {"speed": reading.speed} | turning)
            elif isinstance(reading, Heading):
                claim = {} if reading.variance is None else {"yaw_variance": reading.variance}
                heading.write(reading.stamp_ns, {"yaw": reading.yaw} | claim)
            elif isinstance(reading, ExternalPose):
                pose = (*reading.position, *reading.orientation)
                external.write(reading.stamp_ns, _named("x y z qx qy qz qw", pose))
            elif isinstance(reading, Estimate):
                truth.write(reading.stamp_ns, _truth_row(reading))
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


def _truth_row(truth: Estimate) -> dict[str, float]:
    return _named("lat lon alt", truth.geodetic()) | _named(
        "x y z vx vy vz yaw", (*truth.position, *truth.velocity, truth.yaw)
    )
