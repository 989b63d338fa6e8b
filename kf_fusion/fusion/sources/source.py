"""The contract of a source, and the values that pass between it and the filters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from kf_fusion.filters.kalman import Innovation
from kf_fusion.fusion.health import Notice, Notices
from kf_fusion.fusion.health.record import Record
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.settings import Settings
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.measurements import HeadingFix, PositionFix
from kf_fusion.models.model import Model, Observation, State
from kf_fusion.models.motion import ImuMean

TICK_NS = SECOND * 19 // 100  # just under a fifth, so that jitter does not skip a sample
NOT_READY = "no filter ready for it"


@dataclass
class Measurement:
    """What a source measured at an instant on the IMU's clock."""

    stamp_ns: int

    rows = 3  # how many of its leading components to use
    readings = 1  # how many it was made of
    shows_motion = False
    needs_attitude: ClassVar[bool] = False  # so that only the inertial model can use it
    measures_speed: ClassVar[bool] = False

    def observe(self, model: Any, state: State, imu: ImuMean, offset_s: float) -> Observation:
        """Residual, Jacobian and noise. `offset_s` has been added to a GPS stamp to get here."""
        raise NotImplementedError


@dataclass
class PositionMeasurement(Measurement):
    """A position, which can start a track."""

    fix: PositionFix
    is_relocation: bool  # it has nothing to do with the track so far

    def observe(self, model: Model, state: State, imu: ImuMean, offset_s: float) -> Observation:
        return model.observe(state, self.fix, imu, offset_s)


class Constraint:
    """What the vehicle cannot do. Each heading hypothesis decides for itself whether it holds."""

    widening: tuple[float, ...] = ()  # added first, to the variances of position and velocity
    retracts_ns = 0  # how far back the constraints of its kind have proved wrong

    def apply(
        self, model: Inertial, state: State, imu: ImuMean
    ) -> tuple[State, float, bool | None]:
        """The state after it, its NIS, and whether it was used. None if it did not apply."""
        raise NotImplementedError

    def retracted(self) -> "Constraint":
        return self


class Judgement(NamedTuple):
    """What a filter made of a measurement."""

    used: bool
    innovation: Innovation | None = None  # of a position, unless it began the track
    height_used: bool = True
    moved: float = 0.0  # metres, if the filter was reset to it


class Outcome(NamedTuple):
    source: "Source"
    measurement: Measurement | None  # None for a constraint
    judgement: Judgement | None  # of the filter being published; None if no filter tried it
    on_gps_alone: Judgement | None = None
    offset_ns: int = 0  # the clock offset that the filter has found


class Tick(NamedTuple):
    """The inertial filter's regular step, as a source sees it."""

    stamp_ns: int
    imu: ImuMean  # since the last one
    state: State | None  # of the best hypothesis
    fixes: Sequence[tuple[int, PositionFix]]  # the sound ones since the last
    motion_is_shown: bool  # by a measurement such as the wheels'
    speed_is_measured: bool


class Source:
    """One kind of information about the vehicle. It sees no other source, nor the engine.

    A reset makes it anew, with the same record.
    """

    name: ClassVar[str]  # in the health, and how the keys of its notices begin
    readings: ClassVar[tuple[type, ...]] = ()  # none for a pseudo-measurement
    on_gps_clock: ClassVar[bool] = False
    is_mounted: ClassVar[bool] = False  # where TF puts the `frame_id` of its readings

    def __init__(self, settings: Settings, notices: Notices, record: Record) -> None:
        self.settings, self.notices, self.record = settings, notices, record
        self.restart()

    def restart(self) -> None:
        """Forget what was learnt from the filter, which is starting over."""

    def check(self, reading: Any) -> Any:
        """The reading as it can be used, or as text why it is unsound."""
        return reading

    def measure(
        self, reading: Any, stamp_ns: int, inertial: bool | None
    ) -> Measurement | str | None:
        """What a sound reading measures; as text why it is dropped; or None while it is kept.

        `inertial` says whether that model runs. It is None until the IMU has been inspected.
        """
        raise NotImplementedError

    def flush(self) -> Measurement | None:
        """What the readings that it has kept measure."""
        return None

    def constrain(self, tick: Tick) -> Constraint | None:
        return None

    def review(self, stamp_ns: int, state: State, is_sole: bool) -> Measurement | None:
        """Called once a second with the best inertial state. It may stop, start or measure."""
        return None

    def heading(self) -> HeadingFix | None:
        """A heading that a filter may start from."""
        return None

    def see_imu_yaw(self, yaw: float | None) -> None:
        """Told at each tick what the IMU's own orientation says of the base."""

    def see_imu_fail(self) -> None:
        """Told that the IMU has predicted the fixes worse than none."""

    def account(self, outcome: Outcome) -> None:
        count = outcome.measurement.readings if outcome.measurement else 1
        if outcome.judgement and outcome.judgement.used:
            self.record.used += count
        else:
            self.record.dropped["outlier" if outcome.judgement else NOT_READY] += count

    def problems(self) -> list[Notice]:
        """Those that its record shows."""
        return self.record.problems(self.name)


def size_flaw(size: float, limit: float) -> str | None:
    if not math.isfinite(size):
        return "not finite"
    return "out of range" if size > limit else None
