"""The odom frame of REP-105: following another node's, or keeping our own. Needs no ROS."""

import math
from collections import deque

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.readings import SECOND
from kf_fusion.models.rotations import (
    ZERO,
    Quaternion,
    Vector,
    add,
    from_rotation_vector,
    from_yaw,
    inverse,
    multiply,
    rotate,
    scaled,
    wrap,
    yaw_of,
)

Pose = tuple[Vector, Quaternion]

_MOST_APART_S = 0.5
_LONGEST_STEP_S = 2.0
_GYRO_IS_HEARD_BELOW = 0.1**2  # variance of the rate, in (rad/s)²
_FASTEST_TURN = 1.0  # rad/s, where no gyro says otherwise


def compose(a: Pose, b: Pose) -> Pose:
    """The pose b, given in the frame a, in a's parent."""
    return add(a[0], rotate(a[1], b[0])), multiply(a[1], b[1])


def invert(pose: Pose) -> Pose:
    back = inverse(pose[1])
    return scaled(rotate(back, pose[0]), -1.0), back


class TheirOdom:
    """Another node's poses of the base in odom."""

    def __init__(self) -> None:
        self._poses: deque[tuple[int, Pose]] = deque(maxlen=500)

    def add(self, stamp_ns: int, pose: Pose) -> None:
        if self._poses and stamp_ns < self._poses[-1][0]:
            self._poses.clear()
        self._poses.append((stamp_ns, pose))

    def in_map(self, estimate: Estimate) -> Pose | None:
        """Where odom is in the map, or None if no pose is near the estimate in time.

        The estimate is carried to the stamp of the nearest pose. Pairing different instants would
        shake the link by speed times the difference.
        """
        gap_s, nearest = math.inf, None
        for stamp_ns, pose in reversed(self._poses):
            this_gap_s = (stamp_ns - estimate.stamp_ns) / SECOND
            if abs(this_gap_s) > abs(gap_s):
                break
            gap_s, nearest = this_gap_s, pose
        if nearest is None or abs(gap_s) > _MOST_APART_S:
            return None
        position = add(estimate.position, estimate.velocity, gap_s)
        turn = from_rotation_vector(estimate.angular_rate, gap_s)
        return compose((position, multiply(estimate.orientation, turn)), invert(nearest))


class OwnOdom:
    """Dead reckoning on the estimated velocity and turn rate, deaf to corrections of pose.

    Roll and pitch are the filter's, since gravity keeps those from drifting.
    """

    def __init__(self) -> None:
        self._last: Estimate | None = None
        self._position = self._velocity = ZERO
        self._yaw = 0.0

    def advance(self, estimate: Estimate) -> Pose:
        """The pose of the base in odom."""
        last, self._last = self._last or estimate, estimate
        step_s = (estimate.stamp_ns - last.stamp_ns) / SECOND
        if not 0 < step_s <= _LONGEST_STEP_S:
            step_s = 0.0
        self._yaw = wrap(self._yaw + _turn(last, estimate, step_s))
        from_map = from_yaw(self._yaw - estimate.yaw)
        velocity = rotate(from_map, estimate.velocity)
        self._position = add(self._position, add(self._velocity, velocity), step_s / 2)
        self._velocity = velocity
        return self._position, multiply(from_map, estimate.orientation)


def _turn(last: Estimate, estimate: Estimate, step_s: float) -> float:
    if estimate.angular_rate_variance < _GYRO_IS_HEARD_BELOW:
        turn = from_rotation_vector(add(last.angular_rate, estimate.angular_rate), step_s / 2)
        return wrap(yaw_of(multiply(last.orientation, turn)) - last.yaw)
    most = _FASTEST_TURN * step_s
    return max(-most, min(wrap(estimate.yaw - last.yaw), most))
