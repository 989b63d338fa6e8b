"""ROS messages to readings. Works on rclpy's messages and on rosbags', which share field names."""

import math
from collections.abc import Callable
from typing import Any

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
from kf_fusion.models.rotations import Quaternion, Vector, normalised, yaw_of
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

ABSENT = -1.0  # in element 0 of a covariance: the sensor does not measure that field
_COVARIANCE_UNKNOWN = 0
_NOT_MEASURED = 1e6  # as a variance: from here up, drivers mean the same as ABSENT


def stamp_ns(message: Any) -> int:
    stamp = message.header.stamp
    return int(stamp.sec) * SECOND + int(stamp.nanosec)


def vector(xyz: Any) -> Vector:
    return (xyz.x, xyz.y, xyz.z)


def quaternion(xyzw: Any) -> Quaternion:
    return (xyzw.x, xyzw.y, xyzw.z, xyzw.w)


def yaw_in(orientation: Quaternion) -> float:
    """NaN if it is no rotation."""
    return yaw_of(normalised(orientation)) if 0.5 < math.hypot(*orientation) < 2 else math.nan


def if_measured(value: float, variance: float) -> float | None:
    return None if variance == ABSENT or variance >= _NOT_MEASURED else value


def imu(message: Any) -> Imu:
    has_acceleration = message.linear_acceleration_covariance[0] != ABSENT
    has_rate = message.angular_velocity_covariance[0] != ABSENT
    has_orientation = message.orientation_covariance[0] != ABSENT
    return Imu(
        stamp_ns(message),
        vector(message.linear_acceleration) if has_acceleration else None,
        vector(message.angular_velocity) if has_rate else None,
        quaternion(message.orientation) if has_orientation else None,
        message.header.frame_id,
    )


def fix(message: Any) -> Fix:
    has_covariance = message.position_covariance_type != _COVARIANCE_UNKNOWN
    return Fix(
        stamp_ns(message),
        message.latitude,
        message.longitude,
        message.altitude,
        tuple(message.position_covariance.tolist()) if has_covariance else None,
        message.status.status,
        message.header.frame_id,
    )


def gps_fix(message: Any) -> GpsFix:
    has_covariance = message.position_covariance_type != _COVARIANCE_UNKNOWN
    return GpsFix(
        stamp_ns(message),
        message.header.frame_id,
        message.status.status,
        Numbers(*(getattr(message, name) for name in Numbers._fields)),
        tuple(message.position_covariance.tolist()) if has_covariance else None,
    )


def position(message: Any) -> Position:
    return Position(stamp_ns(message), vector(message.point), None, message.header.frame_id)


def velocity(message: Any) -> Velocity:
    return Velocity(stamp_ns(message), vector(message.twist.linear))


def velocity_with_covariance(message: Any) -> Velocity:
    linear_block = message.twist.covariance.reshape(6, 6)[:3, :3].ravel()
    return Velocity(
        stamp_ns(message), vector(message.twist.twist.linear), tuple(linear_block.tolist())
    )


def wheel_speed(message: Any) -> WheelSpeed:
    twist = message.twist
    linear = twist.twist.linear
    yaw_rate = if_measured(twist.twist.angular.z, twist.covariance[35])
    return WheelSpeed(stamp_ns(message), linear.x, float(twist.covariance[0]), linear.y, yaw_rate)


def heading_of_imu(message: Any) -> Heading:
    covariance = message.orientation_covariance
    yaw = math.nan if covariance[0] == ABSENT else yaw_in(quaternion(message.orientation))
    return Heading(stamp_ns(message), yaw, float(covariance[8]))


def heading_of_quaternion(message: Any) -> Heading:
    return Heading(stamp_ns(message), yaw_in(quaternion(message.quaternion)))


def heading_of_pose(message: Any) -> Heading:
    yaw = yaw_in(quaternion(message.pose.pose.orientation))
    return Heading(stamp_ns(message), yaw, float(message.pose.covariance[35]))


def pose(message: Any) -> ExternalPose:
    """Only Odometry names the frame whose pose it is. The others are taken for the base's."""
    return ExternalPose(stamp_ns(message), *_place(message.pose))


def pose_with_covariance(message: Any) -> ExternalPose:
    covariance = tuple(message.pose.covariance.tolist())
    return ExternalPose(stamp_ns(message), *_place(message.pose.pose), covariance)


def pose_of_odometry(message: Any) -> ExternalPose:
    return pose_with_covariance(message)._replace(frame_id=message.child_frame_id)


def _place(plain_pose: Any) -> tuple[Vector, Quaternion]:
    return vector(plain_pose.position), quaternion(plain_pose.orientation)


def as_map_pose(read: Callable[[Any], ExternalPose]) -> Callable[[Any], MapPose]:
    """The same messages serve both inputs."""
    return lambda message: MapPose(*read(message))


def body_velocity(message: Any) -> BodyVelocity:
    return BodyVelocity(*velocity(message), message.header.frame_id)


def body_velocity_with_covariance(message: Any) -> BodyVelocity:
    return BodyVelocity(*velocity_with_covariance(message), message.header.frame_id)


def magnetic_field(message: Any) -> MagneticField:
    return MagneticField(stamp_ns(message), vector(message.magnetic_field), message.header.frame_id)


def pressure(message: Any) -> Pressure:
    return Pressure(stamp_ns(message), message.fluid_pressure, message.variance or None)


def static_transforms(message: Any) -> list[StaticTransform]:
    return [
        StaticTransform(
            link.header.frame_id,
            link.child_frame_id,
            vector(link.transform.translation),
            quaternion(link.transform.rotation),
        )
        for link in message.transforms
    ]


# By input and then by type, since a type means different things on different inputs.
# None is a sound message with nothing in it for that input: a GPSFix with no velocity.
CONVERTERS: dict[str, dict[str, Callable[[Any], Reading | None]]] = {
    "imu": {IMU: imu},
    "gps": {FIX: fix, POINT: position, GPS_FIX: lambda message: gps_fix(message).fix()},
    "gps_velocity": {
        TWISTS[0]: velocity,
        TWISTS[1]: velocity_with_covariance,
        GPS_FIX: lambda message: gps_fix(message).velocity(),
    },
    "wheel": {ODOMETRY: wheel_speed},
    "heading": {
        IMU: heading_of_imu,
        QUATERNION: heading_of_quaternion,
        POSE_WITH_COVARIANCE: heading_of_pose,
    },
    "external": {
        ODOMETRY: pose_of_odometry,
        POSE: pose,
        POSE_WITH_COVARIANCE: pose_with_covariance,
    },
    "pose": {
        ODOMETRY: as_map_pose(pose_of_odometry),
        POSE: as_map_pose(pose),
        POSE_WITH_COVARIANCE: as_map_pose(pose_with_covariance),
    },
    "twist": {TWISTS[0]: body_velocity, TWISTS[1]: body_velocity_with_covariance},
    "magnetometer": {MAGNETIC_FIELD: magnetic_field},
    "pressure": {FLUID_PRESSURE: pressure},
}
