"""The height that a barometer measures, less an offset that the weather moves."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kf_fusion.fusion.readings import Pressure
from kf_fusion.fusion.sources.measurement import TICK_NS, Constraint, Doubt, Judgement, Measurement
from kf_fusion.fusion.sources.source import NOT_READY, Figures, Source, View, figure
from kf_fusion.models.extras import Block
from kf_fusion.models.inertial.adaptation import Lesson
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.sensors import point
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import ZERO

_LEAST_PA, _MOST_PA = 5e3, 1.2e5  # 20 km up, and below the Dead Sea; hPa and kPa fall outside
_SEA_LEVEL_PA, _HEIGHT_M, _EXPONENT = 101_325.0, 44_330.8, 0.190263  # the standard atmosphere
_LEAST_SIGMA_M = 0.5  # gusts and propellers move it for seconds on end, whatever is claimed
_OFFSET_SIGMA_M, _OFFSET_WALK = 100.0, 0.03  # the walk in m/√s: 2 hPa an hour, over minutes
_SCALE_SIGMA = 0.04  # air 12 K off the standard
_MEMORY = 25  # measurements over which the noise is learnt
_PATIENCE_S = 10.0  # after which a steady miss is a new offset, as when a door has shut


@dataclass
class PressureHeight(Measurement):
    height: float
    variance: float

    labels, lesson = ("height (m)",), Lesson(shows_height_alone=True)

    def observe(self, model: Inertial, state: State, imu: ImuMean, offset_s: float) -> Observation:
        (_, _, z), by_base = point(state, ZERO, model.tuning)
        span = state.extras.spans[self.blocks[0].key]
        offset, excess = state.x[span].tolist()
        H = by_base[2:] * (1 + excess)
        H[0, span] = 1.0, z
        y = self.height - offset - (1 + excess) * z
        return Observation(np.array([y]), H, np.array([[self.variance]]))


class Barometer(Source):
    kind, readings = "pressure", (Pressure,)
    advice = (
        "the barometer's height disagrees with the other sensors, so it is ignored until it is "
        "steady again: shield it from wind, propellers and light"
    )

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._kept: list[Pressure] = []
        self._block: Block | None = None
        self._noise = self._miss = 0.0  # a variance, and the last miss

    def check(self, reading: Pressure) -> Pressure | str:
        if not math.isfinite(reading.pascals):
            return "not finite"
        return reading if _LEAST_PA < reading.pascals < _MOST_PA else "out of range"

    def measure(self, reading: Pressure, stamp_ns: int, view: View) -> list[Measurement] | str:
        if view.hindrance or view.state is None:
            return view.hindrance or NOT_READY
        is_full = self._kept and abs(stamp_ns - self._kept[0].stamp_ns) >= TICK_NS
        measured = self.flush(view) if is_full else []
        self._kept.append(reading._replace(stamp_ns=stamp_ns))
        return measured

    def flush(self, view: View) -> list[Measurement]:
        readings, self._kept = self._kept, []
        if not readings:
            return []
        stamps, pressures, variances = zip(*readings, strict=True)
        share = sum(pressures) / len(readings) / _SEA_LEVEL_PA
        height = _HEIGHT_M * (1 - share**_EXPONENT)
        metres_a_pascal = _HEIGHT_M * _EXPONENT * share ** (_EXPONENT - 1) / _SEA_LEVEL_PA
        claimed = variances[-1] if 0 < (variances[-1] or 0.0) < _MOST_PA else 0.0
        variance = max(claimed * metres_a_pascal**2, _LEAST_SIGMA_M**2, self._noise)
        offset = height - (view.state.x.item(2) if view.state else 0.0)
        self._block = Block(
            self.name,
            "offset",
            (_OFFSET_SIGMA_M, _SCALE_SIGMA),
            (offset, 0.0),
            (_OFFSET_WALK, 0.0),
            is_kept=False,
        )
        measured = PressureHeight(sum(stamps) // len(readings), height, variance)
        measured.readings, measured.blocks = len(readings), (self._block,)
        return [measured]

    def tick(self, view: View) -> Constraint | None:
        if not (self._block and self.standing.stopped_s > _PATIENCE_S):
            return None
        self.standing.resume()
        return Doubt({}, {self._block.key: self._block.prior()})

    def learnt(self, view: View) -> Figures:
        belief = self._block and view.belief(self._block.key)
        return {"height offset (m)": figure(belief)} if belief else {}

    def _agreed(self, measured: PressureHeight, judgement: Judgement, view: View) -> bool:
        assert judgement.innovation
        last, self._miss = self._miss, judgement.innovation.y.item()
        seen = min((self._miss - last) ** 2 / 2, 9 * measured.variance)
        self._noise += (seen - self._noise) / _MEMORY
        return judgement.agrees
