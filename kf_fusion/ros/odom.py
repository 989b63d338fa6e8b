"""The odom frame of REP-105: following another node's, or keeping our own. Needs no ROS."""

import math
from collections import deque

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.planar import heading_only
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
_DRIFTED_SIGMAS = 3.0
_LONGEST_STEP_S = 2.0
_GYRO_IS_HEARD_BELOW = 0.1**2  # variance of the rate, in (rad/s)²
_FASTEST_TURN = 1.0  # rad/s, where no gyro says otherwise


def compose(a: Pose, b: Pose) -> Pose:
    """The pose b, given in the frame a, in a's parent."""
    return add(a[0], rotate(a[1], b[0])), multiply(a[1], b[1])


def invert(pose: Pose) -> Pose:
    back = inverse(pose[1])
    return scaled(rotate(back, pose[0]), -1.0), back


def flat(pose: Pose) -> Pose:
    return (*pose[0][:2], 0.0), heading_only(pose[1])


class TheirOdom:
    """Another node's poses of the base in odom, and so where its odom is in the map."""

    def __init__(self) -> None:
        self.in_map: Pose | None = None  # held from one estimate to the next
        self._poses: deque[tuple[int, Pose]] = deque(maxlen=500)
        self._had_heading = False

    def add(self, stamp_ns: int, pose: Pose) -> None:
        if self._poses and stamp_ns < self._poses[-1][0]:
            self._poses.clear()
        self._poses.append((stamp_ns, pose))

    def locate(self, estimate: Estimate) -> bool:
        """Update `in_map`, unless no pose is near the estimate in time.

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
            return False
        position = add(estimate.position, estimate.velocity, gap_s)
        turn = from_rotation_vector(estimate.angular_rate, gap_s)
        orientation = multiply(estimate.orientation, turn)
        if self.in_map and self._had_heading and not estimate.heading_known:
            # The filter has lost its heading, as when the IMU pauses, and may be coasting. The
            # odometry knows better, until the fixes show that it has drifted.
            by_odometry, orientation = compose(self.in_map, nearest)
            sigma = math.sqrt(max(estimate.covariance.item(0, 0), estimate.covariance.item(1, 1)))
            if math.dist(by_odometry[:2], position[:2]) < _DRIFTED_SIGMAS * sigma:
                return True
        self._had_heading |= estimate.heading_known
        self.in_map = compose((position, orientation), invert(nearest))
        return True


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
