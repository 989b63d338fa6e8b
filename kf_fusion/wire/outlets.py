"""Readings as the messages that drivers would send. sim_node and the bag writer share this."""

from collections.abc import Callable
from typing import Any, NamedTuple

from kf_fusion.fusion.readings import (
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
    Velocity,
    WheelSpeed,
)
from kf_fusion.wire import cdr
from kf_fusion.wire.inputs import (
    FIX,
    FLUID_PRESSURE,
    IMU,
    MAGNETIC_FIELD,
    ODOMETRY,
    POINT,
    QUATERNION,
    TWISTS,
)


class Outlet(NamedTuple):
    topic: str
    type: str
    encode: Callable[[Any], bytes]


OUTLETS: dict[type, Outlet] = {
    Imu: Outlet("imu/data", IMU, cdr.encode_imu),
    Fix: Outlet("gps/fix", FIX, cdr.encode_fix),
    Position: Outlet("gps/position", POINT, cdr.encode_position),
    Velocity: Outlet("gps/vel", TWISTS[1], cdr.encode_velocity),
    WheelSpeed: Outlet("wheel/odom", ODOMETRY, cdr.encode_wheel_speed),
    Heading: Outlet("gps/heading", IMU, cdr.encode_heading),
    ExternalPose: Outlet("external/odom", ODOMETRY, cdr.encode_external_pose),
    MapPose: Outlet("map/pose", ODOMETRY, cdr.encode_map_pose),
    BodyVelocity: Outlet("base/twist", TWISTS[1], cdr.encode_body_velocity),
    MagneticField: Outlet("imu/mag", MAGNETIC_FIELD, cdr.encode_magnetic_field),
    Pressure: Outlet("pressure", FLUID_PRESSURE, cdr.encode_pressure),
}
_BARE_HEADING = Outlet("gps/heading", QUATERNION, cdr.encode_bare_heading)


def outlet_of(reading: Reading) -> Outlet:
    is_bare = isinstance(reading, Heading) and reading.variance is None
    return _BARE_HEADING if is_bare else OUTLETS[type(reading)]
