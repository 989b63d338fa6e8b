"""GPS and IMU fusion. The names here and in `kf_fusion.filters` are the public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kf_fusion.fusion.engine import Engine
    from kf_fusion.fusion.estimate import Estimate, FixOutcome
    from kf_fusion.fusion.frames import Datum
    from kf_fusion.fusion.health import Health, InputHealth, Level, Notice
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
        StaticTransform,
        Velocity,
        WheelSpeed,
    )
    from kf_fusion.fusion.saving import StateError
    from kf_fusion.fusion.settings import SettingError, Settings

__all__ = [
    "BodyVelocity",
    "Datum",
    "Engine",
    "Estimate",
    "ExternalPose",
    "Fix",
    "FixOutcome",
    "Heading",
    "Health",
    "Imu",
    "InputHealth",
    "Level",
    "MagneticField",
    "MapPose",
    "Notice",
    "Position",
    "Pressure",
    "SettingError",
    "Settings",
    "StateError",
    "StaticTransform",
    "Velocity",
    "WheelSpeed",
]

_HOMES = ("readings", "health", "settings", "frames", "estimate", "saving", "engine")


def __getattr__(name: str) -> object:
    """Import on first use, so that a program can set up signals and threads before numpy loads."""
    if name in __all__:
        for home in _HOMES:
            if value := getattr(import_module(f"kf_fusion.fusion.{home}"), name, None):
                return value
    raise AttributeError(f"module 'kf_fusion' has no attribute {name!r}")
