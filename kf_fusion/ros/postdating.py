"""The stamps of map -> odom. Needs no ROS.

tf2 does not extrapolate, so a lookup at the newest odometry needs this link dated later still.
"""

from kf_fusion.fusion.readings import SECOND

_RESTARTED_NS = SECOND  # further back than this is a bag's next loop, not a slower topic


class Postdating:
    def __init__(self, tolerance_s: float) -> None:
        self._ahead_ns = round(tolerance_s * SECOND)
        self._latest_ns: int | None = None

    def stamps(self, now_ns: int) -> list[int]:
        """Those to send the link under, on news of this time. Old news gets none."""
        latest_ns = self._latest_ns
        if latest_ns is not None and 0 <= latest_ns - now_ns < _RESTARTED_NS:
            return []
        self._latest_ns = now_ns
        is_first = latest_ns is None or now_ns < latest_ns
        # Nor does tf2 extrapolate backwards, from a first link that lies in the future.
        before = [max(now_ns - self._ahead_ns, 0)] if is_first and self._ahead_ns else []
        return [*before, now_ns + self._ahead_ns]
