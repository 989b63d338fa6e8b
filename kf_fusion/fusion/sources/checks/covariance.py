"""Making sense of the covariance that a receiver claims."""

import math
from collections.abc import Sequence

import numpy as np

from kf_fusion.filters.kalman import Array

_MAX_SIGMA = 1e4
_MAX_CORRELATION = 0.99
_METRES_A_DEGREE = 111_300.0


def usable_variances(
    covariance: Sequence[float] | None,
) -> tuple[float, float, float, float] | None:
    """East, east-north, north and up variances. Up is 0 if it alone is unusable."""
    if covariance is None:
        return None
    xx, xy, _, _, yy, _, _, _, zz = covariance
    if not (1e-12 < xx < _MAX_SIGMA**2 and 1e-12 < yy < _MAX_SIGMA**2):
        return None
    is_correlation = abs(xy) < _MAX_CORRELATION * math.sqrt(xx * yy)
    return xx, xy if is_correlation else 0.0, yy, zz if 0 < zz < _MAX_SIGMA**2 else 0.0


def enu_matrix(xx: float, xy: float, yy: float, zz: float) -> Array:
    return np.array((xx, xy, 0.0, xy, yy, 0.0, 0.0, 0.0, zz)).reshape(3, 3)


def float32_steps(latitude: float, longitude: float) -> tuple[float, float] | None:
    """East and north metres between neighbouring values, if both have been through float32."""
    rounded = np.float32(latitude), np.float32(longitude)
    is_round = not (latitude * 256 % 1 or longitude * 256 % 1)
    if is_round or (float(rounded[0]), float(rounded[1])) != (latitude, longitude):
        return None
    north, east = (_METRES_A_DEGREE * float(np.spacing(abs(angle))) for angle in rounded)
    return east * math.cos(math.radians(latitude)), north
