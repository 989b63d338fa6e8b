"""The one hook through which smoothing, tuning and the report watch the engine."""

from typing import NamedTuple

from kf_fusion.fusion.estimate import FixOutcome
from kf_fusion.fusion.tracking.history import Step
from kf_fusion.fusion.tracking.readout import Readout
from kf_fusion.fusion.tracking.tracker import Tracker


class Residual(NamedTuple):
    """A measurement less what the filter being published expected."""

    input_name: str
    stamp_ns: int
    labels: tuple[str, ...]  # of its components, with their units
    values: tuple[float, ...]
    sigmas: tuple[float, ...]
    used: bool


class Observer:
    """Override what is needed. An observer changes nothing in the engine."""

    def on_fix(self, outcome: FixOutcome) -> None:
        """A fix has been judged."""

    def on_innovation(self, residual: Residual) -> None:
        """Any measurement has been judged."""

    def on_transition(self, origin: str, cause: str, end: str) -> None:
        """The filter has changed its mode, or started again."""

    def on_estimate(self, tracker: Tracker, readout: Readout) -> None:
        """An estimate has been read from this filter."""

    def on_settled(self, tracker: Tracker, steps: list[Step]) -> None:
        """No late reading can change these steps. They are all that it has, if it has ended."""
