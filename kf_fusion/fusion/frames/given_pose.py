"""A pose of the base that the user gives, as the filters need it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from kf_fusion.fusion.readings import MAX_POSITION_M
from kf_fusion.models.measurements import HeadingFix, PositionFix
from kf_fusion.models.rotations import ZERO, Quaternion, Vector, add, normalised, rotate, yaw_of

_MOST_YAW_VARIANCE = 0.5  # rad²: with more, a search does better


def as_fixes(
    position: Vector, orientation: Quaternion, covariance: ArrayLike, antenna: Vector
) -> tuple[PositionFix, HeadingFix | None] | None:
    """The antenna's position, and the heading if it is worth having. None if it is no pose."""
    variances = np.asarray(covariance, dtype=float).reshape(6, 6).diagonal().clip(1e-6, 1e6)
    is_sane = math.hypot(*position) < MAX_POSITION_M and 0.5 < math.hypot(*orientation) < 2
    if not (is_sane and np.isfinite(variances).all()):
        return None
    orientation, yaw_variance = normalised(orientation), variances.item(5)
    fix = PositionFix(add(position, rotate(orientation, antenna)), np.diag(variances[:3]), ZERO)
    is_telling = yaw_variance < _MOST_YAW_VARIANCE
    return fix, HeadingFix(yaw_of(orientation), yaw_variance) if is_telling else None
