"""GPS and IMU fusion. The names here and in `kf_fusion.filters` are the public Python API."""

from kf_fusion.fusion.declaration import SettingError
from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.estimate import Estimate, FixOutcome
from kf_fusion.fusion.geodesy import Datum
from kf_fusion.fusion.health import Health, InputHealth, Level, Notice
from kf_fusion.fusion.readings import Fix, Imu, Position, StaticTransform, Velocity, WheelSpeed
from kf_fusion.fusion.settings import Settings

__all__ = [
    "Datum",
    "Engine",
    "Estimate",
    "Fix",
    "FixOutcome",
    "Health",
    "Imu",
    "InputHealth",
    "Level",
    "Notice",
    "Position",
    "SettingError",
    "Settings",
    "StaticTransform",
    "Velocity",
    "WheelSpeed",
]
