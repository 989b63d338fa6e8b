"""From wheel odometry to measurements."""

from typing import NamedTuple

from kf_fusion.fusion.context import TICK_NS
from kf_fusion.fusion.readings import WheelSpeed
from kf_fusion.models.measurements import WheelFix

_UNKNOWN_VARIANCE = 1e6  # from here up, drivers mean "not measured"


class WheelBatch(NamedTuple):
    stamp_ns: int
    fix: WheelFix
    readings: int


class WheelInput:
    """Averages over a tick: a faster wheel costs no more, and proves no more."""

    def __init__(self) -> None:
        self._readings: list[WheelSpeed] = []

    def add(self, reading: WheelSpeed, least_sigma: float) -> WheelBatch | None:
        """The batch that this reading closes, if it does."""
        is_full = self._readings and abs(reading.stamp_ns - self._readings[0].stamp_ns) >= TICK_NS
        batch = self.take(least_sigma) if is_full else None
        self._readings.append(reading)
        return batch

    def take(self, least_sigma: float) -> WheelBatch | None:
        readings, self._readings = self._readings, []
        if not readings:
            return None
        stamps, speeds, variances, sideways = zip(*readings, strict=True)
        count, claimed = len(readings), variances[-1] or 0.0
        variance = max(least_sigma**2, claimed if claimed < _UNKNOWN_VARIANCE else 0.0)
        fix = WheelFix(sum(speeds) / count, sum(sideways) / count, variance)
        return WheelBatch(sum(stamps) // count, fix, count)
