"""When the next estimate is due."""

import math

from kf_fusion.fusion.readings import SECOND

_CLOCKS_AGREE_NS = 2 * SECOND
_LONGEST_PERIOD_S = 1e6


class OutputSchedule:
    """An estimate is due at any stamp from `due_ns` on, so stamps strictly rise."""

    def __init__(self) -> None:
        self.due_ns = -math.inf
        self.published_ns: int | None = None
        self._first_fix_ns: int | None = None

    def published(self, stamp_ns: int, rate_hz: float) -> None:
        period_ns = round(min(1 / rate_hz, _LONGEST_PERIOD_S) * SECOND) if rate_hz else 0
        # Keeping to a grid holds the mean rate; a little slack lets jittery samples through.
        self.due_ns = max(self.due_ns + period_ns, stamp_ns + period_ns * 2 // 3 + 1)
        self.published_ns = stamp_ns

    def postpone(self, by_ns: int) -> None:
        self.due_ns += by_ns

    def hurry(self) -> None:
        """Make the next stamp due, as when the rate has changed."""
        if self.published_ns is not None:
            self.due_ns = self.published_ns + 1

    def awaits_imu(self, fix_ns: int, arrival_ns: int | None) -> bool:
        """Give the IMU a second to show its clock, rather than publish stamps it would undo."""
        if self._first_fix_ns is None:
            self._first_fix_ns = fix_ns
        is_odd = arrival_ns is not None and abs(fix_ns - arrival_ns) > _CLOCKS_AGREE_NS
        return is_odd and fix_ns - self._first_fix_ns < SECOND
