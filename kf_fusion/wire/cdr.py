"""The few messages that we need, to and from their bytes, without building message objects.

This knows plain little-endian CDR, which is what ROS 2 sends in practice. Anything else raises
`UnknownEncoding`, and the caller falls back on a general deserialiser and `messages`.
"""

import math
import struct
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

from kf_fusion.fusion.estimate import Estimate, pose_entries, twist_entries
from kf_fusion.fusion.readings import (
    SECOND,
    BodyVelocity,
    ExternalPose,
    Fix,
    Heading,
    Imu,
    MagneticField,
    MapPose,
    Position,
    Pressure,
    Reading,
    StaticTransform,
    Velocity,
    WheelSpeed,
)
from kf_fusion.models.rotations import IDENTITY, ZERO, from_yaw
from kf_fusion.wire.gps_fix import GpsFix, Numbers
from kf_fusion.wire.inputs import (
    FIX,
    FLUID_PRESSURE,
    GPS_FIX,
    IMU,
    MAGNETIC_FIELD,
    ODOMETRY,
    POINT,
    POSE,
    POSE_WITH_COVARIANCE,
    QUATERNION,
    TWISTS,
)
from kf_fusion.wire.messages import ABSENT, as_map_pose, if_measured, yaw_in

_PREAMBLE = b"\x00\x01\x00\x00"  # alignment is counted from its end
_COVARIANCE_KNOWN = 3
_SERVICE_GPS = 1

_COUNT = struct.Struct("<I")
_STAMP = struct.Struct("<II")
_HEADER = struct.Struct("<iII")
_IMU = struct.Struct("<5d64x4d64x4d64x")  # of each covariance, only the first element
_STATUS = struct.Struct("<b")
_FIX = struct.Struct("<12dB")
_GPS_STATUS = struct.Struct("<h6x")  # and three sources
_GPS_FIX = struct.Struct("<34dB")
_FIELD = struct.Struct("<3d72x")
_PRESSURE = struct.Struct("<2d")
_VECTOR = struct.Struct("<3d")
_POSE = struct.Struct("<7d")
_TWIST = struct.Struct("<6d")
_TWIST_WITH_COVARIANCE = struct.Struct("<3d24x3d24x3d24x3d168x")  # the linear parts
_POSE_WITH_COVARIANCE = struct.Struct("<43d")
_ODOMETRY = struct.Struct("<43d42d")
_QUATERNION = struct.Struct("<4d")
_HEADING = struct.Struct("<5d56xd24xd64x24xd64x")  # an Imu's orientation, its variance, and flags
# Of a twist: forward, leftward and yaw rate; then the variances of the first and the last.
_WHEELS = struct.Struct("<2d24x2d272xd")


class UnknownEncoding(ValueError):
    """The bytes are in another encoding, or cut short."""


def _aligned(offset: int, size: int) -> int:
    return offset + (4 - offset) % size


def _read_header(data: bytes, offset: int = 4) -> tuple[int, str, int]:
    """The stamp, the frame, and where the header ends."""
    seconds, nanoseconds, length = _HEADER.unpack_from(data, offset)
    end = offset + 12 + length
    return seconds * SECOND + nanoseconds, str(data[offset + 12 : end - 1], "utf-8"), end


def _read_text(data: bytes, offset: int) -> tuple[str, int]:
    start = _aligned(offset, 4) + 4
    end = start + _COUNT.unpack_from(data, start - 4)[0]
    return str(data[start : end - 1], "utf-8"), end


def _imu(data: bytes) -> Imu:
    stamp_ns, frame_id, end = _read_header(data)
    values = _IMU.unpack_from(data, _aligned(end, 8))
    return Imu(
        stamp_ns,
        values[9:12] if values[12] != ABSENT else None,
        values[5:8] if values[8] != ABSENT else None,
        values[:4] if values[4] != ABSENT else None,
        frame_id,
    )


def _fix(data: bytes) -> Fix:
    stamp_ns, frame_id, end = _read_header(data)
    values = _FIX.unpack_from(data, _aligned(_aligned(end + 1, 2) + 2, 8))
    covariance = values[3:12] if values[12] else None
    status = _STATUS.unpack_from(data, end)[0]
    return Fix(stamp_ns, values[0], values[1], values[2], covariance, status, frame_id)


def _gps_fix(data: bytes) -> GpsFix:
    stamp_ns, frame_id, end = _read_header(data)
    end = _read_header(data, _aligned(end, 4))[2]  # the status has a header too
    for lists in (1, 4):  # a count and what is listed of the satellites: those used, those seen
        end = _aligned(end, 2) + 2
        for _ in range(lists):
            end = _aligned(end, 4) + 4
            end += 4 * _COUNT.unpack_from(data, end - 4)[0]
    status = _GPS_STATUS.unpack_from(data, end)[0]
    values = _GPS_FIX.unpack_from(data, _aligned(end + _GPS_STATUS.size, 8))
    covariance = values[25:34] if values[34] else None
    return GpsFix(stamp_ns, frame_id, status, Numbers(*values[:25]), covariance)


def _position(data: bytes) -> Position:
    stamp_ns, frame_id, end = _read_header(data)
    return Position(stamp_ns, _VECTOR.unpack_from(data, _aligned(end, 8)), None, frame_id)


def _velocity(data: bytes) -> Velocity:
    stamp_ns, _, end = _read_header(data)
    return Velocity(stamp_ns, _TWIST.unpack_from(data, _aligned(end, 8))[:3])


def _velocity_with_covariance(data: bytes) -> Velocity:
    stamp_ns, _, end = _read_header(data)
    values = _TWIST_WITH_COVARIANCE.unpack_from(data, _aligned(end, 8))
    return Velocity(stamp_ns, values[:3], values[3:])


def _wheel_speed(data: bytes) -> WheelSpeed:
    stamp_ns, _, end = _read_header(data)
    twist = _aligned(_read_text(data, end)[1], 8) + _POSE_WITH_COVARIANCE.size
    speed, sideways, yaw_rate, variance, yaw_variance = _WHEELS.unpack_from(data, twist)
    return WheelSpeed(stamp_ns, speed, variance, sideways, if_measured(yaw_rate, yaw_variance))


def _heading_of_imu(data: bytes) -> Heading:
    stamp_ns, _, end = _read_header(data)
    values = _HEADING.unpack_from(data, _aligned(end, 8))
    return Heading(stamp_ns, math.nan if values[4] == ABSENT else yaw_in(values[:4]), values[5])


def _heading_of_quaternion(data: bytes) -> Heading:
    stamp_ns, _, end = _read_header(data)
    return Heading(stamp_ns, yaw_in(_QUATERNION.unpack_from(data, _aligned(end, 8))))


def _heading_of_pose(data: bytes) -> Heading:
    stamp_ns, _, end = _read_header(data)
    values = _POSE_WITH_COVARIANCE.unpack_from(data, _aligned(end, 8))
    return Heading(stamp_ns, yaw_in(values[3:7]), values[-1])


def _pose(data: bytes) -> ExternalPose:
    stamp_ns, _, end = _read_header(data)
    values = _POSE.unpack_from(data, _aligned(end, 8))
    return ExternalPose(stamp_ns, values[:3], values[3:])


def _pose_with_covariance(data: bytes) -> ExternalPose:
    stamp_ns, _, end = _read_header(data)
    values = _POSE_WITH_COVARIANCE.unpack_from(data, _aligned(end, 8))
    return ExternalPose(stamp_ns, values[:3], values[3:7], values[7:])


def _pose_of_odometry(data: bytes) -> ExternalPose:
    stamp_ns, _, end = _read_header(data)
    child, end = _read_text(data, end)
    values = _POSE_WITH_COVARIANCE.unpack_from(data, _aligned(end, 8))
    return ExternalPose(stamp_ns, values[:3], values[3:7], values[7:], child)


def _body_velocity(data: bytes) -> BodyVelocity:
    return BodyVelocity(*_velocity(data), _read_header(data)[1])


def _body_velocity_with_covariance(data: bytes) -> BodyVelocity:
    return BodyVelocity(*_velocity_with_covariance(data), _read_header(data)[1])


def _magnetic_field(data: bytes) -> MagneticField:
    stamp_ns, frame_id, end = _read_header(data)
    return MagneticField(stamp_ns, _FIELD.unpack_from(data, _aligned(end, 8)), frame_id)


def _pressure(data: bytes) -> Pressure:
    stamp_ns, _, end = _read_header(data)
    pascals, variance = _PRESSURE.unpack_from(data, _aligned(end, 8))
    return Pressure(stamp_ns, pascals, variance or None)


def _transforms(data: bytes) -> list[tuple[int, StaticTransform]]:
    links, end = [], 8
    for _ in range(_COUNT.unpack_from(data, 4)[0]):
        stamp_ns, parent, end = _read_header(data, end)
        child, end = _read_text(data, end)
        end = _aligned(end, 8) + _POSE.size
        pose = _POSE.unpack_from(data, end - _POSE.size)
        links.append((stamp_ns, StaticTransform(parent, child, pose[:3], pose[3:])))
    return links


def _guarded(read: Callable[[bytes], Any]) -> Callable[[bytes], Any]:
    def decode(data: bytes) -> Any:
        if data[:2] != b"\x00\x01":
            raise UnknownEncoding("not little-endian CDR")
        try:
            return read(data)
        except (struct.error, UnicodeDecodeError) as error:
            raise UnknownEncoding(str(error)) from None

    return decode


_READERS: dict[str, dict[str, Callable[[bytes], Reading | None]]] = {
    "imu": {IMU: _imu},
    "gps": {FIX: _fix, POINT: _position, GPS_FIX: lambda data: _gps_fix(data).fix()},
    "gps_velocity": {
        TWISTS[0]: _velocity,
        TWISTS[1]: _velocity_with_covariance,
        GPS_FIX: lambda data: _gps_fix(data).velocity(),
    },
    "wheel": {ODOMETRY: _wheel_speed},
    "heading": {
        IMU: _heading_of_imu,
        QUATERNION: _heading_of_quaternion,
        POSE_WITH_COVARIANCE: _heading_of_pose,
    },
    "external": {
        ODOMETRY: _pose_of_odometry,
        POSE: _pose,
        POSE_WITH_COVARIANCE: _pose_with_covariance,
    },
    "pose": {
        ODOMETRY: as_map_pose(_pose_of_odometry),
        POSE: as_map_pose(_pose),
        POSE_WITH_COVARIANCE: as_map_pose(_pose_with_covariance),
    },
    "twist": {TWISTS[0]: _body_velocity, TWISTS[1]: _body_velocity_with_covariance},
    "magnetometer": {MAGNETIC_FIELD: _magnetic_field},
    "pressure": {FLUID_PRESSURE: _pressure},
}


def decoder(source: str, type_name: str) -> Callable[[bytes], Reading | None]:
    """For one type on one kind of input. It gives what `messages.CONVERTERS` would."""
    return _guarded(_READERS[source][type_name])


# Of any message that starts with a header.
decode_stamp: Callable[[bytes], int] = _guarded(lambda data: _read_header(data)[0])

# A TFMessage, as each link with its stamp.
decode_transforms: Callable[[bytes], list[tuple[int, StaticTransform]]] = _guarded(_transforms)


def _with_texts(data: bytes, *frames: str) -> bytes:
    for frame in frames:
        text = frame.encode() + b"\x00"
        data = _padded(data, 4) + _COUNT.pack(len(text)) + text
    return data


def _padded(data: bytes, size: int) -> bytes:
    return data + bytes((4 - len(data)) % size)


def _start(stamp_ns: int, *frames: str) -> bytes:
    """A header, ready for doubles to follow."""
    return _PREAMBLE + _stamp(stamp_ns) + _frames(len(_PREAMBLE) + _STAMP.size, *frames)


@lru_cache(maxsize=64)
def _frames(offset: int, *frames: str) -> bytes:
    """The frames' names as they stand at this offset, ready for doubles to follow."""
    return _padded(_with_texts(bytes(offset), *frames), 8)[offset:]


def _stamp(stamp_ns: int) -> bytes:
    seconds, nanoseconds = divmod(stamp_ns, SECOND)
    return _STAMP.pack(seconds & 0xFFFFFFFF, nanoseconds)


def _flagged(values: Sequence[float] | None, blank: Sequence[float]) -> tuple[float, ...]:
    return (*values, 0.0) if values else (*blank, ABSENT)


def encode_imu(imu: Imu) -> bytes:
    return _start(imu.stamp_ns, imu.frame_id) + _IMU.pack(
        *_flagged(imu.orientation, IDENTITY),
        *_flagged(imu.angular_rate, ZERO),
        *_flagged(imu.acceleration, ZERO),
    )


def encode_fix(fix: Fix) -> bytes:
    data = _with_texts(_PREAMBLE + _stamp(fix.stamp_ns), fix.frame_id) + _STATUS.pack(fix.status)
    data = _padded(_padded(data, 2) + _SERVICE_GPS.to_bytes(2, "little"), 8)
    covariance = (0,) * 10 if fix.covariance is None else (*fix.covariance, _COVARIANCE_KNOWN)
    return data + _FIX.pack(fix.latitude, fix.longitude, fix.altitude, *covariance)


def encode_position(position: Position) -> bytes:
    return _start(position.stamp_ns, position.frame_id) + _VECTOR.pack(*position.position)


def encode_velocity(velocity: Velocity, frame_id: str = "map") -> bytes:
    """As a TwistWithCovarianceStamped."""
    twist = _TWIST_WITH_COVARIANCE.pack(*velocity.velocity, *(velocity.covariance or (0,) * 9))
    return _start(velocity.stamp_ns, frame_id) + twist


def encode_wheel_speed(wheel: WheelSpeed, frame_id: str = "odom", base: str = "base_link") -> bytes:
    """As an Odometry with only a twist."""
    pose = _POSE.pack(*ZERO, *IDENTITY).ljust(_POSE_WITH_COVARIANCE.size, b"\x00")
    yaw_rate, yaw_variance = (0.0, ABSENT) if wheel.yaw_rate is None else (wheel.yaw_rate, 0.0)
    twist = _WHEELS.pack(wheel.speed, wheel.sideways, yaw_rate, wheel.variance or 0, yaw_variance)
    return _start(wheel.stamp_ns, frame_id, base) + pose + twist


def encode_heading(heading: Heading, frame_id: str = "gps") -> bytes:
    """As an Imu with only an orientation."""
    values = (*_turn(heading.yaw), 0.0, heading.variance or 0.0, ABSENT, ABSENT)
    return _start(heading.stamp_ns, frame_id) + _HEADING.pack(*values)


def encode_bare_heading(heading: Heading, frame_id: str = "gps") -> bytes:
    """As a QuaternionStamped."""
    return _start(heading.stamp_ns, frame_id) + _QUATERNION.pack(*_turn(heading.yaw))


def _turn(yaw: float) -> Sequence[float]:
    return from_yaw(yaw if math.isfinite(yaw) else math.nan)


def encode_external_pose(pose: ExternalPose, frame_id: str = "external_map") -> bytes:
    """As an Odometry with no twist."""
    covariance = (0.0,) * 36 if pose.covariance is None else pose.covariance
    values = _POSE_WITH_COVARIANCE.pack(*pose.position, *pose.orientation, *covariance)
    return _start(pose.stamp_ns, frame_id, pose.frame_id) + values + bytes(_WHEELS.size)


def encode_map_pose(pose: MapPose, frame_id: str = "site_map") -> bytes:
    """As an Odometry with no twist. A quaternion of zeros is no orientation."""
    orientation = pose.orientation or (0.0, 0.0, 0.0, 0.0)
    return encode_external_pose(ExternalPose(*pose[:2], orientation, *pose[3:]), frame_id)


def encode_body_velocity(velocity: BodyVelocity) -> bytes:
    """As a TwistWithCovarianceStamped."""
    stamp_ns, vector, covariance, frame_id = velocity
    if covariance is not None and len(covariance) == 36:
        covariance = [covariance[6 * row + column] for row in range(3) for column in range(3)]
    return encode_velocity(Velocity(stamp_ns, vector, covariance), frame_id)


def encode_magnetic_field(field: MagneticField) -> bytes:
    return _start(field.stamp_ns, field.frame_id) + _FIELD.pack(*field.field)


def encode_pressure(pressure: Pressure, frame_id: str = "base_link") -> bytes:
    values = _PRESSURE.pack(pressure.pascals, pressure.variance or 0.0)
    return _start(pressure.stamp_ns, frame_id) + values


def encode_odometry(estimate: Estimate, map_frame: str, base_frame: str) -> bytes:
    return _start(estimate.stamp_ns, map_frame, base_frame) + _ODOMETRY.pack(
        *estimate.position,
        *estimate.orientation,
        *pose_entries(estimate),
        *estimate.body_velocity,
        *estimate.angular_rate,
        *twist_entries(estimate),
    )


def encode_transforms(stamp_ns: int, links: Iterable[StaticTransform]) -> bytes:
    """A TFMessage."""
    return encode_stamped_transforms([(stamp_ns, link) for link in links])


def encode_stamped_transforms(links: Sequence[tuple[int, StaticTransform]]) -> bytes:
    """A TFMessage whose links have stamps of their own."""
    data = _PREAMBLE + _COUNT.pack(len(links))
    for stamp_ns, (parent, child, translation, rotation) in links:
        data += _stamp(stamp_ns)
        data += _frames(len(data) % 8, parent, child) + _POSE.pack(*translation, *rotation)
    return data
