"""Running the inertial model: its regular steps, and what calls for a new start."""

import math
from collections.abc import Sequence
from typing import Any

from kf_fusion.fusion.frames import Mounting
from kf_fusion.fusion.imu.dropout import Dropout
from kf_fusion.fusion.imu.limits import warn_of_limits
from kf_fusion.fusion.imu.mounting import MountingCheck
from kf_fusion.fusion.navigation import inertial_start
from kf_fusion.fusion.navigation.aiding import Aiding
from kf_fusion.fusion.navigation.bridging import bridge, can_bridge
from kf_fusion.fusion.navigation.fallback import lenient_advantage
from kf_fusion.fusion.navigation.imu_driven_filter import ImuDrivenFilter, Pending
from kf_fusion.fusion.navigation.inertial_start import Frame, Moment, has_speed
from kf_fusion.fusion.navigation.known import Known, Place
from kf_fusion.fusion.navigation.modes import Cause
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.sources.source import (
    Judgement,
    Measurement,
    Outcome,
    PositionMeasurement,
    Source,
)
from kf_fusion.fusion.timing.clock import IMU_GAP_NS, MAX_CLOCK_OFFSET_S
from kf_fusion.fusion.tracking.history import Event
from kf_fusion.models.inertial.calibration import weighed_clock
from kf_fusion.models.inertial.layout import CLOCK, YAW
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.sensors import yaw_rate
from kf_fusion.models.inertial.start import MountingDoubt, course
from kf_fusion.models.measurements import HEADING_KNOWN_SIGMA, HeadingFix
from kf_fusion.models.model import Model, Movement, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import IDENTITY, ZERO, Vector, inverse, multiply, rotate, yaw_of

_LEVELLING_NS = SECOND // 5, SECOND  # the least and the most that gravity is averaged over
_HEADING_LOST_SIGMA = math.radians(45)
_PARKED_RATE = 0.05  # rad/s
_RATE_LIKE_DEGREES = 2.0  # rad/s


class InertialFilter(ImuDrivenFilter):
    """Given odometry it starts at once, in a frame of its own, and a fix then places it."""

    model: Inertial
    _advantage = staticmethod(lenient_advantage)

    def __init__(
        self, *parts: Any, sources: Sequence[Source], aiding: Aiding, is_on_wheels: bool
    ) -> None:
        super().__init__(*parts)
        self.is_on_wheels, self._sources, self._aiding = is_on_wheels, sources, aiding
        self._mounting = self._mounting_check()
        self._frame = Frame.OWN
        self._last_state: State | None = None  # of the track before
        self._rate, self._mean, self._fastest_turn = ZERO, ImuMean(), 0.0
        self._ticked_ns = self._reviewed_ns = 0

    @property
    def clock_offset_s(self) -> float:
        state = self.tracker.state if self.tracker else self._last_state
        return _limited(state.x.item(CLOCK)) if state else 0.0

    @property
    def published_offset_s(self) -> float:
        state = self.tracker.state if self.tracker else self._last_state
        if state is None:
            return 0.0
        return _limited(state.x.item(CLOCK) - weighed_clock(state, self.model.tuning).withheld)

    def knows_heading(self) -> bool:
        tracker = self.tracker
        variance = tracker.locate(tracker.stamp_ns).covariance.item(8, 8) if tracker else math.inf
        return variance < HEADING_KNOWN_SIGMA**2

    def add(self, sample: Imu) -> None:
        stamp_ns, acceleration, rate, _, _ = sample
        assert acceleration
        rate = self._rate = rate or self._rate
        if turn := self.stated.imu_rotation:
            acceleration, rate = rotate(turn, acceleration), rotate(turn, rate)
        if self.tracker and self.integral and stamp_ns - self.integral.stamps[-1] > IMU_GAP_NS:
            self._cross_dropout(stamp_ns, rate)
        self._integrate(stamp_ns, acceleration, rate)

    def tick(self, sample: Imu) -> list[Outcome]:
        assert self.integral
        stamp_ns, imu_yaw, outcomes = sample.stamp_ns, None, []
        since_ns = max(self._ticked_ns, self.integral.stamps[0])
        self._ticked_ns = stamp_ns
        if sample.orientation and not self._inspection.tilt_is_wrong:
            imu_yaw = yaw_of(
                multiply(sample.orientation, inverse(self.stated.imu_rotation or IDENTITY))
            )
        for source in self._sources:
            source.see_imu_yaw(imu_yaw)
        if since_ns < stamp_ns:
            self._mean = self.integral.between(since_ns, stamp_ns).means()
            outcomes += self._constrain(stamp_ns, self._mean)
        if self._offered_heading() and self._is_searching():
            self._report(Cause.HEADING_MEASURED)
        elif self.tracker and stamp_ns - self._reviewed_ns >= SECOND:
            self._reviewed_ns = stamp_ns
            outcomes += self._review(stamp_ns)
        return outcomes

    def apply(self, pending: Pending) -> Judgement | None:
        measurement, alone, seed = pending.measurement, pending.on_gps_alone, pending.seed
        if isinstance(measurement, PositionMeasurement) and self.tracker and seed and alone:
            if cause := self._cause_in(seed):
                if alone.used:
                    self._report(cause, Place(pending.due_ns, seed))
                return None
        elif self.tracker and not (self.is_placed or measurement.is_odometry):
            return None
        elif measurement.lesson.shows_heading and self._is_searching():
            return None  # the next tick starts from it, with its rivals
        if judgement := super().apply(pending):
            self._aiding.note(pending.due_ns, measurement, judgement)
            if measurement.is_odometry:
                self._mounting.note(not judgement.agrees)
            if judgement.moved and self._has_rivals():
                self._report(Cause.HEADING_LOST)
        return judgement

    def remount(self, model: Model, stated: Mounting) -> None:
        has_turned = stated.imu_rotation != self.stated.imu_rotation
        super().remount(model, stated)
        if has_turned:
            self._mounting = self._mounting_check()

    def start(self, known: Known, stamp_ns: int | None) -> Known:
        if self.integral is None:
            return known
        stamps, (least_ns, most_ns) = self.integral.stamps, _LEVELLING_NS
        if not self.is_on_wheels:
            known = known.remounted(self.stated)
        if stamp_ns is None or not stamps[0] + least_ns <= stamp_ns <= stamps[-1]:
            stamp_ns = stamps[-1]
        if known.motion:
            stamp_ns = max(stamp_ns, known.motion_ns)
            since = self.integral.between(known.motion_ns, stamp_ns)
            known = known._replace(motion=[self.model.predict(s, since)[0] for s in known.motion])
        elif stamp_ns - stamps[0] < least_ns:
            return known
        matters = self.model.tuning.wheeled or self._aiding.has_had_odometry
        moment = Moment(
            stamp_ns,
            self._imu_mean(stamp_ns, most_ns),
            self._offered_heading(),
            self._mounting.doubt() if matters else MountingDoubt.NONE,
            self._aiding,
            self.is_on_wheels,
            has_failed=self.fallback.failures > 0,
        )
        if found := inertial_start.first_states(known, moment, self.model.tuning):
            states, self._frame = found
            # A remembered place waits for the fixes' word, unless it was in use or none can come.
            is_placed = self._frame is Frame.MAP or (
                self._frame is Frame.UNCONFIRMED and (self.is_placed or not self.settings.gps)
            )
            self._open(states, stamp_ns, is_placed)
            self._mounting.misfit = 0.0
        return known._replace(motion=())

    def added_to(self, known: Known) -> Known:
        if (tracker := self.tracker) is None:
            return known
        known = known._replace(fastest_turn=max(known.fastest_turn, self._fastest_turn))
        turn, _ = yaw_rate(tracker.state, self._mean.rate)
        is_carried = self._aiding.is_carried(tracker.stamp_ns)
        known = inertial_start.with_track(known, tracker, self._frame, turn, is_carried)
        return inertial_start.with_calibration(known, tracker.bank, self.is_on_wheels)

    def stop(self) -> None:
        self._last_state = self.tracker.state if self.tracker else self._last_state
        super().stop()

    def _cause_in(self, seed: State) -> Cause | None:
        """Why a fix is to be started from, rather than applied."""
        assert self.tracker
        if self._frame is not Frame.MAP:
            return Cause.PLACE_FOUND
        # Switched on in motion, a wheeled vehicle does best to start again from its course.
        is_blind = len(self.tracker.bank) > 2 and not has_speed(self.tracker.state)
        if is_blind and self.model.tuning.wheeled and course(seed) and self._is_searching():
            return None if self._mounting.doubt() is MountingDoubt.ANY else Cause.COURSE_SEEN
        return None

    def _cross_dropout(self, end_ns: int, rate: Vector) -> None:
        assert self.tracker and self.integral
        tracker, state, stamps = self.tracker, self.tracker.state, self.integral.stamps
        start_ns = stamps[-1]
        if len(stamps) < 3 or start_ns - stamps[-3] > IMU_GAP_NS:
            return  # not a dropout, but an IMU too slow to use
        before = self._imu_mean(start_ns, Measurement.span_ns)
        has_stood = state.movement is Movement.STILL and self._aiding.motion_ns < start_ns - SECOND
        is_parked = has_stood and math.dist(rate, before.rate) < _PARKED_RATE
        dropout = Dropout((end_ns - start_ns) / SECOND, self._fastest_turn, is_parked)
        if can_bridge(dropout, has_fixes=self._aiding.fix_ns >= start_ns):
            bridge(tracker.history, self.integral, dropout, before, end_ns, rate)
            self._ticked_ns = stamps[-1]

    def _has_witness(self, stamp_ns: int) -> bool:
        return self._aiding.is_carried(stamp_ns)

    def _constrain(self, stamp_ns: int, imu: ImuMean) -> list[Outcome]:
        """Apply what the vehicle cannot do."""
        tracker = self.tracker
        self._fastest_turn = max(self._fastest_turn, math.hypot(*imu.rate))
        tick = self._aiding.tick(
            stamp_ns, imu, tracker.state if tracker else None, not self.is_on_wheels
        )
        offered = {s: constraint for s in self._sources if (constraint := s.constrain(tick))}
        if tracker is None:
            return []
        step = tracker.constrain(stamp_ns, list(offered.values()), imu)
        if step.constraint_nis:
            self._mounting.note(step.constraint_nis > self.settings.gate**2)
        results = zip(offered, step.constraints_used, strict=True)
        return [Outcome(s, None, Judgement(used)) for s, used in results if used is not None]

    def _review(self, stamp_ns: int) -> list[Outcome]:
        """The slower checks: the sources' own, a lost heading and the mounting."""
        assert self.tracker
        state, is_sole, outcomes = self.tracker.state, len(self.tracker.bank) == 1, []
        for source in self._sources:
            if (self.is_placed or source.needs_no_map) and (
                measurement := source.review(stamp_ns, state, is_sole)
            ):
                judgement = self.tracker.offer(Event(stamp_ns, measurement), self.settings.gate)
                outcomes.append(Outcome(source, measurement, judgement))
        if self._mounting.has_just_failed():
            self._report(Cause.MOUNTING_MISFITS)
        elif is_sole and self.is_placed and state.P.item(YAW, YAW) > _HEADING_LOST_SIGMA**2:
            self._report(Cause.HEADING_LOST)
        elif is_sole and not self.is_on_wheels:
            self._mounting.report(state)
            warn_of_limits(state, self._notices)
        return outcomes

    def _has_rivals(self) -> bool:
        return self.tracker is not None and any(h.state.is_rival for h in self.tracker.bank)

    def _is_searching(self) -> bool:
        """Whether its hypotheses are guesses at the heading, none of which was measured."""
        tracker = self.tracker
        if not (tracker and self.is_placed and len(tracker.bank) > 1):
            return False
        return not (self._has_rivals() or self.knows_heading())

    def _offered_heading(self) -> HeadingFix | None:
        return next(filter(None, (source.heading() for source in self._sources)), None)

    def _mounting_check(self) -> MountingCheck:
        rotation, is_real = self.stated.imu_rotation, not self.is_on_wheels
        return MountingCheck(rotation, self._inspection, self._notices, is_real)

    def _imu_mean(self, stamp_ns: int, span_ns: int) -> ImuMean:
        assert self.integral
        since_ns = max(self.integral.stamps[0], stamp_ns - span_ns)
        return self.integral.between(since_ns, stamp_ns).means()

    def _explain_failure(self) -> str:
        if self.is_on_wheels:
            return "the wheels stand in for it, so check their yaw rate"
        self._mounting.suspect()
        if self._inspection.typical_rate > _RATE_LIKE_DEGREES:
            self._inspection.blame_degrees()
        for source in self._sources:
            source.see_imu_fail()
        return "check gyro_unit, imu_rotation, vehicle and clock_offset, or run kf_fusion check"


def _limited(offset_s: float) -> float:
    return max(-MAX_CLOCK_OFFSET_S, min(offset_s, MAX_CLOCK_OFFSET_S))
