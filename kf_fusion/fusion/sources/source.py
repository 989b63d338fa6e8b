"""The contract of a source, and what it may see."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.frames import MapFrame, Mounting
from kf_fusion.fusion.health import Notice, Notices
from kf_fusion.fusion.health.record import Record
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources.checks.standing import Standing
from kf_fusion.fusion.sources.measurement import Constraint, Judgement, Measurement
from kf_fusion.fusion.sources.witnesses import Witnesses
from kf_fusion.fusion.timing.clock import Claim
from kf_fusion.models.extras import Belief
from kf_fusion.models.model import State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import Quaternion, Vector

NOT_READY = "no filter ready for it"
SET_ASIDE = "set aside"

Figures = dict[str, tuple[float, float]]  # by a label with its unit: a value and its sigma


class Outcome(NamedTuple):
    source: "Source"
    measurement: Measurement | None  # None for a constraint
    judgement: Judgement | None  # of the filter being published; None if no filter tried it
    on_gps_alone: Judgement | None = None
    offset_ns: int = 0  # the clock offset that the filter has found


class View(NamedTuple):
    """The filter as a source sees it, as of its last regular step or fix."""

    stamp_ns: int
    witnesses: Witnesses
    hindrance: str | None  # why a reading that needs the inertial model is dropped, if it is
    state: State | None  # of the inertial filter's best hypothesis
    is_sole: bool  # whether it is in the map, and has no other
    imu: ImuMean  # over the inertial filter's last step
    has_gyro: bool  # or else odometry stands in for the IMU
    speed: tuple[float, float]  # of the filter being published, with its sigma
    feels_motion: bool  # whether an IMU drives that one
    stated: Mounting
    locate: Callable[[int], Estimate | None]  # the base in the map at a recent instant

    def belief(self, key: str) -> Belief | None:
        """A block's, if the filter has it."""
        if self.state is None or (span := self.state.extras.spans.get(key)) is None:
            return None
        return Belief(self.state.x[span], self.state.P[span, span])


class Source:
    """One input, or one thing that the vehicle cannot do.

    It sees its settings and a `View`, never another source or the engine. A reset makes it anew,
    with the same record.
    """

    kind: ClassVar[str]  # and the name of the standard input of this kind
    readings: ClassVar[tuple[type, ...]] = ()  # none for a pseudo-measurement
    on_gps_clock: ClassVar[bool] = False
    claim: ClassVar[Claim] = Claim.NONE  # to keep the time while the IMU is silent
    is_mounted: ClassVar[bool] = False  # where TF puts the `frame_id` of its readings
    advice = ""  # what the user is told when it keeps disagreeing; empty if it is never stopped

    def __init__(
        self, name: str, settings: Settings, notices: Notices, record: Record, map_frame: MapFrame
    ) -> None:
        self.name = name  # in the health, and how the keys of its notices begin
        self.settings, self.notices, self.record, self.map = settings, notices, record, map_frame
        self.standing = Standing()
        self.mounting: tuple[Vector, Quaternion] | None = None  # in the base, if TF has it
        self.beliefs: dict[str, Belief] = {}  # what it learns outside the filter; they are saved

    def check(self, reading: Any) -> Any:
        """The reading as it can be used, or as text why it is unsound."""
        return reading

    def measure(self, reading: Any, stamp_ns: int, view: View) -> Sequence[Measurement] | str:
        """What a sound reading measures; nothing while it is kept; or as text why it is dropped."""
        raise NotImplementedError

    def flush(self, view: View) -> Sequence[Measurement]:
        """What the readings that it has kept measure. No more will come."""
        return ()

    def tick(self, view: View) -> Measurement | Constraint | None:
        """Called five times a second while the inertial model runs, once it has been heard."""
        return None

    def account(self, outcome: Outcome, view: View) -> None:
        """Told what became of each measurement."""
        _, measurement, judgement, _, _ = outcome
        count = measurement.readings if measurement else 1
        if judgement is None:
            self.record.dropped[NOT_READY] += count
        elif judgement.used:
            self.record.used += count
        else:
            is_aside = self.standing.is_stopped or judgement.agrees
            self.record.dropped[SET_ASIDE if is_aside else "outlier"] += count
        if measurement and judgement and self.advice:
            if (agrees := self._agreed(measurement, judgement, view)) is not None:
                self.standing.note(measurement.stamp_ns, agrees)
            self._tell_standing()

    def problems(self) -> list[Notice]:
        """Those that hold now, besides what it has warned of."""
        return self.record.problems(self.name)

    def learnt(self, view: View) -> Figures:
        return {}

    def setting(self, key: str) -> str:
        """What the user calls one of its settings."""
        return key if self.name == self.kind else f"{self.name}.{key}"

    def _agreed(self, measurement: Any, judgement: Judgement, view: View) -> bool | None:
        """Whether a measurement counts for the source, or towards stopping it. None is neither."""
        return judgement.agrees

    def _tell_standing(self) -> None:
        key = f"{self.name}_stopped"
        if self.standing.is_stopped:
            self.notices.warn(key, self._of_this_input(self.advice))
        elif key in self.notices.problems:
            self.notices.clear(key)
            self.notices.announce(f"{self.name}_back", f"{self.name} agrees again, and is used")

    def _of_this_input(self, text: str) -> str:
        return text if self.name == self.kind else f"{self.name}: {text}"


def size_flaw(size: float, limit: float) -> str | None:
    if not math.isfinite(size):
        return "not finite"
    return "out of range" if size > limit else None


def figure(belief: Belief, index: int = 0, scale: float = 1.0) -> tuple[float, float]:
    return belief.x.item(index) * scale, math.sqrt(abs(belief.P.item(index, index))) * scale
