"""Weighing the calibration as it was stated against the one that the filter has found.

The filter leaves the clock offset and the mounting free. Conditioning its state on one of them
being zero gives the filter that took it as stated, and the density at zero, before and after, gives
the odds between the two (the Savage-Dickey ratio). The antenna's place needs no such weighing: the
output is always worked out from the place that was stated.
"""

import math
from typing import NamedTuple

from kf_fusion.filters.kalman import Array
from kf_fusion.models.inertial.layout import CLOCK, MOUNTING, Tuning
from kf_fusion.models.model import State
from kf_fusion.models.rotations import to_rotation_vector

MOUNTING_SIGMA = 0.05  # rad

_LOG_ODDS_TO_WIN = (0.5, 2.0)  # the published value fades over between these
_LOG_PRIOR_ODDS = -1.0
_PLAIN_FIX_M, _MOST_MORE_LOG_ODDS = 0.3, 4.0
_USUAL_PUSH = 1.0  # m/s²
_YAW = MOUNTING.stop - 1


class Weighing(NamedTuple):
    withheld: float  # the part of an estimate that is not published
    error: float  # the mean square error of what is
    free: float  # the chance that the stated value is wrong


def as_published(state: State, tuning: Tuning) -> tuple[Array | None, Array, float]:
    """The change that takes the state to what is published, and the covariance about that.

    The change is None if there is none. Last comes the chance that the clock is not as stated.
    """
    change, P, clock = None, state.P, weighed_clock(state, tuning)
    if clock.error != P.item(CLOCK, CLOCK):
        change, P = _withheld(P, CLOCK, clock)
    yaw = to_rotation_vector(state.mounting)[2] + (0.0 if change is None else change.item(_YAW))
    mounting = _weighed(yaw, P.item(_YAW, _YAW), MOUNTING_SIGMA, 0.0)
    if mounting.error != P.item(_YAW, _YAW):
        more, P = _withheld(P, _YAW, mounting)
        change = more if change is None else change + more
    return change, P, clock.free


def weighed_clock(state: State, tuning: Tuning) -> Weighing:
    """Good fixes have more to lose by a false offset, and soon show a true one: they ask more."""
    variance = state.P.item(CLOCK, CLOCK)
    if variance <= 0:
        return Weighing(0.0, variance, 0.0)
    position_variance = state.P.item(0, 0) - state.P.item(0, CLOCK) ** 2 / variance
    sharpness = math.log(_PLAIN_FIX_M**2 / max(position_variance, 1e-12))
    more_odds = min(max(sharpness, 0.0), _MOST_MORE_LOG_ODDS)
    return _weighed(state.x.item(CLOCK), variance, tuning.clock_offset_sigma, more_odds)


def clock_doubt(state: State, seconds: float) -> dict[int, float]:
    """The variances to add for a clock offset that may be out by so much more."""
    way, speed = math.hypot(state.x.item(3), state.x.item(4)) * seconds, _USUAL_PUSH * seconds
    clock = seconds**2 if state.P.item(CLOCK, CLOCK) else 0.0
    return {CLOCK: clock, 0: way**2, 1: way**2, 3: speed**2, 4: speed**2}


def _weighed(value: float, variance: float, prior_sigma: float, more_odds: float) -> Weighing:
    if variance <= 0 or not prior_sigma:
        return Weighing(0.0, variance, 0.0)
    log_odds = (value * value / variance + math.log(min(variance / prior_sigma**2, 1.0))) / 2
    low, high = _LOG_ODDS_TO_WIN
    if log_odds >= high + more_odds:
        return Weighing(0.0, variance, 1.0)
    withheld = min((high + more_odds - log_odds) / (high - low), 1.0) * value
    free = 1 / (1 + math.exp(-log_odds - _LOG_PRIOR_ODDS))
    error = free * (variance + withheld**2) + (1 - free) * (value - withheld) ** 2
    return Weighing(withheld, error, free)


def _withheld(P: Array, index: int, weighing: Weighing) -> tuple[Array, Array]:
    variance = P.item(index, index)
    slope = P[index] / variance
    return slope * -weighing.withheld, P + slope[:, None] * (slope * (weighing.error - variance))
