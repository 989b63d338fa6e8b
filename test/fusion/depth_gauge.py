"""A toy depth gauge: all that a new source needs, with a state of its own, in one file."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kf_fusion.fusion.sources.measurement import Measurement
from kf_fusion.fusion.sources.source import Source, figure, size_flaw
from kf_fusion.models.extras import Block
from kf_fusion.models.model import Observation


class Depth(NamedTuple):
    stamp_ns: int
    metres: float


@dataclass
class DepthBelow(Measurement):
    metres: float

    labels = ("depth (m)",)

    def observe(self, model, state, imu, offset_s):
        H = np.zeros((1, len(state.x)))
        H[0, 2], H[0, state.extras.spans[self.blocks[0].key]] = -1.0, 1.0
        return Observation(self.metres - H @ state.x, H, np.array([[0.1**2]]))


class DepthGauge(Source):
    kind, readings = "depth", (Depth,)
    advice = "the depth disagrees with the other sensors: check the gauge"

    def check(self, reading):
        return size_flaw(abs(reading.metres), 1e4) or reading

    def measure(self, reading, stamp_ns, view):
        measured = DepthBelow(stamp_ns, reading.metres)
        measured.blocks = (Block(self.name, "surface", sigmas=(50.0,)),)
        return view.hindrance or [measured]

    def learnt(self, view):
        belief = view.belief(f"{self.name}/surface")
        return {"surface (m)": figure(belief)} if belief else {}
