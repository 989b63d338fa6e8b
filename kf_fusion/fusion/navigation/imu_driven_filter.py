"""What the filters that the IMU drives share: feeding them, and weighing them against GPS alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from kf_fusion.fusion.frames import Mounting
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.imu.inspection import ImuInspection
from kf_fusion.fusion.navigation.fallback import Fallback, advantage
from kf_fusion.fusion.navigation.known import LOST_SIGMA, Known, Place
from kf_fusion.fusion.navigation.modes import Cause
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources.measurement import Judgement, Measurement, PositionMeasurement
from kf_fusion.fusion.sources.source import Source
from kf_fusion.fusion.sources.witnesses import Witnesses
from kf_fusion.fusion.timing.clock import IMU_GAP_NS, settled_ns
from kf_fusion.fusion.tracking.gate import Evidence
from kf_fusion.fusion.tracking.history import Event
from kf_fusion.fusion.tracking.observer import Observer
from kf_fusion.fusion.tracking.readout import ImuAttitude
from kf_fusion.fusion.tracking.tracker import Tracker
from kf_fusion.models.measurements import Shows
from kf_fusion.models.model import Model, State
from kf_fusion.models.motion import ImuIntegral
from kf_fusion.models.rotations import Vector


class Surroundings(NamedTuple):
    """What a filter is given by its navigator."""

    inspection: ImuInspection
    witnesses: Witnesses
    notices: Notices
    observer: Observer
    report: Callable[..., None]  # a `Cause`, perhaps with a `Place`; the filter may start again


class Pending(NamedTuple):
    """A measurement that waits for the IMU to reach its time. These sort by that time."""

    due_ns: int
    order: int
    offset_s: float  # from its stamp to that time
    source: Source
    measurement: Measurement
    evidence: Evidence
    on_trial: bool
    on_gps_alone: Judgement | None
    seed: State | None  # of the filter on GPS alone, after it


class ImuDrivenFilter(ABC):
    """It never stops or starts itself: it reports a cause, and the supervisor does."""

    is_on_wheels = False  # whether odometry makes up its samples
    _advantage = staticmethod(advantage)

    def __init__(
        self, model: Model, settings: Settings, stated: Mounting, surroundings: Surroundings
    ) -> None:
        self.model, self.settings, self.stated = model, settings, stated
        self._inspection, self._witnesses, self._notices, self._observer, self._report = (
            surroundings
        )
        self.tracker: Tracker | None = None
        self.integral: ImuIntegral | None = None
        self.fallback = Fallback()
        self.is_placed = False  # whether the tracker's place in the map may be published

    @property
    def is_in_charge(self) -> bool:
        return self.tracker is not None and self.is_placed and self.fallback.favours_imu

    @property
    def yaw_doubt(self) -> float:
        """The variance to add to its heading, for what its hypotheses leave out."""
        return 0.0

    @property
    def clock_offset_s(self) -> float:
        """What is left to add to a GPS stamp after the clock has placed it."""
        return 0.0

    @property
    def published_offset_s(self) -> float:
        """As much of that as the data has shown."""
        return 0.0

    @property
    def offset_doubt_s(self) -> float:
        """The RMS error of the published offset."""
        return 0.0

    @abstractmethod
    def add(self, sample: Imu) -> None:
        """Take in a sample, by way of `_integrate`."""

    @abstractmethod
    def tick(self, sample: Imu) -> None:
        """Called about five times a second, after `add`."""

    @abstractmethod
    def start(self, known: Known, stamp_ns: int | None) -> Known:
        """Start if enough is known, at an instant or else now. Gives what is left for later."""

    @abstractmethod
    def knows_heading(self) -> bool: ...

    @abstractmethod
    def _explain_failure(self) -> str:
        """What to check, now that the IMU has proved worse than none."""

    def attitude(self) -> ImuAttitude | None:
        """For a filter with no attitude of its own: the IMU's, if it can be believed."""
        return None

    def added_to(self, known: Known) -> Known:
        """With what the running filter knows."""
        return known

    def apply(self, pending: Pending) -> Judgement | None:
        assert self.integral
        due_ns, _, offset_s, _, measurement, evidence, on_trial, alone, seed = pending
        tracker, is_fix = self.tracker, isinstance(measurement, PositionMeasurement)
        if due_ns <= self.integral.stamps[0]:
            return None
        if is_fix and (tracker is None or tracker.state.P.item(0, 0) > LOST_SIGMA**2):
            if alone and alone.used and seed:
                self._report(
                    Cause.PLACE_LOST if tracker else Cause.PLACE_FOUND, Place(due_ns, seed)
                )
            return None
        if tracker is None or (event := self._event(due_ns, measurement, offset_s)) is None:
            return None
        if not isinstance(measurement, PositionMeasurement):
            return tracker.offer(event, self.settings.gate, on_trial)
        smooth = alone.used if alone and alone.innovation and evidence.leads else None
        evidence = evidence._replace(is_smooth=smooth, has_witness=self._witnesses.is_carried)
        judgement = tracker.offer_position(event, self.settings, evidence, on_trial)
        if judgement and smooth and not (judgement.moved or tracker.gate.jumped):
            assert judgement.innovation and alone and alone.innovation and seed
            flat, slack = self.model.horizontal_dimensions, measurement.fix.wander[0]
            ratio = self._advantage(judgement.innovation, alone.innovation, flat, slack)
            self._compare(ratio, Place(due_ns, seed))
        return judgement

    def retune(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        if self.tracker:
            self.tracker.history.model = model

    def remount(self, model: Model, stated: Mounting) -> None:
        """For its next start."""
        if stated.imu_rotation != self.stated.imu_rotation:
            self.integral = None
        self.model, self.stated = model, stated

    def settle(self, now_ns: int) -> None:
        if self.integral:
            oldest_ns = settled_ns(now_ns, self.settings)
            if self.tracker:
                self.tracker.settle(oldest_ns)
                oldest_ns = min(oldest_ns, self.tracker.history.steps[0].event.stamp_ns)
            self.integral.forget_before(oldest_ns - SECOND)

    def stop(self) -> None:
        if self.tracker:
            self.tracker.close()
        self.tracker = None

    def _integrate(self, stamp_ns: int, acceleration: Vector, rate: Vector | None) -> None:
        if self.integral and stamp_ns - self.integral.stamps[-1] <= IMU_GAP_NS:
            self.integral.add(stamp_ns, acceleration, rate)
        else:
            self._interrupt()
            self.integral = ImuIntegral(stamp_ns, acceleration, rate)

    def _interrupt(self) -> None:
        """The samples have a hole in them."""
        self.integral = None
        if self.tracker:
            self._report(Cause.IMU_INTERRUPTED)

    def _compare(self, log_likelihood_ratio: float, place: Place) -> None:
        if self.fallback.has_just_failed(log_likelihood_ratio):
            self._notices.warn(
                "gps_only",
                "the IMU predicts the fixes worse than constant velocity does, so the filter runs "
                f"on GPS alone until that changes: {self._explain_failure()}",
            )
            self._witnesses.imu_failures += 1
            self._report(Cause.IMU_FAILED, place)
        elif self.fallback.favours_imu:
            self._notices.clear("gps_only")

    def _open(self, states: list[State], stamp_ns: int, is_placed: bool = True) -> None:
        assert self.integral
        between, on_settled = self.integral.between, self._observer.on_settled
        self.tracker = Tracker(self.model, between, stamp_ns, states, on_settled)
        self.is_placed = is_placed

    def _event(self, due_ns: int, measurement: Measurement, offset_s: float) -> Event | None:
        """None if its model cannot take the measurement."""
        is_of_use = measurement.shows in (Shows.PLACE, Shows.VELOCITY)
        return Event(due_ns, measurement, offset_s=offset_s) if is_of_use else None
