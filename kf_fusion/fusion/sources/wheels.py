"""The speed that wheel odometry measures."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from kf_fusion.filters.kalman import Innovation, identity
from kf_fusion.fusion.readings import MAX_SPEED, SECOND, WheelSpeed
from kf_fusion.fusion.sources.checks.travel import Travel
from kf_fusion.fusion.sources.source import (
    NOT_READY,
    TICK_NS,
    FilterView,
    Judgement,
    Measurement,
    Source,
    size_flaw,
)
from kf_fusion.models.inertial.layout import WHEEL_SCALE
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.sensors import axle_velocity
from kf_fusion.models.measurements import PositionFix
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import yaw_of

_UNKNOWN_VARIANCE = 1e6  # from here up, drivers mean "not measured"
_TURNING = 0.02  # m/s
_SETTLED_SPEED_SIGMA = 0.5  # m/s: with more, a wrong heading could bend its velocity to fit
_MEMORY = 25  # measurements over which their noise is learnt
_LEAST_TOLERANCE, _TOLERANCE_SPREADS = 0.1, 5.0  # m/s, and times the usual miss
_HEALED_SHARE = 0.35  # of the miss that stopped them, under which they agree again
_LEG_TOLERANCE, _BAD_LEGS_TO_STOP = 0.4, 2  # a share of the leg's length; in a row


@dataclass
class AxleSpeed(Measurement):
    forward: float
    sideways: float
    variance: float
    tolerance: float = math.inf  # the most that sound wheels miss the true speed by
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

    def agrees(self, innovation: Innovation, gate: float) -> bool:
        """The variance allows for errors that last. A sudden miss stands out well within it."""
        doubt = innovation.S.item(0) - self.variance
        return (
            innovation.y.item(0) ** 2 <= self.tolerance**2 + 9 * doubt and innovation.nis <= gate**2
        )


class Wheels(Source):
    """Averages over a tick: a faster wheel costs no more, and proves no more.

    They are stopped by a change of speed that the IMU did not feel, or by legs of the way that
    the fixes contradict.
    """

    name, readings = "wheel", (WheelSpeed,)

    def restart(self) -> None:
        self._kept: list[WheelSpeed] = []
        self._forward = 0.0
        self._usual_miss = self.settings.wheel_speed_sigma**2  # squared, as is the next
        self._noise = self._last_miss = self._fault = 0.0
        self._travel, self._bad_legs = Travel(least_s=3.0), 0
        self._last_fix_ns = -math.inf

    def check(self, reading: WheelSpeed) -> WheelSpeed | str:
        return size_flaw(math.hypot(reading.speed, reading.sideways), MAX_SPEED) or reading

    def measure(
        self, reading: WheelSpeed, stamp_ns: int, view: FilterView
    ) -> Measurement | str | None:
        if not view.is_inertial:
            return NOT_READY if view.is_inertial is None else "needs the inertial model"
        is_full = self._kept and abs(stamp_ns - self._kept[0].stamp_ns) >= TICK_NS
        speed = self.flush() if is_full else None
        self._kept.append(reading._replace(stamp_ns=stamp_ns))
        if speed and view.state and view.feels_motion:
            ahead = cmath.rect(1, yaw_of(view.state.orientation))
            self._travel.move(speed.stamp_ns, complex(speed.forward, speed.sideways) * ahead)
            speed.must_wait = view.hypotheses > 1 and view.speed()[1] > _SETTLED_SPEED_SIGMA
        return speed

    def flush(self) -> AxleSpeed | None:
        readings, self._kept = self._kept, []
        if not readings:
            return None
        stamps, speeds, variances, lefts, _ = zip(*readings, strict=True)
        count, claimed = len(readings), variances[-1] or 0.0
        least = self.settings.wheel_speed_sigma**2
        variance = max(least, self._noise, claimed if claimed < _UNKNOWN_VARIANCE else 0.0)
        forward, sideways = sum(speeds) / count, sum(lefts) / count
        # A little latency makes a miss of any change of speed.
        tolerance = abs(forward - self._forward) / 2
        tolerance += max(_LEAST_TOLERANCE, _TOLERANCE_SPREADS * math.sqrt(self._usual_miss))
        self._forward = forward
        is_turning = math.hypot(forward, sideways) > _TURNING and not self.standing.is_stopped
        return AxleSpeed(
            sum(stamps) // count, forward, sideways, variance, tolerance, count, is_turning
        )

    def see_fix(self, stamp_ns: int, fix: PositionFix, used: bool) -> None:
        self._last_fix_ns = stamp_ns
        if used and (leg := self._travel.leg_to(stamp_ns, fix)):
            shorter, longer = sorted(map(abs, leg))
            self._bad_legs = self._bad_legs + 1 if shorter < (1 - _LEG_TOLERANCE) * longer else 0
            if self._bad_legs >= _BAD_LEGS_TO_STOP and not self.standing.is_stopped:
                self._fault = abs(self._forward) or math.inf
                self.standing.stop()

    def agreed(self, speed: AxleSpeed, judgement: Judgement) -> bool:
        assert judgement.innovation
        miss, last_miss = judgement.innovation.y.item(0), self._last_miss
        self._last_miss = miss
        if abs(speed.forward) > _TURNING:
            step = min((miss - last_miss) ** 2 / 2, 9 * speed.variance)
            self._noise += (step - self._noise) / _MEMORY
            seen = miss * miss if judgement.used else self._usual_miss
            self._usual_miss = max(
                self._usual_miss + (seen - self._usual_miss) / _MEMORY, self._noise / 2
            )
        if not self.standing.is_stopped:
            self._fault = abs(miss)
            return judgement.agrees
        # With no fixes there is nobody to side with the IMU, which drifts.
        has_fixes = speed.stamp_ns - self._last_fix_ns < 3 * SECOND
        has_healed = abs(miss) < max(_HEALED_SHARE * self._fault, speed.tolerance * 0.6)
        return judgement.agrees and (not has_fixes or (has_healed and not self._bad_legs))

    def stop_text(self) -> str:
        return (
            "the wheel speed disagrees with GPS and the IMU, so it is set aside until it agrees "
            "again. Wheels that spin or stick do that; otherwise check the encoders, and that the "
            "speed is in m/s and negative in reverse"
        )
