"""A first fit of another map to ours, from places that are known in both."""

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from kf_fusion.models.extras import Belief
from kf_fusion.models.rotations import Vector, wrap

_MOST_PAIRS, _FEWEST = 40, 4
_SPACING_SIGMAS = 1.0  # between pairs that have no heading: standing still adds nothing
_MOST_YAW_SIGMA = 0.12  # rad: within it, the filter can take the fit further
_WILD_SIGMAS, _MOST_WILD_SHARE = 4.0, 0.3
_ALLOWANCE = 2.0  # times each sigma, since the filter goes on to use the same fixes


class Pair(NamedTuple):
    theirs: Vector
    ours: Vector
    sigma: float  # m, of their difference
    yaw: float | None  # of their map in ours, if both know the heading
    yaw_sigma: float


class Alignment:
    def __init__(self) -> None:
        self._pairs: deque[Pair] = deque(maxlen=_MOST_PAIRS)

    def fitted(self, pair: Pair) -> Belief | None:
        """With one more pair: a point in our map, the yaw, and the same point in theirs.

        The yaw turns about that point, which is where the doubt about it does least.
        """
        pairs = self._pairs
        is_near = pairs and math.dist(pair.ours, pairs[-1].ours) < _SPACING_SIGMAS * pair.sigma
        if pair.yaw is None and is_near:
            return None
        pairs.append(pair)
        sound = list(pairs)
        while len(sound) >= max(_FEWEST, (1 - _MOST_WILD_SHARE) * len(pairs)):
            belief, misses = _fit(sound)
            if misses.max() < _WILD_SIGMAS:
                return belief if belief.P.item(3, 3) < (_ALLOWANCE * _MOST_YAW_SIGMA) ** 2 else None
            del sound[misses.argmax()]
        return None


def _fit(pairs: list[Pair]) -> tuple[Belief, np.ndarray]:
    """Also gives each pair's miss in sigmas. The errors of both last, so they do not average."""
    theirs, ours = np.array([p.theirs for p in pairs]), np.array([p.ours for p in pairs])
    anchor, centre, sigma = theirs.mean(axis=0), ours.mean(axis=0), max(p.sigma for p in pairs)
    before, after = ((points - points.mean(axis=0)) @ (1, 1j, 0) for points in (theirs, ours))
    by_places = complex(np.vdot(before, after)) / len(pairs) / sigma**2
    headings = [cmath.rect(p.yaw_sigma**-2, p.yaw) for p in pairs if p.yaw is not None]
    information, yaw = cmath.polar(by_places + sum(headings) / max(len(headings), 1))
    misses = np.abs(before * cmath.rect(1, yaw) - after) / sigma
    misses += [0.0 if p.yaw is None else abs(wrap(p.yaw - yaw)) / p.yaw_sigma / 2 for p in pairs]
    sigmas = _ALLOWANCE * np.array(
        [sigma, sigma, 3 * sigma, max(information, 1e-9) ** -0.5, 0, 0, 0]
    )
    return Belief(np.r_[centre, yaw, anchor], np.diag(sigmas**2)), misses
