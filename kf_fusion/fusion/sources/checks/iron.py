"""Learning a magnetometer's iron and the Earth's field, from readings at known attitudes.

A reading is b + A Rᵀ B: hard iron, soft iron, attitude and field. That is linear in the entries of
R, so their moments with the readings hold all that the readings say, in constant memory.
"""

import math
from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array, identity

MOMENTS = 13  # of 1, the nine entries of R, and the reading

# In units of the field's strength: b, B, and A row by row.
_PRIOR = np.r_[np.zeros(6), identity(3).ravel()]
_PRIOR_INFORMATION = np.diag(np.r_[[3.0] * 3, [2.0] * 3, [0.1] * 9] ** -2.0)
_ITERATIONS = 5
_SHARE_ONE_ERROR = 10  # readings in a row: the filter's attitude errs slowly
_LEAST_NOISE = 0.005


class Reading(NamedTuple):
    """What one reading says, given the tilt."""

    turn: float  # from the yaw that was supposed to the one it shows
    variance: float
    misfit: float  # of the field's strength and dip, in sigmas


class Iron:
    """The best fit to the moments."""

    def __init__(self, moments: Array) -> None:
        count, products, crossed = moments.item(0), moments[:10, :10], moments[10:, :10]
        fit, self.noise = _PRIOR.copy(), 0.1
        for _ in range(_ITERATIONS):
            gains, J = _gains(fit)
            weight = 1 / (_SHARE_ONE_ERROR * self.noise**2)
            information = weight * np.einsum("aip,ij,ajq->pq", J, products, J) + _PRIOR_INFORMATION
            slope = weight * np.einsum("aip,ai->p", J, crossed - gains @ products)
            fit = fit + np.linalg.solve(information, slope + _PRIOR_INFORMATION @ (_PRIOR - fit))
            gains, _ = _gains(fit)
            misfit = moments[10:, 10:].trace() + (gains * (gains @ products - 2 * crossed)).sum()
            self.noise = max(math.sqrt(abs(misfit) / (3 * count)), _LEAST_NOISE)
        self.hard, self.field, self._soft = fit[:3], fit[3:6], fit[6:].reshape(3, 3)
        self.covariance, self._slopes = np.linalg.inv(information), _gains(fit)[1]

    def read(self, R: Array, reading: Array) -> Reading:
        """`R` has the true tilt, and any yaw."""
        to_map = R @ np.linalg.inv(self._soft)
        (x, y, z), (east, north, up) = to_map @ (reading - self.hard), self.field
        turn, level = math.atan2(north, east) - math.atan2(y, x), math.hypot(east, north)
        cos, sin = math.cos(turn), math.sin(turn)
        turning = np.array(((cos, -sin, 0.0), (sin, cos, 0.0), (0.0, 0.0, 1.0)))
        J = (
            turning
            @ to_map
            @ np.einsum("aip,i->ap", self._slopes, np.r_[1.0, (turning @ R).ravel()])
        )
        doubt = J @ self.covariance @ J.T + identity(3) * self.noise**2
        along, across = np.array(((east, north, 0.0), (-north, east, 0.0))) / max(level, 1e-9)
        strength = (math.hypot(x, y) - level) ** 2 / (along @ doubt @ along)
        dip = (z - up) ** 2 / doubt.item(8)
        variance = across @ doubt @ across / max(level, 1e-9) ** 2
        return Reading(turn, float(variance), math.sqrt(strength + dip))


def moments_of(R: Array, reading: Array) -> Array:
    terms = np.r_[1.0, R.ravel(), reading]
    return np.outer(terms, terms)


def _gains(fit: Array) -> tuple[Array, Array]:
    """From 1 and the entries of R to the reading; and the slopes of that by the fit."""
    hard, field, soft = fit[:3], fit[3:6], fit[6:].reshape(3, 3)
    gains = np.c_[hard, np.einsum("j,ak->ajk", field, soft).reshape(3, 9)]
    J = np.zeros((3, 10, len(fit)))
    J[:, 0, :3] = identity(3)
    J[:, 1:, 3:6] = np.einsum("jp,ak->ajkp", identity(3), soft).reshape(3, 9, 3)
    J[:, 1:, 6:] = np.einsum("j,ab,kl->ajkbl", field, identity(3), identity(3)).reshape(3, 9, 9)
    return gains, J
