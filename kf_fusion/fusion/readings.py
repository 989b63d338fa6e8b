"""What sensors say, free of ROS. Stamps are integer nanoseconds; units are SI.

A reading may hold anything a driver sent, NaN included: judging it is the engine's job.
Covariances are 3×3, row-major, in east, north and up; None means that none was given.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_fusion.models.rotations import Quaternion, Vector

SECOND = 1_000_000_000
MAX_SPEED = 2000.0  # m/s: past any vehicle
MAX_POSITION_M = 1e8


class Imu(NamedTuple):
    """One IMU sample in the sensor's frame. A field that the sensor lacks is None."""

    stamp_ns: int
    acceleration: Vector | None
    angular_rate: Vector | None = None
    orientation: Quaternion | None = None
    frame_id: str = ""


class Fix(NamedTuple):
    """A GPS fix in WGS 84 degrees. `status` is NavSatStatus's: −1 means no fix."""

    stamp_ns: int
    latitude: float
    longitude: float
    altitude: float = math.nan
    covariance: Sequence[float] | None = None
    status: int = 0
    frame_id: str = ""
    solution: str = ""  # "RTK fixed", "RTK float", "DGPS" or "single", if the message tells


class Position(NamedTuple):
    """A fix that is already in the map frame, in metres."""

    stamp_ns: int
    position: Vector
    covariance: Sequence[float] | None = None
    frame_id: str = ""


class Velocity(NamedTuple):
    """The GPS antenna's velocity in ENU. Without a covariance, the vertical is not used."""

    stamp_ns: int
    velocity: Vector
    covariance: Sequence[float] | None = None


class WheelSpeed(NamedTuple):
    """The forward speed of the base, negative in reverse, its speed to the left, and its turn."""

    stamp_ns: int
    speed: float
    variance: float | None = None
    sideways: float = 0.0
    yaw_rate: float | None = None


class Heading(NamedTuple):
    """The direction of two antennas' baseline, and its variance, both as the driver sent them."""

    stamp_ns: int
    yaw: float
    variance: float | None = None


class ExternalPose(NamedTuple):
    """The pose of the frame `frame_id` in the map of SLAM, or of lidar or visual odometry.

    The covariance is a ROS pose's: 6×6, over position and then rotation.
    """

    stamp_ns: int
    position: Vector
    orientation: Quaternion
    covariance: Sequence[float] | None = None
    frame_id: str = ""


class MapPose(NamedTuple):
    """The pose of the frame `frame_id`, or of the base, in a map that does not drift.

    The covariance is a ROS pose's. Beacons give no orientation.
    """

    stamp_ns: int
    position: Vector
    orientation: Quaternion | None = None
    covariance: Sequence[float] | None = None
    frame_id: str = ""


class BodyVelocity(NamedTuple):
    """Velocity over the ground, in the axes of `frame_id`. An axis that is not measured is NaN.

    The covariance is 3×3 in the same axes, or a ROS twist's 6×6.
    """

    stamp_ns: int
    velocity: Vector
    covariance: Sequence[float] | None = None
    frame_id: str = ""


class MagneticField(NamedTuple):
    """In tesla, in the axes of `frame_id`, or else of the IMU. It need not be calibrated."""

    stamp_ns: int
    field: Vector
    frame_id: str = ""


class Pressure(NamedTuple):
    """Of the air. The variance is in Pa²."""

    stamp_ns: int
    pascals: float
    variance: float | None = None


class StaticTransform(NamedTuple):
    """Where `child` sits in `parent`: one link of /tf_static."""

    parent: str
    child: str
    translation: Vector
    rotation: Quaternion


Reading = (
    Imu
    | Fix
    | Position
    | Velocity
    | WheelSpeed
    | Heading
    | ExternalPose
    | MapPose
    | BodyVelocity
    | MagneticField
    | Pressure
    | StaticTransform
)
