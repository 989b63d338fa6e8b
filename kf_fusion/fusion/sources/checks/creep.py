"""Whether the fixes of a quiet spell travel further than their noise and wander explain.

A filter that believes it stands still cannot tell: it has stopped listening to velocity.
"""

import math
from collections import deque

from kf_fusion.fusion.readings import SECOND
from kf_fusion.models.measurements import PositionFix

_WINDOW_NS, _MOST_FIXES = 80 * SECOND, 1024
_SIGMAS_TO_SHOW, _SIGMAS_TO_STAY = 3.7, 1.5
_PLAIN_SPEED = 0.3  # m/s: fixes are watched until this would show, or for the longest watch
_LONGEST_WATCH_S = 12.0


class Creep:
    """Compares the mean of the latest fixes with that of as many before, at several lengths."""

    def __init__(self) -> None:
        self._sums: deque[tuple[int, complex]] = deque(maxlen=_MOST_FIXES)  # of the fixes so far
        self.forget()

    def forget(self) -> None:
        self._sums.clear()
        self.distance = self.speed = 0.0  # both 0 unless the fixes do travel
        self.unseen_speed = math.inf  # the sigma of the speed that they show
        self.stays = False  # whether they have long gone nowhere
        self._shown_over = 0  # how many fixes showed the travel

    def add(self, stamp_ns: int, fix: PositionFix, wander_time: float) -> None:
        sums = self._sums
        sums.append((stamp_ns, complex(*fix.z[:2]) + (sums[-1][1] if sums else 0)))
        while stamp_ns - sums[0][0] > _WINDOW_NS:
            sums.popleft()
        most = (len(sums) - 1) // 2
        shown_over, self._shown_over = min(self._shown_over, most), 0
        self.distance = self.speed = 0.0
        for count in sorted(
            {most, shown_over, *(4**n for n in range(1, 5) if 4**n < most)} - {0, 1}
        ):
            (first_ns, first), (_, middle), (_, last) = (
                sums[-1 - 2 * count],
                sums[-1 - count],
                sums[-1],
            )
            seconds = max(stamp_ns - first_ns, 1) / SECOND / 2
            distance = abs(last - 2 * middle + first) / count
            wandered = 4 / 3 * fix.wander[0] ** 2 * min(seconds / wander_time, 1.0)
            sigma = math.sqrt(2 * max(fix.R.item(0), fix.R.item(4)) / count + wandered)
            needed = _SIGMAS_TO_STAY if count == shown_over else _SIGMAS_TO_SHOW
            if distance > needed * sigma and not self.distance:
                self.distance, self.speed, self._shown_over = distance, distance / seconds, count
            self.unseen_speed = sigma / seconds
            would_show = _SIGMAS_TO_SHOW * self.unseen_speed < _PLAIN_SPEED
            self.stays = (would_show or 2 * seconds > _LONGEST_WATCH_S) and not self.distance
