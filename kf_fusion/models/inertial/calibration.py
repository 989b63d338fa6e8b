"""Weighing the calibration as it was stated against the one that the filter has found.

The filter leaves the clock offset and the mounting free. Conditioning its state on one of them
being zero gives the filter that took it as stated, and the density at zero, before and after, gives
the odds between the two (the Savage-Dickey ratio). The antenna's place needs no such weighing: the
output is always worked out from the place that was stated.
"""

import math
from collections.abc import Iterator

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.models.inertial.layout import CLOCK, MOUNTING, Tuning
from kf_fusion.models.model import State
from kf_fusion.models.rotations import to_rotation_vector

MOUNTING_SIGMA = 0.05  # rad

_LOG_ODDS_TO_WIN = (0.5, 2.0)  # the published value fades over between these
_LOG_PRIOR_ODDS = -1.0


def as_published(state: State, tuning: Tuning) -> tuple[Array, Array]:
    """The change that takes the state to what is published, and the covariance about that."""
    change, P = np.zeros(len(state.x)), state.P
    for index, value, prior_sigma in _parameters(state, tuning):
        value, variance = value + change.item(index), P.item(index, index)
        withheld, error, _ = _withheld(value, variance, prior_sigma)
        if error != variance:
            slope = P[index] / variance
            change -= slope * withheld
            P = P + slope[:, None] * (slope * (error - variance))
    return change, P


def clock_as_published(state: State, tuning: Tuning) -> tuple[float, float]:
    """The offset, and the chance that it is not as stated."""
    offset = state.x.item(CLOCK)
    withheld, _, free = _withheld(offset, state.P.item(CLOCK, CLOCK), tuning.clock_offset_sigma)
    return offset - withheld, free


def _withheld(value: float, variance: float, prior_sigma: float) -> tuple[float, float, float]:
    """How much of an estimate is not published, the mean square error of what is, and the chance
    that the stated value is wrong.
    """
    if variance <= 0 or not prior_sigma:
        return 0.0, variance, 0.0
    log_odds = (value * value / variance + math.log(min(variance / prior_sigma**2, 1.0))) / 2
    low, high = _LOG_ODDS_TO_WIN
    withheld = min(max((high - log_odds) / (high - low), 0.0), 1.0) * value
    free = 1 / (1 + math.exp(-log_odds - _LOG_PRIOR_ODDS))
    error = free * (variance + withheld**2) + (1 - free) * (value - withheld) ** 2
    return withheld, error if log_odds < high else variance, free


def _parameters(state: State, tuning: Tuning) -> Iterator[tuple[int, float, float]]:
    """Where each is in the state, its value, and its sigma at the start."""
    yield CLOCK, state.x.item(CLOCK), tuning.clock_offset_sigma
    _, _, yaw = to_rotation_vector(state.mounting)
    yield MOUNTING.stop - 1, yaw, MOUNTING_SIGMA
