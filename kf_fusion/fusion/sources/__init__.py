"""What is fused, a file each. `source.py` has the contract."""

from kf_fusion.fusion.sources.constraints.no_sideslip import NoSideslip
from kf_fusion.fusion.sources.constraints.standstill import Standstill
from kf_fusion.fusion.sources.constraints.usual_velocity import UsualVelocity
from kf_fusion.fusion.sources.external import ExternalOdometry
from kf_fusion.fusion.sources.gps_position import GpsPosition
from kf_fusion.fusion.sources.gps_velocity import GpsVelocity
from kf_fusion.fusion.sources.heading import DualAntenna
from kf_fusion.fusion.sources.imu import ImuSamples
from kf_fusion.fusion.sources.imu_yaw import ImuYaw
from kf_fusion.fusion.sources.magnetometer import Magnetometer
from kf_fusion.fusion.sources.map_pose import MapPoses
from kf_fusion.fusion.sources.pressure import Barometer
from kf_fusion.fusion.sources.source import Source
from kf_fusion.fusion.sources.twist import Twist
from kf_fusion.fusion.sources.wheels import Wheels

# Constraints are applied in this order.
SOURCES: list[type[Source]] = [
    ImuSamples,
    GpsPosition,
    GpsVelocity,
    DualAntenna,
    Wheels,
    ExternalOdometry,
    MapPoses,
    Twist,
    Magnetometer,
    Barometer,
    ImuYaw,
    Standstill,
    NoSideslip,
    UsualVelocity,
]

# The standard input for each type of reading.
INPUT_OF = {reading: source.kind for source in SOURCES for reading in source.readings}
