"""Deciding whether the IMU helps, by which of two filters predicts the fixes better."""

import math

from kf_fusion.filters.kalman import Innovation

_MOST_PER_FIX = 3.0  # so that no single fix decides
_BENEFIT_OF_DOUBT = 0.05  # a fix: in a tie, the IMU still bridges outages
_MOST_CREDIT = 10.0
_FAIL_MARGIN = 8.0
_CREDIT_TO_RETURN = 3.0
_FIRST_DEBT, _MOST_DEBT = 10.0, 160.0
_FIXES_TO_FORGIVE = 600


def advantage(with_imu: Innovation, alone: Innovation, axes: int, slack_m: float) -> float:
    """The log-likelihood ratio of a fix, over the horizontal axes.

    Misses within `slack_m`, the receiver's wander, count for little: a filter that follows that
    wander predicts the fixes better, but not the robot.
    """
    ratio = 0.0
    for sign, innovation in ((1, with_imu), (-1, alone)):
        for axis in range(axes):
            variance = innovation.S.item(axis, axis) + slack_m**2
            ratio -= sign * (innovation.y.item(axis) ** 2 / variance + math.log(variance)) / 2
    return ratio


def lenient_advantage(with_imu: Innovation, alone: Innovation, axes: int, slack_m: float) -> float:
    """For a filter that widens itself when it is too sure: only larger misses count against it."""
    nearness = sum(
        (alone.y.item(axis) ** 2 - with_imu.y.item(axis) ** 2)
        / (alone.S.item(axis, axis) + slack_m**2)
        for axis in range(axes)
    )
    return max(nearness / 2, advantage(with_imu, alone, axes, slack_m))


class Fallback:
    """Keeps a bounded sum of log-likelihood ratios: with the IMU, against GPS alone.

    Each failure doubles the evidence needed to come back. Otherwise a wrong IMU, which predicts
    well on every straight, would be let in again before every bend.
    """

    def __init__(self) -> None:
        self.favours_imu = True
        self.failures = 0
        self._score = 0.0
        self._fail_below = -_FAIL_MARGIN
        self._debt = _FIRST_DEBT
        self._good_fixes = 0

    def has_just_failed(self, log_likelihood_ratio: float) -> bool:
        """Take in one fix."""
        ratio = max(-_MOST_PER_FIX, min(log_likelihood_ratio, _MOST_PER_FIX))
        self._score = min(self._score + ratio + _BENEFIT_OF_DOUBT, _MOST_CREDIT)
        if self._score < self._fail_below:
            self.favours_imu, self._good_fixes = False, 0
            self.failures += 1
            self._score, self._fail_below = -self._debt, -self._debt - 2 * _FAIL_MARGIN
            self._debt = min(2 * self._debt, _MOST_DEBT)
            return True
        if self._score > _CREDIT_TO_RETURN:
            self.favours_imu, self._fail_below = True, -_FAIL_MARGIN
            self._good_fixes += 1
            if self._good_fixes > _FIXES_TO_FORGIVE:
                self._debt = _FIRST_DEBT
        return False
