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
from kf_fusion.fusion.sources.source import Source
from kf_fusion.fusion.sources.wheels import Wheels

# Constraints are applied in this order.
SOURCES: list[type[Source]] = [
    ImuSamples,
    GpsPosition,
    GpsVelocity,
    DualAntenna,
    Wheels,
    ExternalOdometry,
    ImuYaw,
    Standstill,
    NoSideslip,
    UsualVelocity,
]

INPUT_OF = {kind: source.name for source in SOURCES for kind in source.readings}
