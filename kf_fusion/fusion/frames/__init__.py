"""Where the map sits on the Earth, and where the sensors sit on the robot."""

from kf_fusion.fusion.frames.geodesy import Datum, MapFrame
from kf_fusion.fusion.frames.mounting import Frames, Mounting

__all__ = ["Datum", "Frames", "MapFrame", "Mounting"]
