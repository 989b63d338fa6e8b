"""The odom frame of REP-105 and where it is in the map. Needs no ROS."""

import math
from collections import deque

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.planar import heading_only
from kf_fusion.fusion.readings import SECOND
from kf_fusion.models.rotations import (
    Quaternion,
    Vector,
    add,
    from_rotation_vector,
    inverse,
    multiply,
    rotate,
    scaled,
)

Pose = tuple[Vector, Quaternion]

_MOST_APART_S = 0.5
_DRIFTED_SIGMAS = 3.0


def compose(a: Pose, b: Pose) -> Pose:
    """The pose b, given in the frame a, in a's parent."""
    return add(a[0], rotate(a[1], b[0])), multiply(a[1], b[1])


def invert(pose: Pose) -> Pose:
    back = inverse(pose[1])
    return scaled(rotate(back, pose[0]), -1.0), back


def flat(pose: Pose) -> Pose:
    return (*pose[0][:2], 0.0), heading_only(pose[1])


class Odom:
    """Poses of the base in odom, ours or another node's, and so where odom is in the map."""

    def __init__(self) -> None:
        self.in_map: Pose | None = None  # held from one estimate to the next
        self._poses: deque[tuple[int, Pose]] = deque(maxlen=500)
        self._had_heading = False
        self._held_sigma = math.inf  # of the last estimate's position, while the link is held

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
        sigma = math.sqrt(max(estimate.covariance.item(0, 0), estimate.covariance.item(1, 1)))
        # The heading may come back before the first fix does.
        is_coasting, self._held_sigma = sigma > self._held_sigma, math.inf
        if self.in_map and self._had_heading and (is_coasting or not estimate.heading_known):
            # The filter has lost its heading, as when the IMU pauses, and may be coasting. The
            # odometry knows better, until the fixes show that it has drifted.
            by_odometry, orientation = compose(self.in_map, nearest)
            if math.dist(by_odometry[:2], position[:2]) < _DRIFTED_SIGMAS * sigma:
                self._held_sigma = sigma
                return True
        self._had_heading |= estimate.heading_known
        self.in_map = compose((position, orientation), invert(nearest))
        return True
