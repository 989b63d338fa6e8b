"""One running filter: its timeline, its gates, and its estimate at any recent instant."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from kf_fusion.filters.kalman import Innovation
from kf_fusion.fusion.bank import Bank, locator, opened
from kf_fusion.fusion.gate import Gate, Verdict
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.timeline import Event, Step, Timeline, Trial
from kf_fusion.models.model import Kinematics, Locator, Model, State
from kf_fusion.models.motion import Motion


class Judgement(NamedTuple):
    """What a tracker made of a position fix."""

    used: bool
    innovation: Innovation
    nis: float  # horizontal, per degree of freedom
    log_likelihood: float  # horizontal
    height_used: bool
    moved: float  # metres, if it was reset to the fix; else 0


class Tracker:
    def __init__(
        self,
        model: Model,
        between: Callable[[int, int], Motion],
        stamp_ns: int,
        states: Sequence[State],
        on_settled: "StepListener | None",
    ) -> None:
        self._on_settled = on_settled
        self.timeline = Timeline(model, between, stamp_ns, opened(states))
        self.gate = Gate()
        self._height_gate = Gate()
        self._locator: tuple[Step, Locator] | None = None

    @property
    def bank(self) -> Bank:
        return self.timeline.steps[-1].bank

    @property
    def state(self) -> State:
        """The newest state of the best hypothesis."""
        return self.bank[0].state

    @property
    def stamp_ns(self) -> int:
        return self.timeline.steps[-1].event.stamp_ns

    def offer_position(
        self, event: Event, settings: Settings, smooth: bool | None = None
    ) -> Judgement | None:
        """Gate a fix and apply what passes. A bad height does not spoil east and north."""
        trial = self.timeline.weigh(event)
        if trial is None:
            return None
        flat = self.timeline.model.horizontal_dimensions
        innovation = _closest(trial, flat)
        horizontal = innovation.leading(flat)
        residual, nis = innovation.y.tolist(), horizontal.nis
        limits = settings.gate, settings.recovery_time
        across = self.gate.judge(event.stamp_ns, residual[:flat], math.sqrt(nis), *limits, smooth)
        up = Verdict(across.used)
        if across.used and len(residual) > flat:
            sigmas_off = abs(innovation.whitened[flat])
            up = self._height_gate.judge(event.stamp_ns, residual[flat:], sigmas_off, *limits, None)
        if across.used:
            self._apply(trial, across, up)
        moved = math.hypot(*residual[:flat]) if across.is_reset else 0.0
        return Judgement(
            across.used, innovation, nis / flat, horizontal.log_likelihood, up.used, moved
        )

    def offer(self, event: Event, gate: float) -> bool | None:
        """Apply an aiding measurement unless it is an outlier. None if it cannot be applied."""
        trial = self.timeline.weigh(event)
        if trial is None:
            return None
        is_inside = _closest(trial, event.rows).leading(event.rows).nis <= gate**2
        if is_inside:
            self.timeline.accept(trial)
        return is_inside

    def locate(self, stamp_ns: int) -> Kinematics:
        timeline = self.timeline
        step = timeline.steps[-1]
        if step.event.stamp_ns > stamp_ns:
            step = timeline.steps[max(timeline.index_at(stamp_ns), 0)]
        if self._locator is None or self._locator[0] is not step:
            self._locator = (step, locator(timeline.model, step.bank))
        since_ns = step.event.stamp_ns
        return self._locator[1](timeline.between(since_ns, max(stamp_ns, since_ns)))

    def settle(self, stamp_ns: int) -> None:
        """Let go of the steps before the stamp."""
        steps = self.timeline.settle(stamp_ns)
        if self._on_settled and steps:
            self._on_settled(self, steps)

    def close(self) -> None:
        if self._on_settled:
            self._on_settled(self, self.timeline.steps)

    def _apply(self, trial: Trial, across: Verdict, up: Verdict) -> None:
        model, event = self.timeline.model, trial.event
        if not up.used:
            event = event._replace(rows=model.horizontal_dimensions)
            trial = trial._replace(event=event)
        if across.position_variance or up.position_variance:
            verdicts = (across, across, up)[: model.dimensions]
            widening = [verdict.position_variance for verdict in verdicts]
            widening += [verdict.velocity_variance for verdict in verdicts]
            trial = self.timeline.weigh(event._replace(widening=tuple(widening))) or trial
        self.timeline.accept(trial)


StepListener = Callable[[Tracker, list[Step]], None]


def _closest(trial: Trial, rows: int) -> Innovation:
    """The innovation of the hypothesis that the measurement suits best."""
    if len(trial.innovations) == 1:
        return trial.innovations[0]
    return min(trial.innovations, key=lambda innovation: innovation.leading(rows).nis)
