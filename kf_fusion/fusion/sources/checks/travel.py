"""Setting the way that a sensor says was travelled against the fixes, with no filter between."""

import math
from typing import NamedTuple

from kf_fusion.fusion.readings import SECOND
from kf_fusion.models.measurements import PositionFix

_TELLING_SIGMAS = 7.0  # a leg is this long, so that an error of half its length shows
_PLAIN_SIGMAS = 4.0  # or else its two lengths differ by this much
_FASTEST_WANDER, _WANDERS_BY_M = 0.7, 1.0  # m/s; and fixes that judge shorter legs do not
_LONGEST_LEG_NS = 60 * SECOND
_LONGEST_SILENCE_NS = SECOND * 5 // 2
_WANDER_TIME_S = 30.0


class Leg(NamedTuple):
    """Two accounts of one stretch, each as east + i north."""

    by_fixes: complex
    by_sensor: complex
    seconds: float
    sigma: float  # of the fixes' account, on each axis

    @property
    def lengths(self) -> list[float]:
        """The shorter first."""
        return sorted((abs(self.by_fixes), abs(self.by_sensor)))


class Travel:
    def __init__(self) -> None:
        self._start: tuple[int, complex, float] | None = None  # with its white variance
        self._way = self._velocity = 0j
        self._moved_ns: int | None = None
        self._fix_ns = 0

    def move(self, stamp_ns: int, velocity: complex) -> float:
        """Gives the seconds that it adds to the leg."""
        seconds = 0.0
        if self._moved_ns is not None and abs(stamp_ns - self._moved_ns) < _LONGEST_SILENCE_NS:
            seconds = (stamp_ns - self._moved_ns) / SECOND
            self._way += (velocity + self._velocity) / 2 * seconds
        else:
            self._start = None
        self._moved_ns, self._velocity = stamp_ns, velocity
        return seconds

    def leg_to(self, stamp_ns: int, fix: PositionFix, least_s: float, least_m: float) -> Leg | None:
        """The leg that ends at this fix, once either account of it is long enough to judge."""
        is_new, self._fix_ns = stamp_ns != self._fix_ns, stamp_ns
        if (
            not is_new
            or self._moved_ns is None
            or abs(stamp_ns - self._moved_ns) > _LONGEST_SILENCE_NS
        ):
            return None
        place, white = complex(*fix.z[:2]), max(fix.R.item(0), fix.R.item(4))
        ahead = self._velocity * (stamp_ns - self._moved_ns) / SECOND
        leg = None
        if self._start and 0 < stamp_ns - self._start[0] < _LONGEST_LEG_NS:
            start_ns, start, start_white = self._start
            wandered = fix.wander[0] ** 2 * (stamp_ns - start_ns) / SECOND / _WANDER_TIME_S
            sigma = math.sqrt(white + start_white + wandered)
            leg = Leg(place - start, self._way + ahead, (stamp_ns - start_ns) / SECOND, sigma)
            shorter, longer = leg.lengths
            is_telling = (
                longer > _TELLING_SIGMAS * sigma or longer - shorter > _PLAIN_SIGMAS * sigma
            )
            if stamp_ns - start_ns < least_s * SECOND or longer < least_m or not is_telling:
                return None
            # A receiver at rest can wander further than it claims, but not quickly.
            is_slow = abs(leg.by_fixes) < _FASTEST_WANDER * (stamp_ns - start_ns) / SECOND
            if is_slow and least_m > _WANDERS_BY_M and abs(leg.by_sensor) < least_m / 2:
                leg = None
        self._start, self._way = (stamp_ns, place, white), -ahead
        return leg
