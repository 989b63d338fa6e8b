"""From rows of each kind of table to readings. A row is a stamp, and a value for each name."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from kf_fusion.fusion.readings import (
    BodyVelocity,
    ExternalPose,
    Fix,
    Heading,
    Imu,
    MagneticField,
    MapPose,
    Pressure,
    Velocity,
    WheelSpeed,
)
from kf_fusion.models.rotations import from_yaw
from kf_fusion.wire.solutions import DGPS, RTK_FIXED, RTK_FLOAT, SINGLE, of_ublox_flags

Rows = Iterable[tuple[Any, ...]]
_Row = Mapping[str, float]

NO_FIX = -1

_SOLUTIONS: dict[str, dict[float, str]] = {
    "quality": {1: SINGLE, 2: DGPS, 5: RTK_FLOAT, 4: RTK_FIXED},
    "fix_type": {2: SINGLE, 3: SINGLE, 4: DGPS, 5: RTK_FLOAT, 6: RTK_FIXED},
}
# Metres of error for each unit of dilution.
_PLAIN_RANGE_ERROR, _RANGE_ERRORS = 2.0, {DGPS: 1.0, RTK_FLOAT: 0.4, RTK_FIXED: 0.03}
_USUAL_VDOP_OVER_HDOP = 2.0
_NOT_MEASURED_QUALITIES = (0, 6, 7)  # none, dead reckoning, typed in
_STILL_SPEED = 0.1  # below this, the lack of a course does not matter
# Claims better than this hold at rest but not in a turn, so gps_velocity_sigma stands in.
_BEST_SPEED_SIGMA = 0.2
# A phone, whose fixes are metres out, smooths its speed too, which lags by a second or more.
_SPEED_ERROR_A_METRE, _WORST_LAG_ERROR = 0.3, 2.0


def fixes(names: Sequence[str], rows: Rows) -> Iterator[Fix]:
    for stamp_ns, row in _named(names, rows):
        altitude, status = row.get("alt", math.nan), 0 if _has_fix(row) else NO_FIX
        latitude = -abs(row["lat"]) if row.get("north_south") == -1 else row["lat"]
        longitude = -abs(row["lon"]) if row.get("east_west") == -1 else row["lon"]
        solution = "" if status == NO_FIX else _solution(row)
        covariance = _covariance(row, solution)
        yield Fix(stamp_ns, latitude, longitude, altitude, covariance, status, solution=solution)


def velocities(names: Sequence[str], rows: Rows) -> Iterator[Velocity]:
    for stamp_ns, row in _named(names, rows):
        sigma = _size(row, "sigma_speed")
        if "ve" in row:
            velocity = (row["ve"], row["vn"], row.get("vu", 0.0))
        else:
            velocity = _along_course(row["speed"], row["course"])
            across = row["speed"] * math.radians(_size(row, "sigma_course"))
            lagging = min(_size(row, "sigma_h") * _SPEED_ERROR_A_METRE, _WORST_LAG_ERROR)
            sigma = max(math.hypot(sigma, across), lagging)
        if _has_fix(row) and row.get("has_velocity") != 0 and not math.isnan(velocity[0]):
            variance = sigma * sigma
            covariance = (
                _matrix(variance, 0.0, variance, 0.0) if sigma > _BEST_SPEED_SIGMA else None
            )
            yield Velocity(stamp_ns, velocity, covariance)


def imu_samples(names: Sequence[str], rows: Rows) -> Iterator[Imu]:
    """Acceleration comes first in a row."""
    rate, turn, variance = (
        names.index(name) + 1 if name in names else 0 for name in ("gx", "qx", "q_variance")
    )
    for row in rows:
        # Empty cells are a quaternion that the IMU did not give, not a sample to drop.
        is_turned = turn and not math.isnan(row[turn + 3]) and not (variance and row[variance] < 0)
        yield Imu(
            row[0],
            row[1:4],
            row[rate : rate + 3] if rate else None,
            row[turn : turn + 4] if is_turned else None,
        )


def wheel_speeds(names: Sequence[str], rows: Rows) -> Iterator[WheelSpeed]:
    for stamp_ns, row in _named(names, rows):
        given = _given(row)
        yield WheelSpeed(
            stamp_ns,
            row["wheel_speed"],
            given.get("wheel_variance"),
            given.get("sideways", 0.0),
            given.get("yaw_rate"),
        )


def headings(names: Sequence[str], rows: Rows) -> Iterator[Heading]:
    for stamp_ns, row in _named(names, rows):
        variance = row.get("yaw_variance", math.nan)
        yield Heading(stamp_ns, row["yaw"], None if math.isnan(variance) else variance)


def antenna_headings(names: Sequence[str], rows: Rows) -> Iterator[Heading]:
    """From degrees clockwise from north, to ENU."""
    for stamp_ns, row in _named(names, rows):
        sigma = math.radians(_size(row, "sigma_heading"))
        yaw = math.radians((270 - row["antenna_heading"]) % 360 - 180)
        yield Heading(stamp_ns, yaw, sigma * sigma or None)


def external_poses(names: Sequence[str], rows: Rows) -> Iterator[ExternalPose]:
    """A table has no transforms, so the poses are the base's."""
    return (ExternalPose(row[0], row[1:4], row[4:8]) for row in rows)


def map_poses(names: Sequence[str], rows: Rows) -> Iterator[MapPose]:
    """Of the base, too. A quaternion wins over a yaw."""
    for stamp_ns, row in _named(names, rows):
        given, orientation = _given(row), None
        if "qw" in given:
            orientation = row["qx"], row["qy"], row["qz"], row["qw"]
        elif math.isfinite(given.get("yaw", math.nan)):
            orientation = from_yaw(given["yaw"])
        x, y, z, yaw = (given.get(f"{name}_variance", 0.0) for name in ("x", "y", "z", "yaw"))
        position = row["x"], row["y"], given.get("z", 0.0)
        yield MapPose(stamp_ns, position, orientation, _diagonal(x, y, z, 0.0, 0.0, yaw))


def body_velocities(names: Sequence[str], rows: Rows) -> Iterator[BodyVelocity]:
    """In the base's axes. One that has no column, or an empty cell, is not measured."""
    for stamp_ns, row in _named(names, rows):
        x, y, z = (row.get(f"v{axis}", math.nan) for axis in "xyz")
        variances = (_given(row).get(f"v{axis}_variance", 0.0) for axis in "xyz")
        yield BodyVelocity(stamp_ns, (x, y, z), _diagonal(*variances))


def magnetic_fields(names: Sequence[str], rows: Rows) -> Iterator[MagneticField]:
    """In the IMU's axes."""
    return (MagneticField(row[0], row[1:4]) for row in rows)


def pressures(names: Sequence[str], rows: Rows) -> Iterator[Pressure]:
    for stamp_ns, row in _named(names, rows):
        yield Pressure(stamp_ns, row["pressure"], _size(row, "pressure_variance") or None)


def _given(row: _Row) -> _Row:
    return {name: value for name, value in row.items() if not math.isnan(value)}


def _diagonal(*variances: float) -> tuple[float, ...] | None:
    covariance = [0.0] * len(variances) ** 2
    covariance[:: len(variances) + 1] = variances
    return tuple(covariance) if any(variances) else None


def _named(names: Sequence[str], rows: Rows) -> Iterator[tuple[int, _Row]]:
    return ((row[0], dict(zip(names, row[1:], strict=True))) for row in rows)


def _size(row: _Row, name: str) -> float:
    """0 where it is missing, or -1 as phones write for unknown."""
    return row[name] if row.get(name, 0.0) > 0 else 0.0


def _has_fix(row: _Row) -> bool:
    return not (
        row.get("status") == NO_FIX
        or row.get("fix_type", row.get("ubx_fix_type")) in (0, 1)
        or row.get("quality") in _NOT_MEASURED_QUALITIES
        or row.get("has_fix") == 0
        or row.get("fix_flags", 1) % 2 == 0
        or row.get("sigma_h", 0.0) < 0
    )


def _solution(row: _Row) -> str:
    if 0 <= row.get("fix_flags", -1) < 256:
        return of_ublox_flags(int(row["fix_flags"]))
    told = (solutions.get(row.get(name, 0), "") for name, solutions in _SOLUTIONS.items())
    return next(filter(None, told), "")


def _along_course(speed: float, course: float) -> tuple[float, float, float]:
    if 0 <= speed < _STILL_SPEED:
        return (0.0, 0.0, 0.0)
    # An unknown course is written as -1 by iOS, and as 0 by Android.
    if not (0 < speed < math.inf and abs(course) <= 360) or course in (-1, 0):
        return (math.nan,) * 3
    return (speed * math.sin(math.radians(course)), speed * math.cos(math.radians(course)), 0.0)


def _covariance(row: _Row, solution: str) -> tuple[float, ...] | None:
    """From the best of the accuracies that the row has."""
    if row.get("cov_ee", 0.0) > 0 and row.get("cov_type") != 0:
        east = row["cov_ee"]
        return _matrix(
            east, row.get("cov_en", 0.0), row.get("cov_nn", east), row.get("cov_uu", 0.0)
        )
    up = row.get("sigma_u", row.get("sigma_v", 0.0))
    if not math.isnan(row.get("sigma_e", math.nan)):
        east, north = row["sigma_e"], row["sigma_n"]
    elif row.get("sigma_h", 0.0) > 0:
        east = north = row["sigma_h"]
    elif (hdop := row.get("hdop", 0.0)) > 0:
        error = _RANGE_ERRORS.get(solution, _PLAIN_RANGE_ERROR)
        vdop = row["vdop"] if row.get("vdop", 0.0) > 0 else hdop * _USUAL_VDOP_OVER_HDOP
        east, north, up = hdop * error, hdop * error, up if up > 0 else vdop * error
    else:
        return None
    # The sign is kept, for the engine to refuse a negative sigma.
    return _matrix(east * abs(east), 0.0, north * abs(north), up * abs(up))


def _matrix(ee: float, en: float, nn: float, uu: float) -> tuple[float, ...]:
    return (ee, en, 0.0, en, nn, 0.0, 0.0, 0.0, uu)
