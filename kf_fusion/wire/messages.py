"""ROS messages to readings. Works on rclpy's messages and on rosbags', which share field names."""

from collections.abc import Callable
from typing import Any

from kf_fusion.fusion.readings import (
    SECOND,
    Fix,
    Imu,
    Position,
    Reading,
    StaticTransform,
    Velocity,
    WheelSpeed,
)
from kf_fusion.models.rotations import Quaternion, Vector

ABSENT = -1.0  # in element 0 of a covariance: the sensor does not measure that field
_COVARIANCE_UNKNOWN = 0


def stamp_ns(message: Any) -> int:
    stamp = message.header.stamp
    return int(stamp.sec) * SECOND + int(stamp.nanosec)


def vector(xyz: Any) -> Vector:
    return (xyz.x, xyz.y, xyz.z)


def quaternion(xyzw: Any) -> Quaternion:
    return (xyzw.x, xyzw.y, xyzw.z, xyzw.w)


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
    return WheelSpeed(stamp_ns(message), linear.x, float(twist.covariance[0]), linear.y)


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


CONVERTERS: dict[str, Callable[[Any], Reading]] = {
    "sensor_msgs/msg/Imu": imu,
    "sensor_msgs/msg/NavSatFix": fix,
    "geometry_msgs/msg/PointStamped": position,
    "geometry_msgs/msg/TwistStamped": velocity,
    "geometry_msgs/msg/TwistWithCovarianceStamped": velocity_with_covariance,
    "nav_msgs/msg/Odometry": wheel_speed,
}
