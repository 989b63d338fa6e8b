"""ublox_msgs/NavPVT, which some robots record in place of NavSatFix.

Its fields are those of the receiver's UBX-NAV-PVT. They need no padding, so ROS 1 and ROS 2 lay
them out alike. It has no header.
"""

import calendar
import struct
from collections.abc import Callable

from kf_fusion.fusion.readings import SECOND, Fix, Velocity
from kf_fusion.wire.solutions import of_ublox_flags

_BYTES = {"ublox_msgs/msg/NavPVT": 92, "ublox_msgs/msg/NavPVT7": 84}
NAV_PVT = tuple(_BYTES)

_LITTLE_ENDIAN_CDR, _PREAMBLE_BYTES = b"\x00\x01", 4
_TIME = struct.Struct("<4xH5BB4xi")  # year to second, flags, nanoseconds
_STATUS = struct.Struct("<20xBB")  # type of fix, flags
_PLACE = struct.Struct("<24x3i4x2I")  # longitude, latitude, height, and two accuracies
_VELOCITY = struct.Struct("<48x3i8xI")  # north, east, down, and their accuracy
_TIME_RESOLVED, _FIX_OK, _LEAST_FIX_TYPE = 0b111, 0b1, 2
_MM = 1e-3


def decoder(use: str, kind: str, is_ros1: bool) -> Callable[[bytes, int], Fix | Velocity | None]:
    """Raises struct.error for a fork of the message that has other fields."""
    read = _fix if use == "gps" else _velocity

    def decode(data: bytes, arrival_ns: int) -> Fix | Velocity | None:
        fields = data if is_ros1 else data[_PREAMBLE_BYTES:]
        if len(fields) != _BYTES[kind] or not (is_ros1 or data.startswith(_LITTLE_ENDIAN_CDR)):
            raise struct.error(kind)
        return read(fields, _stamp_ns(fields) or arrival_ns)

    return decode


def _stamp_ns(fields: bytes) -> int | None:
    """The receiver's UTC, once it knows it."""
    year, month, *rest, flags, nanoseconds = _TIME.unpack_from(fields)
    if flags & _TIME_RESOLVED != _TIME_RESOLVED or not (1980 < year < 2200 and 1 <= month <= 12):
        return None
    return calendar.timegm((year, month, *rest)) * SECOND + int(nanoseconds)


def _has_fix(fields: bytes) -> bool:
    fix_type, flags = _STATUS.unpack_from(fields)
    return bool(fix_type >= _LEAST_FIX_TYPE and flags & _FIX_OK)


def _fix(fields: bytes, stamp_ns: int) -> Fix:
    longitude, latitude, height, across, up = _PLACE.unpack_from(fields)
    place = latitude / 1e7, longitude / 1e7, height * _MM
    if not _has_fix(fields):
        return Fix(stamp_ns, *place, _covariance(across, up), -1)
    solution = of_ublox_flags(_STATUS.unpack_from(fields)[1])
    return Fix(stamp_ns, *place, _covariance(across, up), solution=solution)


def _velocity(fields: bytes, stamp_ns: int) -> Velocity | None:
    north, east, down, sigma = _VELOCITY.unpack_from(fields)
    velocity = east * _MM, north * _MM, -down * _MM
    return Velocity(stamp_ns, velocity, _covariance(sigma, sigma)) if _has_fix(fields) else None


def _covariance(across_mm: int, up_mm: int) -> tuple[float, ...]:
    across, up = (across_mm * _MM) ** 2, (up_mm * _MM) ** 2
    return (across, 0.0, 0.0, 0.0, across, 0.0, 0.0, 0.0, up)
