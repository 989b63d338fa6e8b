"""What the parts of one engine share, and keep through a reset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from kf_fusion.fusion.estimate import FixOutcome
from kf_fusion.fusion.frames import Mounting
from kf_fusion.fusion.health import Level, Notices
from kf_fusion.fusion.health.record import Tally
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.tracker import StepListener, Tracker
from kf_fusion.models.model import Model, State
from kf_fusion.models.motion import Motion

MAX_CLOCK_OFFSET_S = 1.0  # that the inertial model may find by itself
TICK_NS = SECOND * 19 // 100  # just under a fifth, so that jitter does not skip a sample

INPUTS = ("imu", "gps", "gps_velocity", "wheel")


@dataclass
class Context:
    settings: Settings
    notices: Notices
    on_fix: Callable[[FixOutcome], None] | None = None
    on_settled: StepListener | None = None
    mounting: Mounting = field(default_factory=Mounting)
    tallies: dict[str, Tally] = field(default_factory=lambda: {name: Tally() for name in INPUTS})
    resets: int = 0

    def count_reset(self, why: str, level: Level = Level.WARN) -> None:
        self.resets += 1
        self.notices.announce("reset", f"reset {self.resets}: {why}", level)

    def settled_ns(self, now_ns: int) -> int:
        """The time before which no reading can still be applied."""
        return now_ns - round((self.settings.max_delay + MAX_CLOCK_OFFSET_S) * SECOND)

    def tracker(
        self,
        model: Model,
        between: Callable[[int, int], Motion],
        stamp_ns: int,
        states: Sequence[State],
    ) -> Tracker:
        return Tracker(model, between, stamp_ns, states, self.on_settled)
