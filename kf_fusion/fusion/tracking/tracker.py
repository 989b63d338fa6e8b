"""One running filter: its history, its gates, and its estimate at any recent instant."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from kf_fusion.filters.kalman import Innovation
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources.source import Constraint, Judgement, Measurement
from kf_fusion.fusion.tracking.gate import Evidence, Gate, Verdict
from kf_fusion.fusion.tracking.history import Event, History, Step, Trial
from kf_fusion.fusion.tracking.hypotheses import Bank, locator, opened
from kf_fusion.models.model import Kinematics, Locator, Model, State
from kf_fusion.models.motion import ImuMean, Motion

_FIXES_MAY_BE_RIGHT = 0.25  # the chance, while they keep being rejected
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
        self._claimed_variance: float | None = None  # of the fixes used, less its flicker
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
        self, event: Event, settings: Settings, evidence: Evidence
    ) -> Judgement | None:
        """Gate a fix and apply what passes. A bad height does not spoil east and north."""
        claimed, wander_kept = _followed(self._claimed_variance, evidence.variance)
        trial = self.history.weigh(
            event._replace(wander_kept=wander_kept) if wander_kept < 1 else event
        )
        if trial is None:
            return None
        flat = self.history.model.horizontal_dimensions
        innovation = _closest(trial, flat)
        residual, gates_off = (
            innovation.y.tolist(),
            math.sqrt(innovation.leading(flat).nis) / settings.gate,
        )
        stamp_ns, recovery_time = event.stamp_ns, settings.recovery_time
        across = self.gate.judge(stamp_ns, residual[:flat], gates_off, recovery_time, evidence)
        up = Verdict(across.used)
        if across.used and len(residual) > flat:
            gates_off = abs(innovation.whitened[flat]) / settings.gate
            up = self._height_gate.judge(
                stamp_ns, residual[flat:], gates_off, recovery_time, Evidence(evidence.variance)
            )
        if across.used:
            self._claimed_variance = claimed
            self._apply(trial, across, up)
        moved = math.hypot(*residual[:flat]) if across.is_reset else 0.0
        return Judgement(across.used, innovation, up.used, moved)

    def offer(self, event: Event, gate: float) -> Judgement | None:
        """Apply an aiding measurement unless it is an outlier. None if it cannot be applied."""
        trial = self.history.weigh(event)
        if trial is None:
            return None
        assert isinstance(event.content, Measurement)
        judge = (
            _closest(trial, event.rows) if event.content.weighs_hypotheses else trial.innovations[0]
        )
        innovation = judge.leading(event.rows)
        agrees = event.content.agrees(innovation, gate)
        if used := agrees and not event.content.on_trial:
            self.history.accept(trial)
        return Judgement(used, innovation, agrees=agrees)

    def constrain(self, stamp_ns: int, constraints: Sequence[Constraint], imu: ImuMean) -> Step:
        widening: dict[int, float] = {}
        for constraint in constraints:
            widening |= constraint.widening
            if constraint.retracts_ns:
                self.history.retract(type(constraint), stamp_ns - constraint.retracts_ns)
        self.history.append(Event(stamp_ns, constraints, imu, widening=widening))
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
