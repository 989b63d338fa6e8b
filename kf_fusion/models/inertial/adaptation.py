"""Learning the noises while running, by recursive maximum likelihood.

From the filter's sensitivity to each noise, an innovation gives the slope and the curvature of its
own likelihood, and so a Gauss-Newton step for that noise.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array, Innovation
from kf_fusion.models.inertial.layout import GYRO_SCALE
from kf_fusion.models.inertial.sensitivity import Noise, Sensitivity

# Growing P to first order overshoots, which a constant would never recover from.
_CHANGING = np.s_[: GYRO_SCALE.stop, : GYRO_SCALE.stop]

_SIGNIFICANCE = 1.0  # sigmas of the score that are put down to chance
# Misses in the first seconds under way come of the heading and the clock, not of noise.
_WARM_UP_S, _UNDER_WAY = 10.0, 0.2  # and m/s
_WIDENING_PER_LOG = 0.2
_MEMORY_S = 60.0
_LARGEST_STEP = 0.1  # of the doubt, so that one burst of misses teaches little
_TAIL_DEGREES = 8.0  # of a Student's t, so that one wild innovation teaches little
_MOST_DEFERRED = 8  # steps, so that no fix has many to catch up on


class _Range(NamedTuple):
    """The doubt about a factor is a share of itself and a floor.

    A drift that is a hundred times too small hardly shows in the likelihood, so doubt in
    proportion alone would never find it.
    """

    most: float  # times its setting, that the sigma may become
    relative_doubt: float
    least_doubt: float = 0.0

    def stepped(self, factor: float, excess: float, information: float) -> float:
        doubt = self.relative_doubt + self.least_doubt / factor
        step = min(max(excess / (information + doubt**-2), -_LARGEST_STEP), _LARGEST_STEP * doubt)
        return min(max(factor * (1 + step), 1.0), self.most**2)


_RANGES = {
    Noise.ACCEL: _Range(50, 2.5),
    Noise.TILT: _Range(30, 1.5),
    Noise.YAW: _Range(30, 1.0),
    Noise.ACCEL_BIAS: _Range(30, 1.5),
    Noise.GYRO_BIAS: _Range(100, 1.5, 80),
    Noise.GYRO_SCALE: _Range(300, 1.5, 30),
    Noise.WANDER: _Range(3, 1.0),
    Noise.SIDESLIP: _Range(20, 1.5),
}


class Lesson(NamedTuple):
    """What a measurement may change, beyond what any does."""

    teaches: bool = False  # only one whose own errors are modelled can judge the others
    own_noise: Noise | None = None  # the one that its R is made of
    shows_heading: bool = False  # even at rest
    shows_height_alone: bool = False  # so that its faults cannot reach the track


NO_LESSON = Lesson()


class _Evidence(NamedTuple):
    """For each noise."""

    scores: tuple[float, ...] = (0.0,) * len(Noise)  # the likelihood's slope, not yet acted on
    informations: tuple[float, ...] = (0.0,) * len(Noise)  # that the data holds about its logarithm


class Adaptation(NamedTuple):
    """The steps since the last fix are deferred: a late reading often has them worked out anew."""

    factors: tuple[float, ...] = (1.0,) * len(Noise)  # by which each variance is multiplied
    moved_s: float = 0.0
    evidence: _Evidence = _Evidence()
    evidence_age_s: float = 0.0
    sensitivity: Sensitivity | None = None  # None while nothing is being learnt
    deferred: tuple[Callable[[Sensitivity], Sensitivity], ...] = ()

    @property
    def misfit(self) -> float:
        """By how much to widen what is published.

        A noise that had to be raised far stands in for errors that last, and those add up faster.
        """
        accel, tilt, yaw, *_, sideslip = self.factors
        return 1 + _WIDENING_PER_LOG * math.log(max(accel, tilt, yaw, sideslip))

    def frozen(self) -> "Adaptation":
        """The noises that were learnt, with learning to begin afresh."""
        return Adaptation(self.factors)

    def raised(self, noise: Noise, factor: float) -> "Adaptation":
        factors = list(self.factors)
        factors[noise] = min(factor, _RANGES[noise].most ** 2)
        return self._replace(factors=tuple(factors))

    def paused(self) -> "Adaptation":
        return self._replace(sensitivity=None, deferred=()) if self.sensitivity else self

    def predicted(self, F: Array, Q: Array, dt: float, speed: float) -> "Adaptation":
        if self.moved_s < _WARM_UP_S and speed > _UNDER_WAY:
            return Adaptation(self.factors, self.moved_s + dt)
        return self._deferring(lambda before: before.predicted(F, Q, dt), dt)

    def updated(
        self, innovation: Innovation, gain: Array, P: Array, lesson: Lesson
    ) -> tuple["Adaptation", Array]:
        """Also gives the posterior `P` as it would be, had the new noises held all along."""

        def update(before: Sensitivity) -> Sensitivity:
            return before.updated(innovation, gain, lesson.own_noise)

        if self.sensitivity is None:
            return self, P
        if not lesson.teaches:
            return self._deferring(update, 0.0), P
        prior = self._caught_up()
        factors, scores, informations = zip(*self._taught(prior, innovation), strict=True)
        posterior = update(prior)
        if factors != self.factors:
            growth = [new / old for new, old in zip(factors, self.factors, strict=True)]
            posterior, added = posterior.grown(growth)
            P = P.copy()
            P[_CHANGING] += added[_CHANGING]
        return Adaptation(factors, self.moved_s, _Evidence(scores, informations), 0.0, posterior), P

    def _deferring(self, step: Callable[[Sensitivity], Sensitivity], dt: float) -> "Adaptation":
        factors, moved_s, evidence, age_s, sensitivity, deferred = self
        if sensitivity is None or len(deferred) == _MOST_DEFERRED:
            sensitivity, deferred = self._caught_up(), ()
        return Adaptation(factors, moved_s, evidence, age_s + dt, sensitivity, (*deferred, step))

    def _caught_up(self) -> Sensitivity:
        sensitivity = self.sensitivity or Sensitivity()
        for step in self.deferred:
            sensitivity = step(sensitivity)
        return sensitivity

    def _taught(
        self, prior: Sensitivity, innovation: Innovation
    ) -> Iterator[tuple[float, float, float]]:
        """Each noise's factor, score and information after a fix."""
        kept = math.exp(-self.evidence_age_s / _MEMORY_S)
        before = zip(_RANGES.values(), self.factors, *self.evidence, strict=True)
        for (limits, factor, score, information), (slope, curvature) in zip(
            before, _likelihood_slopes(prior, innovation), strict=True
        ):
            score, information = kept * score + slope, kept * information + curvature
            chance = _SIGNIFICANCE * math.sqrt(information)
            if score < -chance and factor <= 1:
                score = -chance
            elif abs(score) > chance:
                left = math.copysign(chance, score)
                factor, score = limits.stepped(factor, score - left, information), left
            yield factor, score, information


def _likelihood_slopes(prior: Sensitivity, innovation: Innovation) -> Iterator[tuple[float, float]]:
    """By each noise, with the curvature that is to be expected.

    It is in whitened terms, and over the horizontal rows: height has faults of its own.
    """
    u, v = innovation.whitened[:2]
    weight = (_TAIL_DEGREES + 2) / (_TAIL_DEGREES + u * u + v * v)
    uu, uv, vv = weight * u * u - 1, weight * u * v, weight * v * v - 1
    means, covariances = prior.seen_through(innovation.whitener[:2].dot(innovation.H))
    for (x, y), ((xx, xy), (_, yy)) in zip(means.tolist(), covariances.tolist(), strict=True):
        slope = weight * (x * u + y * v) + xy * uv + (xx * uu + yy * vv) / 2
        yield slope, x * x + y * y + xy * xy + (xx * xx + yy * yy) / 2
