"""The contract of a source, and the values that pass between it and the filters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from kf_fusion.filters.kalman import Innovation
from kf_fusion.fusion.health import Notice, Notices
from kf_fusion.fusion.health.record import Record
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources.checks.standing import Standing
from kf_fusion.models.inertial.adaptation import Lesson
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.measurements import HeadingFix, PositionFix
from kf_fusion.models.model import Model, Observation, State, ground_speed
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import IDENTITY, ZERO, Quaternion, Vector

TICK_NS = SECOND * 19 // 100  # just under a fifth, so that jitter does not skip a sample
NO_WIDENING: Mapping[int, float] = {}
NOT_READY = "no filter ready for it"


@dataclass
class Measurement:
    """What a source measured at an instant on the IMU's clock."""

    stamp_ns: int

    rows = 3  # how many of its leading components to use
    span_ns = SECOND // 10  # up to its stamp, over which the IMU is averaged for it
    readings = 1  # how many it was made of
    shows_motion = False
    must_wait = False  # for the filter to know more: it is not even judged
    on_trial = False  # it is judged, but not applied
    needs_attitude: ClassVar[bool] = False  # so that only the inertial model can use it
    measures_speed: ClassVar[bool] = False
    is_odometry: ClassVar[bool] = False  # the base's own motion, which needs no map
    sees_clock: ClassVar[bool] = False  # whether it expects the offset that is being estimated
    weighs_hypotheses: ClassVar[bool] = True  # or else the best one alone judges it
    lesson = Lesson()

    def observe(self, model: Any, state: State, imu: ImuMean, offset_s: float) -> Observation:
        """Residual, Jacobian and noise. `offset_s` has been added to a GPS stamp to get here."""
        raise NotImplementedError

    def agrees(self, innovation: Innovation, gate: float) -> bool:
        return innovation.nis <= gate**2

    def corrects(self, state: State) -> bool:
        """Whether a hypothesis listens to it."""
        return True


@dataclass
class PositionMeasurement(Measurement):
    """A position, which can start a track."""

    fix: PositionFix
    claimed_variance: float
    is_relocation: bool  # it has nothing to do with the track so far

    lesson, sees_clock = Lesson(teaches=True), True

    def observe(self, model: Model, state: State, imu: ImuMean, offset_s: float) -> Observation:
        return model.observe(state, self.fix, imu, offset_s)


class Constraint:
    """What the vehicle cannot do. Each heading hypothesis decides for itself whether it holds."""

    widening: Mapping[int, float] = NO_WIDENING  # added first to the variances, by state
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
    innovation: Innovation | None = None  # None if it began the track, or is a constraint
    height_used: bool = True
    moved: float = 0.0  # metres, if the filter was reset to it
    agrees: bool = False  # with the prediction, though it may be on trial


class Outcome(NamedTuple):
    source: "Source"
    measurement: Measurement | None  # None for a constraint
    judgement: Judgement | None  # of the filter being published; None if no filter tried it
    on_gps_alone: Judgement | None = None
    offset_ns: int = 0  # the clock offset that the filter has found


class FilterView(NamedTuple):
    """The filter being published, as a source sees it."""

    is_inertial: bool | None  # None until the IMU has been inspected
    feels_motion: bool  # whether an IMU drives it
    state: State | None  # of the best hypothesis
    dimensions: int
    hypotheses: int

    @property
    def hindrance(self) -> str | None:
        """Why a reading that needs the inertial model is dropped, if it is."""
        if self.is_inertial:
            return None
        return NOT_READY if self.is_inertial is None else "needs the inertial model"

    def speed(self) -> tuple[float, float]:
        return ground_speed(self.state, self.dimensions) if self.state else (0.0, math.inf)


class Tick(NamedTuple):
    """The inertial filter's regular step, as a source sees it."""

    stamp_ns: int
    imu: ImuMean  # since the last one
    state: State | None  # of the best hypothesis
    since_fix_s: float
    motion_is_shown: bool  # by a measurement such as the wheels'
    speed_is_measured: bool
    is_carried: bool  # by odometry, which needs no fixes
    has_gyro: bool  # or else odometry stands in for the IMU


class Source:
    """One kind of information about the vehicle. It sees no other source, nor the engine.

    A reset makes it anew, with the same record.
    """

    name: ClassVar[str]  # in the health, and how the keys of its notices begin
    readings: ClassVar[tuple[type, ...]] = ()  # none for a pseudo-measurement
    on_gps_clock: ClassVar[bool] = False
    needs_no_map: ClassVar[bool] = False  # so that it is reviewed before the first fix too
    is_mounted: ClassVar[bool] = False  # where TF puts the `frame_id` of its readings

    def __init__(self, settings: Settings, notices: Notices, record: Record) -> None:
        self.settings, self.notices, self.record = settings, notices, record
        self.standing = Standing()
        self.mounting: tuple[Vector, Quaternion] = (ZERO, IDENTITY)  # in the base, if `is_mounted`
        self.restart()

    has_misled = False  # set to have the filters start again without what it told them

    def restart(self) -> None:
        """Forget what was learnt from the filter, which is starting over."""

    def check(self, reading: Any) -> Any:
        """The reading as it can be used, or as text why it is unsound."""
        return reading

    def measure(self, reading: Any, stamp_ns: int, view: FilterView) -> Measurement | str | None:
        """What a sound reading measures; as text why it is dropped; or None while it is kept."""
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

    def own_motion(self, now_ns: int) -> tuple[Vector, float | None] | None:
        """The base's velocity in its own axes, and its yaw rate, for when no filter knows them."""
        return None

    def stand_in(self, reading: Any) -> tuple[Imu, float] | None:
        """The sample that an IMU on the base would have sent, and the sigma of its rate's scale."""
        return None

    def see_fix(self, stamp_ns: int, fix: PositionFix, used: bool) -> None:
        """Told of each fix, and whether the filter used it."""

    def see_imu_yaw(self, yaw: float | None) -> None:
        """Told at each tick what the IMU's own orientation says of the base."""

    def see_imu_fail(self) -> None:
        """Told that the IMU has predicted the fixes worse than none."""

    def account(self, outcome: Outcome) -> None:
        _, measurement, judgement, _, _ = outcome
        count = measurement.readings if measurement else 1
        if judgement is None:
            self.record.dropped[NOT_READY] += count
        elif judgement.used:
            self.record.used += count
        else:
            self.record.dropped["set aside" if self.standing.is_stopped else "outlier"] += count
        if measurement and judgement and self.stop_text():
            if (agrees := self.agreed(measurement, judgement)) is not None:
                self.standing.note(measurement.stamp_ns, agrees)
            self.tell_standing()

    def agreed(self, measurement: Any, judgement: Judgement) -> bool | None:
        """Whether a measurement counts for the source, or towards stopping it. None is neither."""
        return judgement.agrees

    def stop_text(self) -> str:
        """What the user is told when it is stopped. Empty if it never is."""
        return f"{self.name} readings keep disagreeing with the other sensors, and are set aside"

    def tell_standing(self) -> None:
        key = f"{self.name}_stopped"
        if self.standing.is_stopped:
            self.notices.warn(key, self.stop_text())
        elif key in self.notices.problems:
            self.notices.clear(key)
            self.notices.announce(f"{self.name}_back", f"{self.name} agrees again, and is used")

    def problems(self) -> list[Notice]:
        """Those that its record shows."""
        return self.record.problems(self.name)


def size_flaw(size: float, limit: float) -> str | None:
    if not math.isfinite(size):
        return "not finite"
    return "out of range" if size > limit else None
