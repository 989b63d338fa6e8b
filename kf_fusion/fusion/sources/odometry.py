"""What wheels and external odometry share: how a measured speed of the base is judged."""

import cmath
import math
from dataclasses import dataclass

from kf_fusion.filters.kalman import Innovation
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.sources.checks.travel import Travel
from kf_fusion.fusion.sources.source import FilterView, Judgement, Measurement, Source
from kf_fusion.models.inertial.adaptation import Lesson
from kf_fusion.models.measurements import PositionFix
from kf_fusion.models.rotations import ZERO, Vector, yaw_of

MOVING = 0.02  # m/s
_SETTLED_SPEED_SIGMA = 0.5  # m/s: with more, a wrong heading could bend its velocity to fit
_MEMORY = 25  # measurements over which the noise is learnt
_LEAST_TOLERANCE, _TOLERANCE_SPREADS = 0.1, 5.0  # m/s, and times the usual miss
_HEALED_SHARE = 0.35  # of the miss that stopped it, under which it agrees again
_LEG_TOLERANCE, _BAD_LEGS_TO_STOP = 0.4, 2  # a share of the leg's length; in a row
_FRESH_NS, _OUTAGE_NS = SECOND, 3 * SECOND


@dataclass
class OwnVelocity(Measurement):
    """The base's velocity in its own axes."""

    velocity: Vector
    variance: float
    tolerance: float = math.inf  # the most that a sound one misses the forward speed by

    needs_attitude = measures_speed = is_odometry = True

    def agrees(self, innovation: Innovation, gate: float) -> bool:
        """The variance allows for errors that last. A sudden miss stands out well within it."""
        doubt = innovation.S.item(0) - self.variance
        is_near = innovation.y.item(0) ** 2 <= self.tolerance**2 + 9 * doubt
        return is_near and innovation.nis <= gate**2


class Odometry(Source):
    """Stopped by a change of speed that the IMU did not feel, or by legs that the fixes deny."""

    needs_no_map = True

    def restart(self) -> None:
        self._noise = self._last_miss = self._fault = 0.0
        self._usual_miss = self.settings.wheel_speed_sigma**2  # squared, as is the noise
        self._travel, self._bad_legs = Travel(least_s=3.0), 0
        self._last_fix_ns = -math.inf
        self._forward = 0.0
        self._latest: tuple[float, Vector, float | None] = (-math.inf, ZERO, None)

    def own_motion(self, now_ns: int) -> tuple[Vector, float | None] | None:
        stamp_ns, velocity, yaw_rate = self._latest
        is_good = abs(now_ns - stamp_ns) < _FRESH_NS and not self.standing.is_stopped
        return (velocity, yaw_rate) if is_good else None

    def see_fix(self, stamp_ns: int, fix: PositionFix, used: bool) -> None:
        self._last_fix_ns = stamp_ns
        if used and (leg := self._travel.leg_to(stamp_ns, fix)):
            shorter, longer = sorted(map(abs, leg))
            self._bad_legs = self._bad_legs + 1 if shorter < (1 - _LEG_TOLERANCE) * longer else 0
            if self._bad_legs >= _BAD_LEGS_TO_STOP and not self.standing.is_stopped:
                self._fault = abs(self._forward) or math.inf
                self.standing.stop()

    def agreed(self, measured: Measurement, judgement: Judgement) -> bool | None:
        if not isinstance(measured, OwnVelocity):
            return None
        assert judgement.innovation
        miss, last_miss = judgement.innovation.y.item(0), self._last_miss
        self._last_miss = miss
        if abs(measured.velocity[0]) > MOVING:
            step = min((miss - last_miss) ** 2 / 2, 9 * measured.variance)
            self._noise += (step - self._noise) / _MEMORY
            seen = miss * miss if judgement.used else self._usual_miss
            self._usual_miss = max(
                self._usual_miss + (seen - self._usual_miss) / _MEMORY, self._noise / 2
            )
        if not self.standing.is_stopped:
            self._fault = abs(miss)
            return judgement.agrees
        # With no fixes there is nobody to side with the IMU, which drifts.
        has_fixes = measured.stamp_ns - self._last_fix_ns < _OUTAGE_NS
        has_healed = abs(miss) < max(_HEALED_SHARE * self._fault, measured.tolerance * 0.6)
        return judgement.agrees and (not has_fixes or (has_healed and not self._bad_legs))

    def _prepare(self, measured: OwnVelocity, view: FilterView | None) -> None:
        """Fill in what has been learnt of the source, and whether the filter is ready for it."""
        forward, sideways, _ = measured.velocity
        measured.variance = max(measured.variance, self._noise)
        measured.lesson = Lesson(shows_scale=measured.stamp_ns - self._last_fix_ns < _OUTAGE_NS)
        # A little latency makes a miss of any change of speed.
        usual = max(_LEAST_TOLERANCE, _TOLERANCE_SPREADS * math.sqrt(self._usual_miss))
        measured.tolerance, self._forward = usual + abs(forward - self._forward) / 2, forward
        if view and view.state and view.feels_motion:
            ahead = cmath.rect(1, yaw_of(view.state.orientation))
            self._travel.move(measured.stamp_ns, complex(forward, sideways) * ahead)
            could_mislead = view.hypotheses > 1 and abs(forward) > _SETTLED_SPEED_SIGMA
            measured.must_wait = could_mislead and view.speed()[1] > _SETTLED_SPEED_SIGMA
