"""Rival hypotheses about the heading, weighed by how well each predicts.

Every filter is a bank; most hold one hypothesis.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.models.inertial.layout import YAW
from kf_fusion.models.inertial.start import turned_like
from kf_fusion.models.inertial.strapdown import is_held
from kf_fusion.models.model import Kinematics, Locator, Model, State
from kf_fusion.models.motion import Motion
from kf_fusion.models.rotations import (
    ZERO,
    Vector,
    from_yaw,
    inverse,
    multiply,
    rotate,
    to_rotation_vector,
)

_PRUNE_BELOW = math.log(1e-6)
_LIKELY_ABOVE = math.log(0.05)
_MERGE_WITHIN_RAD = 0.15
_SAME_MOUNTING_RAD = 0.5


class Hypothesis(NamedTuple):
    state: State
    log_weight: float  # against the best, which has 0
    label: int  # stays with it, so that the smoother can follow the survivor back


Bank = Sequence[Hypothesis]  # the best first


def opened(states: Iterable[State]) -> Bank:
    return [Hypothesis(state, state.handicap, label) for label, state in enumerate(states)]


def reweighed(bank: Bank, states: Sequence[State], log_likelihoods: Sequence[float]) -> Bank:
    """The bank after evidence, without those it ruled out or brought to the same answer."""
    if len(bank) == 1:
        return (Hypothesis(states[0], 0.0, bank[0].label),)
    ranked = sorted(
        (
            Hypothesis(state, old.log_weight + evidence, old.label)
            for old, state, evidence in zip(bank, states, log_likelihoods, strict=True)
        ),
        key=lambda hypothesis: -hypothesis.log_weight,
    )
    top = ranked[0].log_weight
    kept: list[Hypothesis] = []
    for state, log_weight, label in ranked:
        is_plausible = log_weight - top > _PRUNE_BELOW + state.handicap
        if not kept or (is_plausible and not any(_agree(state, other.state) for other in kept)):
            kept.append(Hypothesis(state, log_weight - top, label))
    if len(kept) == 1 and kept[0].state.is_rival:  # it has won, and may listen again
        return [Hypothesis(kept[0].state._replace(handicap=0.0), 0.0, kept[0].label)]
    return kept


def differ_on_standing(bank: Bank, before: Sequence[State], after: Sequence[State]) -> bool:
    """Whether some of the likely ones have begun a standstill, and others have not.

    At a crawl that is chance, and the fixes would then weigh the standstill, not the heading.
    """
    if len(after) == 1 or any(state.is_still for state in before):
        return False
    likely = (s for h, s in zip(bank, after, strict=True) if h.log_weight > _LIKELY_ABOVE)
    return len({state.is_still for state in likely}) > 1


def can_fold(bank: Bank) -> bool:
    """At rest the hypotheses are one state turned about the antenna, so the best can stand for all.

    A second source of positions tells them apart even then, and so does a speed that is in doubt.
    """
    has_second = any(block.lasts_s < math.inf for block in bank[0].state.extras.blocks)
    return len(bank) > 1 and not has_second and all(is_held(each.state) for each in bank)


def folded(bank: Bank, best: State) -> Bank:
    """After a step that only the best has taken. The others keep their heading and their weight."""
    others = [each._replace(state=each.state._replace(x=best.x)) for each in bank[1:]]
    return [bank[0]._replace(state=best), *others]


def unfolded(bank: Bank) -> Bank:
    best = bank[0].state
    return [bank[0], *(each._replace(state=turned_like(best, each.state)) for each in bank[1:])]


def locator(model: Model, bank: Bank) -> Locator:
    """Locates the mixture of the hypotheses."""
    best = model.locator(bank[0].state)
    if len(bank) == 1:
        return best
    (dx, dy, dz, du, dv, dw), widening = spread(bank, model.antenna_position)
    if bank[0].state.is_still:
        du = dv = dw = 0.0

    def locate(motion: Motion) -> Kinematics:
        (x, y, z), (u, v, w), orientation, rate, covariance, rate_variance = best(motion)
        position, velocity = (x + dx, y + dy, z + dz), (u + du, v + dv, w + dw)
        return Kinematics(
            position, velocity, orientation, rate, covariance + widening, rate_variance
        )

    return locate


def spread(bank: Bank, antenna: Vector = ZERO) -> tuple[list[float], Array]:
    """How the others move the best one's position and velocity, and widen its 9×9 covariance.

    The orientation stays the best one's: the mean of opposite headings is neither.
    """
    best = bank[0].state
    orientations = [hypothesis.state.orientation for hypothesis in bank]
    back = inverse(orientations[0])
    shares = weights(bank)
    offsets = np.zeros((len(bank), 9))
    offsets[:, :6] = [hypothesis.state.x[:6] for hypothesis in bank] - best.x[:6]
    if antenna != ZERO:
        arms = np.array([rotate(q, antenna) for q in orientations])
        offsets[:, :3] -= arms - arms[0]
    offsets[:, 8] = [to_rotation_vector(multiply(q, back))[2] for q in orientations]
    shift = shares.dot(offsets[:, :6])
    offsets[:, :6] -= shift
    return shift.tolist(), (offsets.T * shares).dot(offsets)


def weights(bank: Bank) -> Array:
    """They add up to one."""
    odds: Array = np.exp([hypothesis.log_weight for hypothesis in bank])
    odds /= odds.sum()
    return odds


def share_a_mounting(bank: Bank) -> bool:
    best = bank[0].state.mounting
    return all(_angle(best, other.state.mounting) <= _SAME_MOUNTING_RAD for other in bank)


def differ_only_in_front(bank: Bank) -> bool:
    """Whether they are one motion, with a mounting and its reverse. No fix can tell those apart."""
    best = bank[0].state
    either = best.mounting, multiply(from_yaw(math.pi), best.mounting)
    return not share_a_mounting(bank) and all(
        _angle(best.attitude, state.attitude) < _MERGE_WITHIN_RAD
        and min(_angle(state.mounting, mounting) for mounting in either) <= _SAME_MOUNTING_RAD
        for state, _, _ in bank
    )


def _agree(state: State, other: State) -> bool:
    if _angle(state.mounting, other.mounting) > _SAME_MOUNTING_RAD:
        return False
    apart = _angle(state.orientation, other.orientation)
    return apart < _MERGE_WITHIN_RAD and apart**2 < state.P.item(YAW, YAW) + other.P.item(YAW, YAW)


def _angle(a: Sequence[float], b: Sequence[float]) -> float:
    """The angle between two rotations, to first order: twice the chord between the quaternions."""
    chord = math.dist(a, b)
    return 2 * min(chord, math.sqrt(abs(4 - chord * chord)))
