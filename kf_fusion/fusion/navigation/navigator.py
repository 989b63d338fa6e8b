"""The filters of one unbroken track. A reset forgets all that is here."""

import heapq
import math
from collections.abc import Sequence
from itertools import count

from kf_fusion.fusion.frames import Datum, Mounting
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.imu.inspection import Acceleration, ImuInspection
from kf_fusion.fusion.navigation.gps_filter import GpsFilter
from kf_fusion.fusion.navigation.imu_filter import ImuFilter, Pending
from kf_fusion.fusion.navigation.inertial_filter import InertialFilter
from kf_fusion.fusion.navigation.linear_filter import LinearFilter
from kf_fusion.fusion.navigation.registry import REGISTRY, Filters, on_wheels
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources.source import (
    TICK_NS,
    FilterView,
    Judgement,
    Measurement,
    Outcome,
    PositionMeasurement,
    Source,
)
from kf_fusion.fusion.timing.clock import MAX_AHEAD_NS, MAX_CLOCK_OFFSET_S
from kf_fusion.fusion.tracking.observer import Observer
from kf_fusion.fusion.tracking.readout import Readout
from kf_fusion.fusion.tracking.tracker import Tracker
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.measurements import HeadingFix, PositionFix
from kf_fusion.models.rotations import ZERO, Quaternion

_WAIT_FOR_IMU_NS = 5 * SECOND  # from the first fix, before auto does without
_LONGEST_WAIT_NS = MAX_AHEAD_NS + round(MAX_CLOCK_OFFSET_S * SECOND)  # past it, the IMU has stopped


class Navigator:
    def __init__(
        self,
        settings: Settings,
        mounting: Mounting,
        sources: Sequence[Source],
        notices: Notices,
        observer: Observer,
    ) -> None:
        self._settings, self.mounting, self._sources = settings, mounting, sources
        self._notices, self._observer = notices, observer
        self.model_name = settings.model
        self.gps = GpsFilter(self._filters().gps, settings, observer)
        self.imu: ImuFilter | None = None
        self._resting: ImuFilter | None = None  # the IMU's own filter, while the wheels stand in
        self._wheel_scale_sigma = 0.0  # of their yaw rate, when they took over
        self._inspection = ImuInspection(settings, notices)
        self._imu_kind: tuple[object, ...] = ()  # what the inspection has found
        self._early: list[tuple[int, Imu]] = []  # until it has, each with the count so far
        self._pending: list[Pending] = []
        self._order = count()
        self._first_fix_ns: int | None = None
        self._next_tick_ns = -math.inf
        notices.clear("gps_only")

    @property
    def is_on_wheels(self) -> bool:
        """Whether they stand in for the IMU."""
        return self.imu is not None and self.imu.is_on_wheels

    @property
    def clock_offset_s(self) -> float:
        return self.imu.published_offset_s if self.imu and self.imu.fallback.favours_imu else 0.0

    @property
    def clock_offset_ns(self) -> int:
        return round(self.clock_offset_s * SECOND)

    def view(self, imu_leads: bool) -> FilterView:
        imu = self.imu
        is_undecided = not self._imu_kind and self.model_name in ("auto", "inertial")
        is_inertial = isinstance(imu, InertialFilter) or (None if is_undecided else False)
        published = imu if imu and imu_leads and imu.is_in_charge else self.gps
        bank = published.tracker.bank if published.tracker else ()
        state = bank[0].state if bank else None
        return FilterView(
            is_inertial, published is imu, state, published.model.dimensions, len(bank)
        )

    def predict(self, sample: Imu, received: int) -> list[Outcome]:
        """Move on by a sample, and apply what was waiting for it. `received` counts all samples."""
        if self.is_on_wheels:
            self._hand_over(self._resting)
        if not self._imu_kind:
            self._early.append((received, sample))
            return self._inspect(sample, received)
        if sample.stamp_ns < self._next_tick_ns:
            return self._add(sample)
        return self._add(sample) + self._tick(sample) + self._inspect(sample, received)

    @property
    def takes_stand_in(self) -> bool:
        return self._settings.model in ("auto", "inertial") and not isinstance(
            self.imu, LinearFilter
        )

    def predict_on_wheels(self, sample: Imu, scale_sigma: float) -> list[Outcome]:
        """The same by a sample that odometry has made up, because the IMU is silent."""
        if not self.is_on_wheels:
            if self._settings.model == "auto":
                self._choose("inertial", "the wheels give a yaw rate, and stand in for the IMU")
            self._resting, self._wheel_scale_sigma = self.imu, scale_sigma
            self._hand_over(self._inertial(self._wheel_model(), None, is_on_wheels=True))
        outcomes = self._add(sample)
        return outcomes if sample.stamp_ns < self._next_tick_ns else outcomes + self._tick(sample)

    def apply(self, source: Source, measurement: Measurement) -> list[Outcome]:
        """The filter on GPS alone takes it at once, and the IMU's when it has reached its time."""
        outcomes, stamp_ns = [], measurement.stamp_ns
        if isinstance(measurement, PositionMeasurement):
            if measurement.is_relocation:
                outcomes = self.stop()
            self._first_fix_ns = self._first_fix_ns or stamp_ns
            if stamp_ns - self._first_fix_ns > _WAIT_FOR_IMU_NS:
                self.stop_awaiting_imu()
        measurement.on_trial |= source.standing.is_stopped
        alone, imu = self.gps.apply(measurement), self.imu
        if imu:
            imu.expect(measurement)
        offset_s = 0.0
        if imu and source.on_gps_clock:
            offset_s = imu.clock_offset_s if measurement.sees_clock else imu.published_offset_s
        due_ns = stamp_ns + round(offset_s * SECOND)
        seed = self.gps.tracker.state if self.gps.tracker else None
        pending = Pending(due_ns, next(self._order), offset_s, source, measurement, alone, seed)
        heapq.heappush(self._pending, pending)
        if imu and imu.integral and due_ns - imu.integral.stamps[-1] <= _LONGEST_WAIT_NS:
            return outcomes + self._apply_due()
        return outcomes + self.abandon_pending()

    def readout(
        self, stamp_ns: int, imu_leads: bool, datum: Datum | None, fix_height: float
    ) -> tuple[Tracker, Readout] | None:
        """Where the estimate for an instant comes from, if there is one yet."""
        imu, antenna = self.imu, self.mounting.antenna_position
        height = fix_height if self.gps.model.dimensions < 3 else None
        if imu_leads and imu and imu.tracker and imu.is_in_charge:
            arm = ZERO if antenna == imu.model.antenna_position else antenna
            return imu.tracker, Readout(stamp_ns, stamp_ns, datum, height, imu.attitude(), arm)
        if self.gps.tracker:
            gps_ns = stamp_ns - self.clock_offset_ns
            return self.gps.tracker, Readout(stamp_ns, gps_ns, datum, height, None, antenna)
        return None

    def stop_awaiting_imu(self) -> None:
        if self.model_name == "auto":
            self._choose("nav_2d", "no IMU has been heard")

    def set_pose(self, stamp_ns: int, fix: PositionFix, heading: HeadingFix | None) -> None:
        state = self.gps.move_to(fix, stamp_ns)
        if self.imu:
            self.imu.set_pose(state, heading)

    def retune(self, settings: Settings) -> None:
        """Take up changed noise settings, keeping the state."""
        self._settings = self.gps.settings = settings
        filters = self._filters()
        self.gps.change_model(filters.gps)
        for imu in filter(None, (self.imu, self._resting)):
            if model := self._wheel_model() if imu.is_on_wheels else filters.imu:
                imu.retune(model, settings)

    def remount(self, mounting: Mounting) -> list[Outcome]:
        is_new, self.mounting = mounting != self.mounting, mounting
        if is_new and self.is_on_wheels:
            self._hand_over(self._resting)
        return self._start_imu() if is_new and self._imu_kind else []

    def stop(self) -> list[Outcome]:
        outcomes = self.abandon_pending()
        self.gps.stop()
        if self.imu:
            self.imu.stop()
        return outcomes

    def abandon_pending(self) -> list[Outcome]:
        pending, self._pending = sorted(self._pending), []
        return [self._outcome(each, None) for each in pending]

    def _add(self, sample: Imu) -> list[Outcome]:
        if self.imu is None:
            return []
        self.imu.add(sample)
        is_due = self._pending and self._pending[0].due_ns <= sample.stamp_ns
        return self._apply_due() if is_due else []

    def _tick(self, sample: Imu) -> list[Outcome]:
        self._next_tick_ns = sample.stamp_ns + TICK_NS
        if self.imu is None:
            return []
        outcomes = self.imu.tick(sample)
        self.imu.settle(sample.stamp_ns)
        return outcomes

    def _apply_due(self) -> list[Outcome]:
        imu, queue, outcomes = self.imu, self._pending, []
        if not (imu and imu.integral):
            return self.abandon_pending()
        while queue and queue[0].due_ns <= imu.integral.stamps[-1]:
            pending = heapq.heappop(queue)
            outcomes.append(self._outcome(pending, imu.apply(pending)))
        return outcomes

    def _outcome(self, pending: Pending, with_imu: Judgement | None) -> Outcome:
        """The judgement that counts is that of the filter being published."""
        alone = pending.on_gps_alone
        is_in_charge = alone is None or (self.imu and self.imu.is_in_charge)
        judgement = with_imu if with_imu and is_in_charge else alone
        return Outcome(pending.source, pending.measurement, judgement, alone, self.clock_offset_ns)

    def _hand_over(self, successor: ImuFilter | None) -> None:
        if isinstance(successor, InertialFilter) and isinstance(self.imu, InertialFilter):
            successor.take_over(self.imu)
        elif self.imu:
            self.imu.stop()
        self.imu = successor
        if successor is self._resting:
            self._resting = None

    def _inertial(
        self, model: Inertial, imu_rotation: Quaternion | None, is_on_wheels: bool = False
    ) -> InertialFilter:
        parts = self._settings, imu_rotation, self._inspection, self._notices, self._observer
        return InertialFilter(model, *parts, sources=self._sources, is_on_wheels=is_on_wheels)

    def _wheel_model(self) -> Inertial:
        model = REGISTRY["inertial"](self._settings, self.mounting).imu
        assert isinstance(model, Inertial)
        return Inertial(on_wheels(model.tuning, self._wheel_scale_sigma))

    def _filters(self) -> Filters:
        # Until auto has chosen, the fallback of the inertial model keeps all three axes.
        name = "inertial" if self.model_name == "auto" else self.model_name
        return REGISTRY[name](self._settings, self.mounting)

    def _inspect(self, sample: Imu, received: int) -> list[Outcome]:
        inspection = self._inspection
        has_looked = inspection.add(sample, received)
        if not has_looked or (inspection.acceleration, inspection.has_gyro) == self._imu_kind:
            return []
        self._imu_kind = (inspection.acceleration, inspection.has_gyro)
        outcomes = self._start_imu()
        early, self._early = self._early, []
        for count_then, held in early if self.imu else ():
            outcomes += self.predict(held, count_then)
        return outcomes

    def _start_imu(self) -> list[Outcome]:
        settings, inspection, notices = self._settings, self._inspection, self._notices
        in_body = settings.accel_frame == "body"
        feels_gravity = in_body and inspection.acceleration is Acceleration.WITH_GRAVITY
        lack = "gravity, in m/s^2 and its own axes" if not feels_gravity else "a gyro in rad/s"
        is_raw = feels_gravity and inspection.has_gyro
        if settings.model == "auto" and is_raw:
            self._choose("inertial", "the IMU has a gyro and feels gravity")
        elif settings.model == "auto":
            self._choose("nav_2d", f"the IMU lacks {lack}")
        outcomes = self.abandon_pending()
        for source in self._sources:
            if kept := source.flush():
                outcomes.append(Outcome(source, kept, None))
            source.restart()
        if self.imu:
            self.imu.stop()
        self.imu = self._resting = None
        notices.clear("imu_unfit")
        model, rotation = self._filters().imu, self.mounting.imu_rotation
        if not isinstance(model, Inertial):
            if model and inspection.acceleration is not Acceleration.UNUSABLE:
                self.imu = LinearFilter(
                    model, settings, rotation, inspection, notices, self._observer
                )
        elif is_raw:
            self.imu = self._inertial(model, rotation)
        else:
            notices.warn(
                "imu_unfit",
                f"the inertial model needs an IMU with {lack}, so the filter runs on GPS alone: "
                "use the driver's raw topic, or set model: auto",
            )
        return outcomes

    def _choose(self, name: str, why: str) -> None:
        if name != self.model_name:
            self.model_name = name
            self._notices.announce("model_choice", f"model auto chose {name}: {why}")
            self.gps.change_model(self._filters().gps)
