"""Learning the noises while running, by recursive maximum likelihood.

Beside the state and its covariance go their derivatives by the logarithm of each noise's variance.
From those, an innovation gives the slope and the curvature of its own likelihood, and so a
Gauss-Newton step for each noise.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array, Innovation, identity
from kf_fusion.models.inertial import layout
from kf_fusion.models.inertial.layout import SIZE


class Noise(IntEnum):
    ACCEL = 0
    TILT = 1  # the gyro's, about level axes
    YAW = 2
    ACCEL_BIAS = 3
    GYRO_BIAS = 4
    GYRO_SCALE = 5
    WANDER = 6
    SIDESLIP = 7


# The states that each process noise drives, in the order of `Noise`.
_DRIVEN = np.r_[
    layout.VELOCITY,
    layout.ATTITUDE,
    layout.ACCEL_BIAS,
    layout.GYRO_BIAS,
    layout.GYRO_SCALE,
    layout.WANDER,
]
_DRIVEN_IN_Q = _DRIVEN * (SIZE + 1)
_DRIVEN_IN_DP = _DRIVEN_IN_Q + np.repeat(range(Noise.SIDESLIP), (3, 2, 1, 3, 3, 3, 3)) * SIZE * SIZE

# Growing P to first order overshoots, which a constant would never recover from.
_CHANGING = np.outer(*[np.arange(SIZE) < layout.GYRO_SCALE.stop] * 2).astype(float)

_SIGNIFICANCE = 1.0  # sigmas of the score that are put down to chance
# Each sigma stays between its setting and this multiple of it.
_MOST = np.square([50, 30, 30, 30, 100, 300, 3, 20])
# The doubt about each factor is a share of itself and a floor. A drift that is a hundred times
# too small hardly shows in the likelihood, so doubt in proportion alone would never find it.
_RELATIVE_DOUBT = np.array([2.5, 1.5, 1.0, 1.5, 1.5, 1.5, 1, 1.5])
_LEAST_DOUBT = np.array([0, 0, 0, 0, 80, 30, 0, 0])
# Misses in the first seconds under way come of the heading and the clock, not of noise.
_WARM_UP_S, _UNDER_WAY = 10.0, 0.2  # and m/s
_WIDENING_PER_LOG = 0.2
_MEMORY_S = 60.0
_LARGEST_STEP = 0.1  # of the doubt, so that one burst of misses teaches little
_TAIL_DEGREES = 8.0  # of a Student's t, so that one wild innovation teaches little


class Lesson(NamedTuple):
    """What a measurement may change, beyond what any does."""

    teaches: bool = False  # only one whose own errors are modelled can judge the others
    own_noise: Noise | None = None  # the one that its R is made of
    shows_heading: bool = False  # even at rest
    shows_scale: bool = True  # of odometry. The IMU alone is too poor a yardstick


NO_LESSON = Lesson()


class Adaptation(NamedTuple):
    factors: Array = np.ones(len(Noise))  # by which each variance is multiplied
    score: Array = np.zeros(len(Noise))  # the likelihood's slope that has not been acted on
    information: Array = np.zeros(len(Noise))  # that the data holds about their logarithms
    dx: Array | None = None  # these two are None while nothing is being learnt
    dP: Array | None = None
    moved_s: float = 0.0

    @property
    def misfit(self) -> float:
        """By how much to widen what is published.

        A noise that had to be raised far stands in for errors that last, and those add up faster.
        """
        accel, tilt, yaw, *_, sideslip = self.factors.tolist()
        return 1 + _WIDENING_PER_LOG * math.log(max(accel, tilt, yaw, sideslip))

    def frozen(self) -> "Adaptation":
        """The noises that were learnt, with learning to begin afresh."""
        return Adaptation(self.factors)

    def raised(self, noise: Noise, factor: float) -> "Adaptation":
        factors = self.factors.copy()
        factors[noise] = min(factor, _MOST[noise])
        return self._replace(factors=factors)

    def paused(self) -> "Adaptation":
        return self._replace(dx=None, dP=None) if self.dx is not None else self

    def predicted(self, F: Array, Q: Array, dt: float, speed: float) -> "Adaptation":
        if self.moved_s < _WARM_UP_S and speed > _UNDER_WAY:
            return Adaptation(self.factors, moved_s=self.moved_s + dt)
        if self.dx is None or self.dP is None:
            dx, dP = np.zeros((len(Noise), SIZE)), np.zeros((len(Noise), SIZE, SIZE))
        else:
            dx, dP = self.dx.dot(F.T), _sandwiched(F, self.dP)
        dP.reshape(-1)[_DRIVEN_IN_DP] += Q.take(_DRIVEN_IN_Q)
        kept = math.exp(-dt / _MEMORY_S)
        return Adaptation(
            self.factors, self.score * kept, self.information * kept, dx, dP, self.moved_s
        )

    def updated(
        self, innovation: Innovation, gain: Array, P: Array, lesson: Lesson
    ) -> tuple["Adaptation", Array]:
        """Also gives the posterior `P` as it would be, had the new noises held all along."""
        factors, score, information, dx, dP, moved_s = self
        if dx is None or dP is None:
            return self, P
        _, H, R, _, _, W, whitened = innovation
        z, WH = np.array(whitened), W.dot(H)
        dPHt = dP.reshape(-1, SIZE).dot(WH.T).reshape(len(dP), SIZE, -1)
        kept = identity(SIZE) - gain.dot(H)
        new_dx, new_dP = (dx + dPHt.dot(z)).dot(kept.T), _sandwiched(kept, dP)
        if lesson.own_noise is not None:
            KR = gain.dot(R)
            new_dx[lesson.own_noise] -= KR.dot(z.dot(W))
            new_dP[lesson.own_noise] += KR.dot(gain.T)
        if not lesson.teaches:
            return Adaptation(factors, score, information, new_dx, new_dP, moved_s), P

        # In whitened terms, over the horizontal rows: height has faults of its own.
        z, WH = z[:2], WH[:2]
        dz, dS = dx.dot(WH.T), np.matmul(WH, dPHt[:, :, :2]).reshape(len(dP), -1)
        weight = (_TAIL_DEGREES + len(z)) / (_TAIL_DEGREES + z.dot(z))
        surprise = weight * z[:, None] * z - identity(len(z))
        score = score + weight * dz.dot(z) + dS.dot(surprise.ravel()) / 2
        information = information + (dz * dz).sum(axis=1) + (dS * dS).sum(axis=1) / 2
        chance = _SIGNIFICANCE * np.sqrt(information)
        score = np.where(factors > 1, score, np.maximum(score, -chance))
        excess = score - np.minimum(np.maximum(score, -chance), chance)
        if not excess.any():
            return Adaptation(factors, score, information, new_dx, new_dP, moved_s), P

        doubt = _RELATIVE_DOUBT + _LEAST_DOUBT / factors
        curvature = information + doubt**-2
        step = (excess / curvature).clip(-_LARGEST_STEP, _LARGEST_STEP * doubt)
        growth = (factors * (1 + step)).clip(1.0, _MOST) / factors
        added = np.maximum(growth - 1, 0).dot(new_dP.reshape(len(dP), -1)).reshape(SIZE, SIZE)
        P = P + added * _CHANGING
        new_dP *= growth[:, None, None]
        return Adaptation(factors * growth, score - excess, information, new_dx, new_dP, moved_s), P


def _sandwiched(A: Array, stack: Array) -> Array:
    """A S Aᵀ for each symmetric S."""
    result: Array = np.matmul(A, stack.reshape(-1, SIZE).dot(A.T).reshape(stack.shape))
    return result
