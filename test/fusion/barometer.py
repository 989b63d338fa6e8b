"""A toy barometer: all that a new source needs, in one file."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kf_fusion.fusion.sources.source import Measurement, Source, size_flaw
from kf_fusion.models.model import Observation


class Altitude(NamedTuple):
    stamp_ns: int
    z: float


@dataclass
class Height(Measurement):
    z: float

    def observe(self, model, state, imu, offset_s):
        H = np.eye(len(state.x))[2:3]
        return Observation(self.z - H @ state.x, H, np.array([[0.1**2]]))


class Barometer(Source):
    name, readings = "barometer", (Altitude,)

    def check(self, reading):
        return size_flaw(abs(reading.z), 1e5) or reading

    def measure(self, reading, stamp_ns, view):
        return Height(stamp_ns, reading.z)
