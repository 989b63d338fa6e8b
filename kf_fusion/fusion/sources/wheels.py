"""The speed that wheel odometry measures."""

import math
from dataclasses import dataclass

import numpy as np

from kf_fusion.filters.kalman import identity
from kf_fusion.fusion.readings import MAX_SPEED, WheelSpeed
from kf_fusion.fusion.sources.source import NOT_READY, TICK_NS, Measurement, Source, size_flaw
from kf_fusion.models.inertial.layout import WHEEL_SCALE
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.sensors import axle_velocity
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean

_UNKNOWN_VARIANCE = 1e6  # from here up, drivers mean "not measured"
_TURNING = 0.02  # m/s


@dataclass
class AxleSpeed(Measurement):
    forward: float
    sideways: float
    variance: float
    readings: int = 1
    shows_motion: bool = False

    needs_attitude = measures_speed = True

    def observe(self, model: Inertial, state: State, imu: ImuMean, offset_s: float) -> Observation:
        """Forward speed. Where no-sideslip does not apply, also the wheels' word on the rest."""
        (u, v, w), H = axle_velocity(state, imu, model.tuning)
        gain = 1 + state.x.item(WHEEL_SCALE)
        H[0] *= gain
        H[0, WHEEL_SCALE] = u
        y = np.array((self.forward - gain * u, self.sideways - v, -w))
        rows = 1 if model.tuning.wheeled else 3
        return Observation(y[:rows], H[:rows], identity(rows) * self.variance)


class Wheels(Source):
    """Averages over a tick: a faster wheel costs no more, and proves no more."""

    name, readings = "wheel", (WheelSpeed,)

    def restart(self) -> None:
        self._kept: list[WheelSpeed] = []

    def check(self, reading: WheelSpeed) -> WheelSpeed | str:
        return size_flaw(math.hypot(reading.speed, reading.sideways), MAX_SPEED) or reading

    def measure(
        self, reading: WheelSpeed, stamp_ns: int, inertial: bool | None
    ) -> Measurement | str | None:
        if not inertial:
            return NOT_READY if inertial is None else "needs the inertial model"
        is_full = self._kept and abs(stamp_ns - self._kept[0].stamp_ns) >= TICK_NS
        measurement = self.flush() if is_full else None
        self._kept.append(reading._replace(stamp_ns=stamp_ns))
        return measurement

    def flush(self) -> Measurement | None:
        readings, self._kept = self._kept, []
        if not readings:
            return None
        stamps, speeds, variances, lefts, _ = zip(*readings, strict=True)
        count, claimed = len(readings), variances[-1] or 0.0
        least = self.settings.wheel_speed_sigma**2
        variance = max(least, claimed if claimed < _UNKNOWN_VARIANCE else 0.0)
        forward, sideways = sum(speeds) / count, sum(lefts) / count
        is_turning = math.hypot(forward, sideways) > _TURNING
        return AxleSpeed(sum(stamps) // count, forward, sideways, variance, count, is_turning)
