"""One running filter: its history, its gates, and its estimate at any recent instant."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from kf_fusion.filters.kalman import Innovation
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources.measurement import Constraint, Judgement, Measurement
from kf_fusion.fusion.tracking.gate import Evidence, Gate, Verdict
from kf_fusion.fusion.tracking.history import Event, History, Step, Trial
from kf_fusion.fusion.tracking.hypotheses import Bank, locator, opened
from kf_fusion.models.extras import Belief, Extras
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.measurements import Shows
from kf_fusion.models.model import Kinematics, Locator, Model, State
from kf_fusion.models.motion import ImuMean, Motion

_FIXES_MAY_BE_RIGHT = 0.25  # the chance, while they keep being rejected
_OUTVOTING_SIGMAS = 4.0  # a miss of so many of another source's sigmas would show in that one too
_CLAIM_PLAY = 1.25**2  # by this factor a claimed variance may flicker, and be of the same error


class Tracker:
    def __init__(
        self,
        model: Model,
        between: Callable[[int, int], Motion],
        stamp_ns: int,
        states: Sequence[State],
        on_settled: "Callable[[Tracker, list[Step]], None]",
    ) -> None:
        self._on_settled = on_settled
        self.history = History(model, between, stamp_ns, opened(states))
        self.gate = Gate()
        self._height_gate = Gate()
        self._lead: str | None = None  # whose fixes the gates have seen
        self._claimed: dict[str, float] = {}  # the variance of the fixes used, less its flicker
        self._locator: tuple[Step, Locator] | None = None

    @property
    def bank(self) -> Bank:
        return self.history.steps[-1].bank

    @property
    def state(self) -> State:
        """The newest state of the best hypothesis."""
        return self.bank[0].state

    @property
    def stamp_ns(self) -> int:
        return self.history.steps[-1].event.stamp_ns

    def offer_position(
        self, event: Event, settings: Settings, evidence: Evidence, on_trial: bool = False
    ) -> Judgement | None:
        """Gate a fix and apply what passes. A bad height does not spoil east and north."""
        model, name = self.history.model, evidence.name
        claimed, wander_kept = _followed(self._claimed.get(name), evidence.variance)
        # Only the inertial model has a wander for each source. The others follow one at a time.
        on_trial |= not (evidence.leads or isinstance(model, Inertial))
        if evidence.leads and name != self._lead:
            if self._lead is not None:
                self.gate, self._height_gate = Gate(), Gate()
                wander_kept *= isinstance(model, Inertial)
            self._lead = name
        trial = self.history.weigh(
            event._replace(wander_kept=wander_kept) if wander_kept < 1 else event
        )
        if trial is None:
            return None
        flat = model.horizontal_dimensions
        innovation = _closest(trial, flat)
        residual = innovation.y.tolist()
        size, gates_off = (
            math.hypot(*residual[:flat]),
            math.sqrt(innovation.leading(flat).nis) / settings.gate,
        )
        is_outvoted = gates_off > 1 and size > _OUTVOTING_SIGMAS * evidence.others_sigma
        if on_trial or is_outvoted:
            return Judgement(False, innovation, False, 0.0, gates_off <= 1, is_outvoted)
        stamp_ns, recovery_time = event.stamp_ns, settings.recovery_time
        up = across = Verdict(gates_off <= 1)
        if evidence.leads:
            across = self.gate.judge(stamp_ns, residual[:flat], gates_off, recovery_time, evidence)
            up = Verdict(across.used)
        if across.used and len(residual) > flat:
            gates_off = abs(innovation.whitened[flat]) / settings.gate
            up = Verdict(gates_off <= 1)
            if evidence.leads:
                up = self._height_gate.judge(
                    stamp_ns, residual[flat:], gates_off, recovery_time, Evidence(evidence.variance)
                )
        if across.used:
            self._claimed[name] = claimed
            self._apply(trial, across, up)
        return Judgement(across.used, innovation, up.used, size * across.is_reset, across.used)

    def offer(self, event: Event, gate: float, on_trial: bool = False) -> Judgement | None:
        """Apply as much of an aiding measurement as is no outlier. None if it is too old."""
        trial, measurement = self.history.weigh(event), event.content
        if trial is None:
            return None
        assert isinstance(measurement, Measurement)
        for rows in measurement.rows:
            # A heading is set against the best hypothesis, since some rival always suits it.
            is_heading = measurement.shows is Shows.HEADING
            innovation = (trial.innovations[0] if is_heading else _closest(trial, rows)).leading(
                rows
            )
            if agrees := measurement.agrees(innovation, gate):
                break
        if used := agrees and not on_trial:
            self.history.accept(trial._replace(event=event._replace(rows=rows)))
        return Judgement(used, innovation, agrees=agrees)

    def constrain(
        self, stamp_ns: int, constraints: Sequence[Constraint], imu: ImuMean, extras: Extras
    ) -> Step:
        widening: dict[int, float] = {}
        renewed: dict[str, Belief] = {}
        for constraint in constraints:
            for index, variance in constraint.widening.items():
                widening[index] = widening.get(index, 0.0) + variance
            renewed |= constraint.renewed
            if constraint.retracts_ns:
                self.history.retract(type(constraint), stamp_ns - constraint.retracts_ns)
        self.history.append(
            Event(stamp_ns, constraints, imu, widening=widening, extras=extras, renewed=renewed)
        )
        return self.history.steps[-1]

    def locate(self, stamp_ns: int) -> Kinematics:
        history = self.history
        step = history.steps[-1]
        if step.event.stamp_ns > stamp_ns:
            step = history.steps[max(history.index_at(stamp_ns), 0)]
        if self._locator is None or self._locator[0] is not step:
            self._locator = (step, locator(history.model, step.bank))
        since_ns = step.event.stamp_ns
        kinematics = self._locator[1](history.between(since_ns, max(stamp_ns, since_ns)))
        if len(dispute := self.gate.dispute) == 2:
            kinematics.covariance[:2, :2] += _FIXES_MAY_BE_RIGHT * np.outer(dispute, dispute)
        return kinematics

    def settle(self, stamp_ns: int) -> None:
        """Let go of the steps before the stamp."""
        steps = self.history.settle(stamp_ns)
        if steps:
            self._on_settled(self, steps)

    def close(self) -> None:
        self._on_settled(self, self.history.steps)

    def _apply(self, trial: Trial, across: Verdict, up: Verdict) -> None:
        model, event = self.history.model, trial.event
        if not up.used:
            event = event._replace(rows=model.horizontal_dimensions)
            trial = trial._replace(event=event)
        if across.position_variance or up.position_variance:
            verdicts = (across, across, up)[: model.dimensions]
            widening = [verdict.position_variance for verdict in verdicts]
            widening += [verdict.velocity_variance for verdict in verdicts]
            doubts = dict(enumerate(widening))
            if across.is_reset:
                doubts |= model.doubt_after_shift(
                    trial.priors[0], trial.innovations[0].y[:2].tolist()
                )
            trial = self.history.weigh(event._replace(widening=doubts)) or trial
        self.history.accept(trial)


def _followed(last: float | None, variance: float) -> tuple[float, float]:
    """A claimed variance less its flicker, and how much of the wander lasts through its change.

    An error that shrinks has lost a part, and one that grows has gained one. So the two correlate
    by the ratio of their sigmas. Were one the other scaled, the change would give it away.
    """
    last = last or variance
    now = min(max(last, variance / _CLAIM_PLAY), variance * _CLAIM_PLAY)
    return now, math.sqrt(min(now, last) / max(now, last))


def _closest(trial: Trial, rows: int) -> Innovation:
    """The innovation of the hypothesis that the measurement suits best."""
    if len(trial.innovations) == 1:
        return trial.innovations[0]
    return min(trial.innovations, key=lambda innovation: innovation.leading(rows).nis)
