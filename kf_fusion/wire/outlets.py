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
from kf_fusion.sim import Scenario, input_of
from kf_fusion.sim.sampling import SECOND_GPS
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
_SECOND_FIX = Outlet(f"{SECOND_GPS}/fix", FIX, cdr.encode_fix)


def outlet_of(reading: Reading) -> Outlet:
    if input_of(reading):
        return _SECOND_FIX
    is_bare = isinstance(reading, Heading) and reading.variance is None
    return _BARE_HEADING if is_bare else OUTLETS[type(reading)]


def outlets_of(scenario: Scenario) -> list[Outlet]:
    """All that `outlet_of` gives for a scenario's readings, and always that of the fixes."""
    is_compass = scenario.heading_convention == "compass"
    is_used = {
        OUTLETS[Imu]: scenario.imu_rate,
        OUTLETS[Fix]: True,
        OUTLETS[Velocity]: scenario.gps_velocity,
        OUTLETS[WheelSpeed]: scenario.wheel_rate,
        _BARE_HEADING if is_compass else OUTLETS[Heading]: scenario.heading_rate,
        OUTLETS[ExternalPose]: scenario.external_rate,
        _SECOND_FIX: scenario.gps2_rate,
        OUTLETS[MapPose]: scenario.pose_rate,
        OUTLETS[BodyVelocity]: scenario.twist_rate,
        OUTLETS[MagneticField]: scenario.magnetometer_rate,
        OUTLETS[Pressure]: scenario.pressure_rate,
    }
    return [outlet for outlet in is_used if is_used[outlet]]
