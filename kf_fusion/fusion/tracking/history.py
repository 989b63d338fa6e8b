"""A filter's recent past, so that a late reading is applied at its own time."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array, Innovation, identity, innovate, propagate
from kf_fusion.fusion.sources.measurement import Constraint, Measurement, PositionMeasurement
from kf_fusion.fusion.tracking.hypotheses import (
    Bank,
    can_fold,
    differ_on_standing,
    folded,
    reweighed,
    unfolded,
)
from kf_fusion.models.extras import Belief, Extras
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.strapdown import is_held, is_idle
from kf_fusion.models.measurements import Shows
from kf_fusion.models.model import Model, State
from kf_fusion.models.motion import ImuMean, Motion

# Constraints are rules of thumb whose errors last, so each says less than a fix does.
_CONSTRAINT_WEIGHT = 0.3
# Past this NIS, more counts for little against a hypothesis: one glitch must not end the right one.
_SURPRISE_LIMIT = 12.0
_HEADING_NIS = 50.0  # past it, a heading that suits the best hypothesis is not for another
_STAMP = attrgetter("event.stamp_ns")


class Event(NamedTuple):
    """Something to apply. It carries the gate's verdict, so applying it again judges nothing."""

    stamp_ns: int
    content: Measurement | Sequence[Constraint]
    imu: ImuMean = ImuMean()
    offset_s: float = 0.0
    rows: int = 3  # how many of its components to use
    widening: Mapping[int, float] = {}  # added first to the variances, by state
    wander_kept: float = 1.0  # the correlation of its wander with that of the fix before
    extras: Extras | None = None  # what the sources have brought by then
    renewed: Mapping[str, Belief] = {}  # blocks that begin afresh


class Step(NamedTuple):
    event: Event
    motion: Motion  # since the step before
    bank: Bank  # after the event
    constraint_nis: float = 0.0  # of the hypothesis that suits them best
    constraints_used: Sequence[bool | None] = ()
    is_folded: bool = False  # only the best hypothesis has taken it


class Trial(NamedTuple):
    """A measurement weighed by every hypothesis, and not yet applied."""

    event: Event
    after: int  # the step that it follows
    motion: Motion
    priors: Sequence[State]
    innovations: Sequence[Innovation]


def prior_at(model: Model, state: State, motion: Motion, event: Event) -> tuple[State, Array]:
    """The state just before an event, and the Jacobian of getting there."""
    extras = event.extras
    is_relaid = extras and extras is not state.extras and extras.size >= len(state.x)
    if not (motion.dt or event.widening or event.wander_kept < 1 or event.renewed or is_relaid):
        return state, identity(len(state.x))
    prior, F = model.predict(state, motion)
    if extras and is_relaid:
        x, P = extras.grown(prior.x, prior.P)
        prior = prior._replace(x=x, P=P, extras=extras)
        F = F if len(x) == len(F) else np.pad(F, ((0, len(x) - len(F)), (0, 0)))
    if event.wander_kept < 1 and isinstance(event.content, PositionMeasurement):
        kept = np.ones(len(F))
        kept[event.content.wander_in(model, prior)] = event.wander_kept
        P = propagate(prior.P, np.diag(kept), np.diag(1 - kept**2))
        prior, F = prior._replace(x=kept * prior.x, P=P), kept[:, None] * F
    for key, (x, P) in event.renewed.items():
        if span := prior.extras.spans.get(key):
            F[span] = prior.P[span] = prior.P[:, span] = 0.0
            prior.x[span], prior.P[span, span] = x, P
    for i, variance in event.widening.items():
        prior.P[i, i] += variance
    return prior, F


class History:
    """Steps in time order. Inserting one works out those after it again."""

    def __init__(
        self, model: Model, between: Callable[[int, int], Motion], stamp_ns: int, bank: Bank
    ) -> None:
        self.model = model
        self.between = between
        self.steps = [Step(Event(stamp_ns, ()), Motion(0.0), bank)]

    def index_at(self, stamp_ns: int) -> int:
        """The last step not after the stamp; −1 if there is none."""
        return bisect_right(self.steps, stamp_ns, key=_STAMP) - 1

    def weigh(self, event: Event) -> Trial | None:
        """None if the measurement is from before the first step."""
        index = self.index_at(event.stamp_ns)
        return self._weigh(event, index) if index >= 0 else None

    def accept(self, trial: Trial) -> None:
        later = self.steps[trial.after + 1 :]
        self.steps[trial.after + 1 :] = [self._applied(trial)]
        for step in later:
            self.append(step.event)

    def append(self, event: Event) -> None:
        """Apply an event that is not before the last step."""
        if isinstance(event.content, Measurement):
            self.steps.append(self._applied(self._weigh(event, len(self.steps) - 1)))
        else:
            self.steps.append(self._constrained(event, event.content))

    def retract(self, kind: type, since_ns: int) -> None:
        """Work out the steps after an instant again, without the constraints of a kind."""
        first = max(self.index_at(since_ns), 0) + 1
        later = self.steps[first:]
        del self.steps[first:]
        for event, *_ in later:
            if not isinstance(event.content, Measurement):
                kept = [c.retracted() if isinstance(c, kind) else c for c in event.content]
                event = event._replace(content=kept)
            self.append(event)

    def settle(self, stamp_ns: int) -> list[Step]:
        """Give up the steps that no reading from the stamp onwards can need."""
        count = max(self.index_at(stamp_ns), 0)
        settled = self.steps[:count]
        del self.steps[:count]
        return settled

    def _priors(self, event: Event, index: int) -> tuple[Motion, list[State]]:
        before = self.steps[index]
        motion = self.between(before.event.stamp_ns, event.stamp_ns)
        bank = before.bank
        if before.is_folded:
            is_growing = event.extras and event.extras.size > len(bank[0].state.x)
            bank = unfolded(bank) if is_growing else bank[:1]
        return motion, [prior_at(self.model, h.state, motion, event)[0] for h in bank]

    def _weigh(self, event: Event, index: int) -> Trial:
        assert isinstance(event.content, Measurement)
        motion, priors = self._priors(event, index)
        observe = event.content.observe
        innovations = [
            innovate(prior.P, *observe(self.model, prior, event.imu, event.offset_s))
            for prior in priors
        ]
        return Trial(event, index, motion, priors, innovations)

    def _applied(self, trial: Trial) -> Step:
        event, index, motion, priors, innovations = trial
        assert isinstance(event.content, Measurement)
        bank, lesson = self.steps[index].bank, event.content.lesson
        is_heading = event.content.shows is Shows.HEADING
        states = [
            prior
            if is_heading and (prior.is_rival or innovation.nis > _HEADING_NIS)
            else self.model.update(prior, innovation.leading(event.rows), lesson)
            for prior, innovation in zip(priors, innovations, strict=True)
        ]
        if len(states) < len(bank):
            return Step(event, motion, folded(bank, states[0]), is_folded=True)
        # Whatever one antenna does at rest, it is not about heading.
        is_telling = len(bank) > 1 and not is_heading
        is_telling = is_telling and (lesson.shows_heading or not is_idle(priors[0]))
        evidence = [_evidence(innovation) if is_telling else 0.0 for innovation in innovations]
        return Step(event, motion, reweighed(bank, states, evidence))

    def _constrained(self, event: Event, constraints: Sequence[Constraint]) -> Step:
        motion, states = self._priors(event, len(self.steps) - 1)
        misfits, used, bank = [0.0] * len(states), [], self.steps[-1].bank
        for constraint in constraints:
            assert isinstance(self.model, Inertial)
            results = [constraint.apply(self.model, state, event.imu) for state in states]
            if differ_on_standing(bank, states, [state for state, _, _ in results]):
                results = [constraint.retracted().apply(self.model, s, event.imu) for s in states]
            states = [state for state, _, _ in results]
            misfits = [sum_ + nis for sum_, (_, nis, _) in zip(misfits, results, strict=True)]
            used.append(results[0][2])
        if len(states) == len(bank):
            weight = 0.0 if len(bank) > 1 and is_idle(states[0]) else _CONSTRAINT_WEIGHT
            evidence = [-weight * _surprise(nis) / 2 for nis in misfits]
            bank = reweighed(bank, states, evidence)
        else:
            bank = folded(bank, states[0])
            bank = bank if is_held(states[0]) else unfolded(bank)
        return Step(event, motion, bank, min(misfits), used, can_fold(bank))


def _evidence(innovation: Innovation) -> float:
    horizontal = innovation.leading(2)
    return horizontal.log_likelihood + (horizontal.nis - _surprise(horizontal.nis)) / 2


def _surprise(nis: float) -> float:
    return nis if nis < _SURPRISE_LIMIT else _SURPRISE_LIMIT * (2 - _SURPRISE_LIMIT / nis)
