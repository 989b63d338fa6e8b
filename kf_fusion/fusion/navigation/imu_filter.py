"""A filter that the IMU drives: feeding it, starting it, and setting it aside."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.imu.inspection import ImuInspection
from kf_fusion.fusion.navigation.fallback import Fallback, advantage
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources.source import (
    Judgement,
    Measurement,
    Outcome,
    PositionMeasurement,
    Source,
)
from kf_fusion.fusion.timing.clock import IMU_GAP_NS, settled_ns
from kf_fusion.fusion.tracking.gate import Evidence
from kf_fusion.fusion.tracking.history import Event
from kf_fusion.fusion.tracking.observer import Observer
from kf_fusion.fusion.tracking.readout import ImuAttitude
from kf_fusion.fusion.tracking.tracker import Tracker
from kf_fusion.models.measurements import HeadingFix
from kf_fusion.models.model import Model, State
from kf_fusion.models.motion import ImuIntegral, ImuMean
from kf_fusion.models.rotations import Quaternion, Vector

_LOST_VARIANCE = 300.0**2  # m²: past this, linearising about the estimate means nothing


class Pending(NamedTuple):
    """A measurement that waits for the IMU to reach its time. These sort by that time."""

    due_ns: int
    order: int
    offset_s: float  # from its stamp to that time
    source: Source
    measurement: Measurement
    on_gps_alone: Judgement | None
    seed: State | None  # of the filter on GPS alone, after it


class ImuFilter(ABC):
    is_on_wheels = False  # whether odometry makes up its samples
    _advantage = staticmethod(advantage)

    def __init__(
        self,
        model: Model,
        settings: Settings,
        imu_rotation: Quaternion | None,
        inspection: ImuInspection,
        notices: Notices,
        observer: Observer,
    ) -> None:
        self.model, self.settings, self.imu_rotation = model, settings, imu_rotation
        self._inspection, self._notices, self._observer = inspection, notices, observer
        self.tracker: Tracker | None = None
        self.integral: ImuIntegral | None = None
        self.fallback = Fallback()
        self.is_placed = False  # whether the tracker runs in the map

    @property
    def is_in_charge(self) -> bool:
        return self.tracker is not None and self.is_placed and self.fallback.favours_imu

    @property
    def clock_offset_s(self) -> float:
        """What is left to add to a GPS stamp after the clock has placed it."""
        return 0.0

    @property
    def published_offset_s(self) -> float:
        """As much of that as the data has shown."""
        return 0.0

    @abstractmethod
    def add(self, sample: Imu) -> None:
        """Take in a sample, by way of `_integrate`."""

    @abstractmethod
    def tick(self, sample: Imu) -> list[Outcome]:
        """Called about five times a second, after `add`."""

    @abstractmethod
    def _first_states(self, seed: State, stamp_ns: int) -> list[State]:
        """What to start from; nothing if it is too soon."""

    @abstractmethod
    def _explain_failure(self) -> str:
        """What to check, now that the IMU has proved worse than none."""

    def attitude(self) -> ImuAttitude | None:
        """For a filter with no attitude of its own: the IMU's, if it can be believed."""
        return None

    def expect(self, measurement: Measurement) -> None:
        """Told of a measurement as it arrives, which may be before its time."""
        return

    def apply(self, pending: Pending) -> Judgement | None:
        assert self.integral
        due_ns, _, offset_s, _, measurement, alone, seed = pending
        if due_ns <= self.integral.stamps[0] or measurement.must_wait:
            return None
        event = Event(
            due_ns,
            measurement,
            self._imu_mean(due_ns, measurement.span_ns),
            offset_s,
            measurement.rows,
        )
        if not isinstance(measurement, PositionMeasurement):
            return self.tracker.offer(event, self.settings.gate) if self.tracker else None
        assert alone and seed
        if self.tracker and self.tracker.state.P.item(0, 0) > _LOST_VARIANCE:
            self.stop()
        if self.tracker is None:
            if alone.used:
                self._start(seed, due_ns)
            return None
        smooth = alone.used if alone.innovation else None
        judgement = self.tracker.offer_position(
            event,
            self.settings,
            Evidence(measurement.claimed_variance, smooth, self._has_witness(due_ns)),
        )
        if judgement and smooth and not (judgement.moved or self.tracker.gate.jumped):
            assert judgement.innovation and alone.innovation
            flat, slack = self.model.horizontal_dimensions, measurement.fix.wander[0]
            self._compare(self._advantage(judgement.innovation, alone.innovation, flat, slack))
        return judgement

    def retune(self, model: Model, settings: Settings) -> None:
        self.model, self.settings = model, settings
        if self.tracker:
            self.tracker.history.model = model

    def settle(self, now_ns: int) -> None:
        if self.integral:
            oldest_ns = settled_ns(now_ns, self.settings)
            if self.tracker:
                self.tracker.settle(oldest_ns)
                oldest_ns = min(oldest_ns, self.tracker.history.steps[0].event.stamp_ns)
            self.integral.forget_before(oldest_ns - SECOND)

    def set_pose(self, seed: State, heading: HeadingFix | None) -> None:
        self.stop()
        if self.integral:
            self._start(seed, self.integral.stamps[-1])

    def stop(self) -> None:
        """End the present track. The next fix starts another."""
        if self.tracker:
            self.tracker.close()
        self.tracker = None

    def _interrupt(self) -> None:
        """The samples have a hole in them."""
        self.stop()
        self.integral = None

    def _integrate(self, stamp_ns: int, acceleration: Vector, rate: Vector | None) -> None:
        if self.integral and stamp_ns - self.integral.stamps[-1] <= IMU_GAP_NS:
            self.integral.add(stamp_ns, acceleration, rate)
        else:
            self._interrupt()
            self.integral = ImuIntegral(stamp_ns, acceleration, rate)

    def _compare(self, log_likelihood_ratio: float) -> None:
        if self.fallback.has_just_failed(log_likelihood_ratio):
            self.stop()
            self._notices.warn(
                "gps_only",
                "the IMU predicts the fixes worse than constant velocity does, so the filter runs "
                f"on GPS alone until that changes: {self._explain_failure()}",
            )
        elif self.fallback.favours_imu:
            self._notices.clear("gps_only")

    def _start(self, seed: State, stamp_ns: int) -> None:
        self._open(self._first_states(seed, stamp_ns), stamp_ns)

    def _open(self, states: list[State], stamp_ns: int, is_placed: bool = True) -> None:
        assert self.integral
        if states:
            between, on_settled = self.integral.between, self._observer.on_settled
            self.tracker = Tracker(self.model, between, stamp_ns, states, on_settled)
            self.is_placed = is_placed

    def _has_witness(self, stamp_ns: int) -> bool:
        return False

    def _imu_mean(self, stamp_ns: int, span_ns: int) -> ImuMean:
        return ImuMean()
