"""Taking samples and measurements to the filters of one unbroken track, each at its time."""

import heapq
import math
from collections.abc import Sequence
from itertools import count

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.frames import MapFrame, Mounting
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.imu.inspection import ImuInspection
from kf_fusion.fusion.navigation.choice import ModelChoice, filters_of
from kf_fusion.fusion.navigation.gps_only_filter import GpsOnlyFilter
from kf_fusion.fusion.navigation.imu_driven_filter import ImuDrivenFilter, Pending, Surroundings
from kf_fusion.fusion.navigation.inertial_filter import InertialFilter
from kf_fusion.fusion.navigation.known import Bearing, Known, Place
from kf_fusion.fusion.navigation.modes import Cause
from kf_fusion.fusion.navigation.remembered import RememberedHeading
from kf_fusion.fusion.navigation.supervisor import Supervisor
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources.measurement import (
    TICK_NS,
    Constraint,
    Judgement,
    Measurement,
    PositionMeasurement,
)
from kf_fusion.fusion.sources.source import Outcome, Source, View
from kf_fusion.fusion.sources.witnesses import Witnesses
from kf_fusion.fusion.timing.clock import MAX_AHEAD_NS, MAX_CLOCK_OFFSET_S
from kf_fusion.fusion.tracking.gate import Evidence
from kf_fusion.fusion.tracking.observer import Observer
from kf_fusion.fusion.tracking.readout import Readout
from kf_fusion.fusion.tracking.tracker import Tracker
from kf_fusion.models.inertial.start import course
from kf_fusion.models.measurements import HeadingFix, PositionFix, Shows
from kf_fusion.models.model import ground_speed
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import ZERO

_WAIT_FOR_IMU_NS = 5 * SECOND  # from the first fix, before auto does without
_LONGEST_WAIT_NS = MAX_AHEAD_NS + round(MAX_CLOCK_OFFSET_S * SECOND)  # past it, the IMU has stopped
_LEAST_CRAB = math.radians(0.5)
_DISPUTE_HOLDS_NS, _OTHER_MAY_BE_RIGHT = 3 * SECOND, 0.1  # of two positions; and a chance
_NO_EVIDENCE = Evidence()


class Navigator:
    def __init__(
        self,
        settings: Settings,
        mounting: Mounting,
        map_frame: MapFrame,
        sources: Sequence[Source],
        known: Known,
        notices: Notices,
        observer: Observer,
    ) -> None:
        self._map, self._sources, self._is_wheeled = (
            map_frame,
            sources,
            settings.vehicle == "wheeled",
        )
        self.witnesses = witnesses = Witnesses()
        self.gps = GpsOnlyFilter(
            filters_of(settings.model, settings, mounting).gps, settings, observer
        )
        self.supervisor = supervisor = Supervisor(self.gps, known, witnesses, notices, observer)
        inspection = ImuInspection(settings, notices)
        surroundings = Surroundings(inspection, witnesses, notices, observer, supervisor.change)
        self.choice = ModelChoice(settings, mounting, supervisor, surroundings)
        self._early: list[tuple[int, Imu]] = []  # until the IMU is inspected, each with its count
        self._pending: list[Pending] = []
        self._order = count()
        self._first_fix_ns: int | None = None
        self._next_tick_ns = -math.inf
        self._view: View | None = None
        is_saved = known.heading and known.place and known.place.is_unconfirmed
        self._remembered = RememberedHeading(known, notices) if is_saved else None
        notices.clear("gps_only")

    @property
    def imu(self) -> ImuDrivenFilter | None:
        return self.supervisor.imu

    @property
    def is_on_wheels(self) -> bool:
        """Whether they stand in for the IMU."""
        imu = self.supervisor.imu
        return imu is not None and imu.is_on_wheels

    @property
    def clock_offset_s(self) -> float:
        return self.imu.published_offset_s if self.imu and self.imu.fallback.favours_imu else 0.0

    @property
    def clock_offset_ns(self) -> int:
        return round(self.clock_offset_s * SECOND)

    def view(self) -> View:
        if self._view is None:
            imu = self.imu if isinstance(self.imu, InertialFilter) else None
            bank = imu.tracker.bank if imu and imu.tracker else ()
            published = self.supervisor.published or self.gps
            tracker, dimensions = published.tracker, published.model.dimensions
            self._view = View(
                self.witnesses.now_ns,
                self.witnesses,
                self.choice.hindrance,
                bank[0].state if bank else None,
                len(bank) == 1 and bool(imu and imu.is_placed),
                imu.mean if imu else ImuMean(),
                not self.is_on_wheels,
                ground_speed(tracker.state, dimensions) if tracker else (0.0, math.inf),
                published is not self.gps,
                self.choice.mounting,
                self.locate,
            )
        return self._view

    def predict(self, sample: Imu, received: int) -> list[Outcome]:
        """Move on by a sample, and apply what was waiting for it. `received` counts all samples."""
        if sample.stamp_ns < self._next_tick_ns and not self.is_on_wheels:
            return self._add(sample)
        if self.is_on_wheels:
            self.choice.take_imu_back()
        outcomes = []
        if self.choice.has_seen_imu:
            outcomes = self._add(sample) + self._tick(sample)
        else:
            self._early.append((received, sample))
        if self.choice.inspect(sample, received):
            early, self._early, self._view = self._early, [], None
            outcomes += self.abandon_pending()
            for count_then, held in early if self.imu else ():
                outcomes += self.predict(held, count_then)
        return outcomes

    def predict_on_wheels(self, sample: Imu, scale_sigma: float) -> list[Outcome]:
        """The same by a sample that odometry has made up, because the IMU is silent."""
        if not self.is_on_wheels:
            self.choice.let_wheels_stand_in(scale_sigma)
            self._next_tick_ns = -math.inf
        outcomes = self._add(sample)
        return outcomes if sample.stamp_ns < self._next_tick_ns else outcomes + self._tick(sample)

    def apply(self, source: Source, measurement: Measurement) -> list[Outcome]:
        """The filter on GPS alone takes it at once, and the IMU's when it has reached its time."""
        witnesses, on_trial, shows = self.witnesses, source.standing.on_trial, measurement.shows
        is_first = witnesses.heard_ns(shows) == -math.inf
        witnesses.hear(source.name, measurement, on_trial)
        if is_first and shows is Shows.OWN_MOTION and not self._is_wheeled:
            self.supervisor.change(Cause.MOUNTING_MATTERS)
        outcomes, evidence = list[Outcome](), _NO_EVIDENCE
        if isinstance(measurement, PositionMeasurement):
            outcomes = self.change(Cause.RELOCATED) if measurement.is_relocation else []
            evidence = self._evidence(source.name, measurement)
        alone, imu = self.gps.apply(measurement, evidence, on_trial), self.imu
        seed = self.gps.seed() if shows is Shows.PLACE else None
        if seed and self._is_wheeled and evidence.leads and self.gps.model.dimensions == 3:
            heading = course(seed)
            witnesses.turns.follow_course(measurement.stamp_ns, heading and heading.yaw)
        offset_s = 0.0
        if imu and source.on_gps_clock:
            offset_s = imu.published_offset_s if shows is Shows.HEADING else imu.clock_offset_s
        due_ns = measurement.stamp_ns + round(offset_s * SECOND)
        heapq.heappush(
            self._pending,
            Pending(
                due_ns,
                next(self._order),
                offset_s,
                source,
                measurement,
                evidence,
                on_trial,
                alone,
                seed,
            ),
        )
        if imu and imu.integral and due_ns - imu.integral.stamps[-1] <= _LONGEST_WAIT_NS:
            return outcomes + self._apply_due()
        return outcomes + self.abandon_pending()

    def readout(self, stamp_ns: int) -> tuple[Tracker, Readout] | None:
        """Where the estimate for an instant comes from, if there is one yet."""
        imu, antenna = self.supervisor.published, self.choice.mounting.antenna_position
        datum, height = self._map.datum, self._map.height if self.gps.model.dimensions < 3 else None
        doubt = self._unweighed(imu, stamp_ns)
        if imu and imu.tracker:
            arm = ZERO if antenna == imu.model.antenna_position else antenna
            readout = Readout(stamp_ns, stamp_ns, datum, height, imu.attitude(), arm, doubt)
            return imu.tracker, readout
        if self.gps.tracker:
            gps_ns = stamp_ns - self.clock_offset_ns
            return self.gps.tracker, Readout(stamp_ns, gps_ns, datum, height, None, antenna, doubt)
        return None

    def locate(self, stamp_ns: int) -> Estimate | None:
        """At an instant that the samples have reached, or else at the last one that they have."""
        imu = self.supervisor.published
        if imu and imu.integral:
            stamp_ns = min(stamp_ns, imu.integral.stamps[-1])
        if (found := self.readout(stamp_ns)) is None:
            return None
        tracker, readout = found
        return readout.estimate(tracker.locate(readout.filter_stamp_ns))

    def set_pose(self, stamp_ns: int, fix: PositionFix, heading: HeadingFix | None) -> None:
        self.supervisor.notice_mode()
        place = Place(stamp_ns, self.gps.move_to(fix, stamp_ns))
        self.supervisor.change(Cause.POSE_SET, place, heading and Bearing(stamp_ns, heading))

    def change(self, cause: Cause) -> list[Outcome]:
        """Start again, without the measurements that were waiting."""
        outcomes, self._view = self.abandon_pending(), None
        self.supervisor.change(cause)
        return outcomes

    def close(self) -> None:
        self.gps.stop()
        if self.imu:
            self.imu.stop()

    def abandon_pending(self) -> list[Outcome]:
        pending, self._pending = sorted(self._pending), []
        return [self._outcome(each, None) for each in pending]

    def _evidence(self, name: str, position: PositionMeasurement) -> Evidence:
        self._first_fix_ns = self._first_fix_ns or position.stamp_ns
        if position.stamp_ns - self._first_fix_ns > _WAIT_FOR_IMU_NS:
            self.choice.do_without_imu()
        leads, others_sigma = name == self.witnesses.lead, self.witnesses.sharpest_place(but=name)
        return Evidence(position.claimed_variance, None, False, name, leads, others_sigma)

    def _unweighed(self, imu: ImuDrivenFilter | None, stamp_ns: int) -> Array | None:
        """The covariance of the errors that no filter holds."""
        witnesses, tracker = self.witnesses, imu.tracker if imu else self.gps.tracker
        dispute, crab = witnesses.dispute, witnesses.crab if imu else 0.0
        is_disputed = dispute and stamp_ns - dispute[0] < _DISPUTE_HOLDS_NS
        yaw_doubt = (imu.yaw_doubt if imu else 0.0) + crab**2 * (abs(crab) > _LEAST_CRAB)
        stamp_doubt_s = witnesses.stamp_doubt_s
        if not imu and self.imu and self.imu.fallback.favours_imu:
            # The fixes are moved onto the IMU's clock by an offset that GPS alone cannot judge.
            stamp_doubt_s = math.hypot(stamp_doubt_s, self.imu.offset_doubt_s)
        if not (yaw_doubt or is_disputed or stamp_doubt_s):
            return None
        doubt = np.zeros((9, 9))
        doubt[8, 8] = yaw_doubt
        if dispute and is_disputed:
            doubt[:2, :2] = _OTHER_MAY_BE_RIGHT * np.outer(dispute[1:], dispute[1:])
        if stamp_doubt_s and tracker:
            speed, _ = ground_speed(tracker.state, tracker.history.model.dimensions)
            doubt[0, 0] += (speed * stamp_doubt_s) ** 2
            doubt[1, 1] += (speed * stamp_doubt_s) ** 2
        return doubt

    def _add(self, sample: Imu) -> list[Outcome]:
        imu = self.supervisor.imu
        if imu is None:
            return []
        imu.add(sample)
        is_due = self._pending and self._pending[0].due_ns <= sample.stamp_ns
        return self._apply_due() if is_due else []

    def _tick(self, sample: Imu) -> list[Outcome]:
        self._next_tick_ns, self.witnesses.now_ns = sample.stamp_ns + TICK_NS, sample.stamp_ns
        imu, outcomes, self._view = self.imu, [], None
        if imu is None:
            return []
        imu.tick(sample)
        if isinstance(imu, InertialFilter) and imu.mean.dt:
            outcomes = self._ask_sources(imu)
            imu.review()
            if self._remembered and self._remembered.is_settled(self.view(), self.supervisor.mode):
                self._remembered = None
        self.supervisor.resume()
        imu.settle(sample.stamp_ns)
        self._view = None
        return outcomes

    def _ask_sources(self, imu: InertialFilter) -> list[Outcome]:
        view, heard = self.view(), (s for s in self._sources if s.record.received or not s.readings)
        offers = [(source, offer) for source in heard if (offer := source.tick(view))]
        constraints = [(s, offer) for s, offer in offers if isinstance(offer, Constraint)]
        results = imu.constrain([constraint for _, constraint in constraints])
        outcomes = [
            Outcome(source, None, Judgement(used))
            for (source, _), used in zip(constraints, results, strict=True)
            if used is not None
        ]
        for source, offer in offers:
            if isinstance(offer, Measurement):
                outcomes += self.apply(source, offer)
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
        source, measurement, alone = pending.source, pending.measurement, pending.on_gps_alone
        is_in_charge = alone is None or (self.imu and self.imu.is_in_charge)
        if judgement := with_imu if with_imu and is_in_charge else alone:
            self.witnesses.note(source.name, measurement, judgement, alone, not pending.on_trial)
        if measurement.shows is not Shows.PLACE:
            return Outcome(source, measurement, judgement, alone)
        self._view = None
        if not self.supervisor.imu_leads:
            self.supervisor.tell_of_heading()
        offset_ns = self.clock_offset_ns if source.on_gps_clock else 0
        return Outcome(source, measurement, judgement, alone, offset_ns)
