"""The backward pass: every row of a replay again, with the benefit of hindsight."""

import pickle
import tempfile
import weakref
from array import array
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.filters.smoother import smooth_step
from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.frames import Datum
from kf_fusion.fusion.tracking.history import Event, Step, prior_at
from kf_fusion.fusion.tracking.hypotheses import Bank, spread, unfolded
from kf_fusion.fusion.tracking.observer import Observer
from kf_fusion.fusion.tracking.readout import Readout
from kf_fusion.fusion.tracking.tracker import Tracker
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.model import Model, State
from kf_fusion.models.motion import Motion
from kf_fusion.models.rotations import Vector, rotate
from kf_fusion.offline.seams import Seam

_SHORT_STEP_S = 0.25  # within one this short, carrying the smoothed state forward is as good


class _Row(NamedTuple):
    number: int
    readout: Readout
    since_step: Motion
    to_next_step: Motion | None


class _Later(NamedTuple):
    """The step after the one being smoothed, and its smoothed state."""

    event: Event
    motion: Motion
    state: State
    forced: Array | None


class _Spool:
    """Objects in a temporary file: an hour of covariances is hundreds of megabytes."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._end = 0

    def put(self, value: object) -> int:
        place = self._file.seek(self._end)
        self._end += self._file.write(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        return place

    def get(self, place: int) -> Any:
        self._file.seek(place)
        return pickle.load(self._file)


class Smoother(Observer):
    """Keeps an engine's past. Each unbroken track is smoothed, and then joined to the next."""

    def __init__(self) -> None:
        self._spool = _Spool()
        self._row_datums: list[Datum | None] = []
        self._runs: list[tuple[int, Tracker]] = []  # of rows from one filter, each with its first
        self._unplaced: dict[Tracker, deque[tuple[int, Readout]]] = defaultdict(deque)
        self._tracks: dict[Tracker, array[int]] = defaultdict(lambda: array("q"))

    def on_estimate(self, tracker: Tracker, readout: Readout) -> None:
        # The datum holds a projection, which is slow to pickle.
        self._unplaced[tracker].append((len(self._row_datums), readout._replace(datum=None)))
        if not self._runs or self._runs[-1][1] is not tracker:
            self._runs.append((len(self._row_datums), tracker))
        self._row_datums.append(readout.datum)

    def smoothed(self) -> Iterator[Estimate]:
        """The rows that the engine gave, smoothed. Call it once, when the engine is done with."""
        for tracker in list(self._unplaced):
            self.on_settled(tracker, tracker.history.steps)
        places = array("q", [0]) * len(self._row_datums)
        for tracker, steps in self._tracks.items():
            for number, estimate in self._backwards(tracker.history.model, steps):
                places[number] = self._spool.put(estimate)
        self._join(places)
        for place, datum in zip(places, self._row_datums, strict=True):
            yield self._spool.get(place)._replace(datum=datum)

    def on_settled(self, tracker: Tracker, steps: list[Step]) -> None:
        """Store the steps, each with the rows up to the next."""
        history, unplaced = tracker.history, self._unplaced[tracker]
        following = None if steps is history.steps else history.steps[0]
        for step, after in zip(steps, [*steps[1:], following], strict=True):
            start_ns, rows = step.event.stamp_ns, []
            while unplaced and (not after or unplaced[0][1].filter_stamp_ns < after.event.stamp_ns):
                number, readout = unplaced.popleft()
                at_ns = max(readout.filter_stamp_ns, start_ns)
                is_long = after and after.motion.dt > _SHORT_STEP_S
                rest = history.between(at_ns, after.event.stamp_ns) if after and is_long else None
                rows.append(_Row(number, readout, history.between(start_ns, at_ns), rest))
            self._tracks[tracker].append(self._spool.put((_lightened(step), rows)))
        if following is None:
            del self._unplaced[tracker]

    def _join(self, places: "array[int]") -> None:
        ends = [*(first for first, _ in self._runs[1:]), len(places)]
        for (start, tracker), (seam_at, end) in reversed(
            list(zip(self._runs, pairwise(ends), strict=False))
        ):
            if self._row_datums[seam_at - 1] != self._row_datums[seam_at]:
                continue
            last, first = (self._spool.get(place) for place in places[seam_at - 1 : seam_at + 1])
            seam = Seam(last, first, isinstance(tracker.history.model, Inertial))
            self._mend(places, reversed(range(start, seam_at)), seam.before)
            self._mend(places, range(seam_at, end), seam.after)

    def _mend(
        self,
        places: "array[int]",
        numbers: Iterable[int],
        mended: Callable[[Estimate], Estimate | None],
    ) -> None:
        for number in numbers:
            if (row := mended(self._spool.get(places[number]))) is None:
                return
            places[number] = self._spool.put(row)

    def _backwards(self, model: Model, places: "array[int]") -> Iterator[tuple[int, Estimate]]:
        """Follows the hypothesis that won in the end back to before it was known to be right."""
        last_bank = self._spool.get(places[-1])[0].bank
        winner = last_bank[0].label
        # If rivals are left at the end, the heading was in that much doubt all along.
        yaw_doubt = spread(last_bank)[1][8, 8] if len(last_bank) > 1 else 0.0
        arm_doubt = _arm_doubt(last_bank, model.antenna_position)
        later = None
        for place in reversed(places):
            step, rows = self._spool.get(place)
            bank = unfolded(step.bank) if step.is_folded else step.bank
            filtered = next(h.state for h in bank if h.label == winner)
            state = _smoothed(model, filtered, later) if later else filtered
            locate = model.locator(state)
            for number, readout, since_step, to_next_step in rows:
                if later and to_next_step:
                    between, _ = model.predict(filtered, since_step)
                    between = _smoothed(model, between, later._replace(motion=to_next_step))
                    kinematics = model.locator(between)(Motion(0.0, rate=since_step.rate))
                else:
                    kinematics = locate(since_step)
                kinematics.covariance[(0, 1, 8), (0, 1, 8)] += arm_doubt, arm_doubt, yaw_doubt
                yield number, readout.estimate(kinematics)
            later = _Later(step.event, step.motion, state, filtered.forced)


def _lightened(step: Step) -> Step:
    """Without what only the learning of noises needs, which is most of its bytes."""
    if step.bank[0].state.adaptation is None:
        return step
    states = [h.state._replace(adaptation=h.state.adaptation.frozen()) for h in step.bank]
    return step._replace(bank=[h._replace(state=s) for h, s in zip(step.bank, states, strict=True)])


def _arm_doubt(bank: Bank, antenna: Vector) -> float:
    """The variance east and north of the base, for the rivals' ways of turning the antenna."""
    arms = np.array([rotate(state.orientation, antenna)[:2] for state, _, _ in bank])
    weights = np.exp([hypothesis.log_weight for hypothesis in bank])
    return float(np.average(((arms - arms[0]) ** 2).sum(axis=1), weights=weights)) / 2


def _smoothed(model: Model, filtered: State, later: _Later) -> State:
    prior, F = prior_at(model, filtered, later.motion, later.event)
    change = model.difference(later.state, prior)
    if later.forced is not None:  # no evidence about the past
        change -= later.forced
    return model.shifted(filtered, *smooth_step(filtered.P, F, prior.P, change, later.state.P))
