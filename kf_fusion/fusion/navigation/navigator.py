"""Choosing the filters of one unbroken track, and taking samples and measurements to them."""

import heapq
import math
from collections.abc import Sequence
from itertools import count

from kf_fusion.fusion.frames import Datum, Mounting
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.imu.inspection import Acceleration, ImuInspection
from kf_fusion.fusion.navigation.aiding import Aiding
from kf_fusion.fusion.navigation.gps_only_filter import GpsOnlyFilter
from kf_fusion.fusion.navigation.imu_driven_filter import ImuDrivenFilter, Pending, Surroundings
from kf_fusion.fusion.navigation.inertial_filter import InertialFilter
from kf_fusion.fusion.navigation.known import Bearing, Known, Place
from kf_fusion.fusion.navigation.linear_filter import LinearFilter
from kf_fusion.fusion.navigation.modes import Cause
from kf_fusion.fusion.navigation.registry import REGISTRY, Filters, on_wheels
from kf_fusion.fusion.navigation.supervisor import Supervisor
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
from kf_fusion.models.rotations import ZERO

_WAIT_FOR_IMU_NS = 5 * SECOND  # from the first fix, before auto does without
_LONGEST_WAIT_NS = MAX_AHEAD_NS + round(MAX_CLOCK_OFFSET_S * SECOND)  # past it, the IMU has stopped


class Navigator:
    def __init__(
        self,
        settings: Settings,
        mounting: Mounting,
        sources: Sequence[Source],
        known: Known,
        notices: Notices,
        observer: Observer,
    ) -> None:
        self._settings, self.mounting, self._sources = settings, mounting, sources
        self._notices, self._aiding = notices, Aiding()
        self.model_name = settings.model
        self.gps = GpsOnlyFilter(self._filters().gps, settings, observer)
        self.supervisor = Supervisor(self.gps, known, self._aiding, notices, observer)
        self._resting: ImuDrivenFilter | None = None  # the IMU's own, while the wheels stand in
        self._wheel_scale_sigma = 0.0  # of their yaw rate, when they took over
        self._inspection = ImuInspection(settings, notices)
        self._surroundings = Surroundings(
            self._inspection, notices, observer, self.supervisor.change
        )
        self._imu_kind: tuple[object, ...] = ()  # what the inspection has found
        self._early: list[tuple[int, Imu]] = []  # until it has, each with the count so far
        self._pending: list[Pending] = []
        self._order = count()
        self._first_fix_ns: int | None = None
        self._next_tick_ns = -math.inf
        notices.clear("gps_only")

    @property
    def imu(self) -> ImuDrivenFilter | None:
        return self.supervisor.imu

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

    def view(self) -> FilterView:
        imu = self.imu
        is_undecided = not self._imu_kind and self.model_name in ("auto", "inertial")
        is_inertial = isinstance(imu, InertialFilter) or (None if is_undecided else False)
        published = self.supervisor.published or self.gps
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
            self._hand_over(self._inertial(self._wheel_model(), is_on_wheels=True))
        outcomes = self._add(sample)
        return outcomes if sample.stamp_ns < self._next_tick_ns else outcomes + self._tick(sample)

    def apply(self, source: Source, measurement: Measurement) -> list[Outcome]:
        """The filter on GPS alone takes it at once, and the IMU's when it has reached its time."""
        outcomes, stamp_ns = [], measurement.stamp_ns
        measurement.on_trial |= source.standing.is_stopped
        mounting_mattered = self._settings.vehicle == "wheeled" or self._aiding.has_had_odometry
        self._aiding.hear(measurement)
        if measurement.is_odometry and not mounting_mattered:
            self.supervisor.change(Cause.MOUNTING_MATTERS)
        if isinstance(measurement, PositionMeasurement):
            if measurement.is_relocation:
                outcomes = self.change(Cause.RELOCATED)
            self._first_fix_ns = self._first_fix_ns or stamp_ns
            if stamp_ns - self._first_fix_ns > _WAIT_FOR_IMU_NS:
                self.stop_awaiting_imu()
        alone, imu = self.gps.apply(measurement), self.imu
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
        self, stamp_ns: int, datum: Datum | None, fix_height: float
    ) -> tuple[Tracker, Readout] | None:
        """Where the estimate for an instant comes from, if there is one yet."""
        imu, antenna = self.supervisor.published, self.mounting.antenna_position
        height = fix_height if self.gps.model.dimensions < 3 else None
        if imu and imu.tracker:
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
        self.supervisor.notice_mode()
        place = Place(stamp_ns, self.gps.move_to(fix, stamp_ns))
        self.supervisor.change(Cause.POSE_SET, place, heading and Bearing(stamp_ns, heading))

    def retune(self, settings: Settings) -> None:
        """Take up changed noise settings, keeping the state."""
        self._settings = self.gps.settings = settings
        filters = self._filters()
        self.gps.change_model(filters.gps)
        for imu in filter(None, (self.imu, self._resting)):
            if model := self._wheel_model() if imu.is_on_wheels else filters.imu:
                imu.retune(model, settings)

    def remount(self, mounting: Mounting) -> None:
        if mounting == self.mounting:
            return
        self.mounting = mounting
        for imu in filter(None, (self.imu, self._resting)):
            if model := self._wheel_model() if imu.is_on_wheels else self._filters().imu:
                imu.remount(model, Mounting() if imu.is_on_wheels else mounting)
        self.supervisor.change(Cause.REMOUNTED)

    def change(self, cause: Cause) -> list[Outcome]:
        """Start again, without the measurements that were waiting."""
        outcomes = self.abandon_pending()
        self.supervisor.change(cause)
        return outcomes

    def close(self) -> None:
        self.gps.stop()
        if self.imu:
            self.imu.stop()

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
        self._next_tick_ns, self._aiding.now_ns = sample.stamp_ns + TICK_NS, sample.stamp_ns
        if self.imu is None:
            return []
        outcomes = self.imu.tick(sample)
        self.supervisor.resume()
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

    def _hand_over(self, successor: ImuDrivenFilter | None) -> None:
        if successor:
            successor.integral = None
            successor.is_placed = bool(self.imu and self.imu.is_placed)
        self.supervisor.hand_over(Cause.IMU_INTERRUPTED, successor)
        if successor is self._resting:
            self._resting = None

    def _inertial(self, model: Inertial, is_on_wheels: bool = False) -> InertialFilter:
        stated = Mounting() if is_on_wheels else self.mounting
        parts = model, self._settings, stated, self._surroundings
        return InertialFilter(
            *parts, sources=self._sources, aiding=self._aiding, is_on_wheels=is_on_wheels
        )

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
        notices.clear("imu_unfit")
        model = self._filters().imu
        successor: ImuDrivenFilter | None = None
        if not isinstance(model, Inertial):
            if model and inspection.acceleration is not Acceleration.UNUSABLE:
                successor = LinearFilter(model, settings, self.mounting, self._surroundings)
        elif is_raw:
            successor = self._inertial(model)
        else:
            notices.warn(
                "imu_unfit",
                f"the inertial model needs an IMU with {lack}, so the filter runs on GPS alone: "
                "use the driver's raw topic, or set model: auto",
            )
        self.supervisor.hand_over(
            Cause.IMU_CHANGED if self.imu else Cause.IMU_INTERRUPTED, successor
        )
        self._resting = None
        return outcomes

    def _choose(self, name: str, why: str) -> None:
        if name != self.model_name:
            self.model_name = name
            self._notices.announce("model_choice", f"model auto chose {name}: {why}")
            self.gps.change_model(self._filters().gps)
