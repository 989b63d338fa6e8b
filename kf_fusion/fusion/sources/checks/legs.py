"""Whether the fixes deny the distance that odometry says was driven."""

from kf_fusion.fusion.sources.checks.travel import Leg, Travel
from kf_fusion.models.measurements import PositionFix

SHARP_FIX_M = 0.1  # with a better sigma, the fixes show the speed within a second or two

_TOLERANCE, _SHARP_TOLERANCE = 0.4, 0.25  # shares of the leg's length
_BAD_LEGS_TO_DENY = 2  # in a row and in the same sense: one jump of the fixes spoils one
_LEAST_S, _SHARP_LEAST_S = 3.0, 0.9
_LEAST_M, _SHARP_LEAST_M = 2.0, 0.3
_UNSTATED_ARM_M = 0.5  # that the antenna may swing on, besides what was stated


class Legs:
    def __init__(self) -> None:
        self.excess_m = 0.0  # of odometry over the fixes, in the bad legs since the last good one
        self.speed = 0.0  # by the fixes, over the last leg
        self._travel, self._bad = Travel(), 0
        self._turned = 0.0  # rad about any axis, in this leg

    @property
    def deny(self) -> bool:
        return self._bad >= _BAD_LEGS_TO_DENY

    def move(self, stamp_ns: int, velocity: complex, turn_rate: float) -> None:
        self._turned += turn_rate * self._travel.move(stamp_ns, velocity)

    def judge(self, stamp_ns: int, fix: PositionFix, is_used: bool, arm_m: float) -> bool | None:
        """Whether a leg that ends at this fix was good; None if none does.

        Only sharp fixes can speak against a filter that has rejected them.
        """
        is_sharp = fix.R.item(0) + fix.wander[0] ** 2 < SHARP_FIX_M**2
        if not (is_used or is_sharp):
            return None
        least = (_SHARP_LEAST_S, _SHARP_LEAST_M) if is_sharp else (_LEAST_S, _LEAST_M)
        if (leg := self._travel.leg_to(stamp_ns, fix, *least)) is None:
            return None
        self.speed = abs(leg.by_fixes) / leg.seconds
        swing_m, self._turned = min(self._turned, 2.0) * (arm_m + _UNSTATED_ARM_M), 0.0
        return self._weigh(leg, _SHARP_TOLERANCE if is_sharp else _TOLERANCE, swing_m * is_sharp)

    def _weigh(self, leg: Leg, tolerance: float, swing_m: float) -> bool | None:
        excess, allowed = abs(leg.by_sensor) - abs(leg.by_fixes), tolerance * leg.lengths[1]
        if abs(excess) <= allowed:
            self._bad, self.excess_m = 0, 0.0
            return True
        if abs(excess) <= allowed + swing_m + 3 * leg.sigma * bool(swing_m):
            return None
        if excess * self.excess_m < 0:
            self._bad, self.excess_m = 0, 0.0
        self._bad, self.excess_m = self._bad + 1, self.excess_m + excess
        return False
