"""Joining two smoothed tracks where one filter took over from another.

They meet nearer to the surer one. The heading is always the later one's, which has seen more.
"""

import math

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.readings import SECOND
from kf_fusion.models.measurements import HEADING_KNOWN_SIGMA
from kf_fusion.models.rotations import add, from_yaw, multiply, rotate, wrap

_LONGEST_GAP_S = 2.0
_SAME_PLACE_SIGMAS = 5.0  # further apart, the filter was moved on purpose
_FADES_IN_S, _REACH_S = 5.0, 30.0  # back from the seam
_SETTLES_IN_S = 2.5  # on from it: the error of a start is soon gone
_UNSEEN_TURN_RATE = 0.3  # rad/s, of a track that has no gyro


class Seam:
    def __init__(self, last: Estimate, first: Estimate, has_gyro: bool) -> None:
        """`last` ends the earlier track, which may have a gyro, and `first` begins the later."""
        self._first, self._has_gyro = first, has_gyro
        gap_s = self._seconds_from(last)
        self._shift = add(add(first.position, first.velocity, -gap_s), last.position, -1.0)
        self._speeding = add(first.velocity, last.velocity, -1.0)
        self._turn = wrap(
            first.yaw - rotate(first.orientation, first.angular_rate)[2] * gap_s - last.yaw
        )
        self._had_heading = last.heading_known
        earlier, later = (abs(row.covariance[:2, :2].trace()) for row in (last, first))
        self._earlier_share = earlier / (earlier + later)
        is_near = math.hypot(*self._shift[:2]) < _SAME_PLACE_SIGMAS * math.sqrt(earlier + later)
        self._holds = is_near and 0 < gap_s < _LONGEST_GAP_S

    def after(self, row: Estimate) -> Estimate | None:
        """A row of the later track. None if neither it nor any after it is changed."""
        seconds = -self._seconds_from(row)
        if not self._holds or seconds > _REACH_S:
            return None
        share = (self._earlier_share - 1) * math.exp(-seconds / _SETTLES_IN_S)
        return row._replace(
            position=add(row.position, self._shift, share),
            velocity=add(row.velocity, self._speeding, share),
        )

    def before(self, row: Estimate) -> Estimate | None:
        """A row of the earlier track. None if neither it nor any before it is changed."""
        seconds, first = self._seconds_from(row), self._first
        # A heading that was never found is out by the same all along, if a gyro carried it.
        is_carried = self._has_gyro and not self._had_heading
        if not self._holds or (seconds > _REACH_S and not is_carried):
            return None
        share = math.exp(-((seconds / _FADES_IN_S) ** 2))
        row = row._replace(
            position=add(row.position, self._shift, self._earlier_share * share),
            velocity=add(row.velocity, self._speeding, self._earlier_share * math.exp(-seconds)),
        )
        if self._has_gyro:
            turn = from_yaw(self._turn * (1.0 if is_carried else share))
            return row._replace(orientation=multiply(turn, row.orientation))
        variance = first.covariance.item(8, 8) + (_UNSEEN_TURN_RATE * seconds) ** 2
        if variance > row.covariance.item(8, 8) and seconds > _LONGEST_GAP_S:
            return row
        row.covariance[8, 8] = variance
        is_known = variance < HEADING_KNOWN_SIGMA**2
        return row._replace(orientation=first.orientation, heading_known=is_known)

    def _seconds_from(self, row: Estimate) -> float:
        return (self._first.stamp_ns - row.stamp_ns) / SECOND
