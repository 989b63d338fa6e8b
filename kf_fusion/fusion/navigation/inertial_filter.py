"""Running the inertial model: its regular steps, and when it starts and starts again."""

import math
from collections.abc import Sequence
from typing import Any

from kf_fusion.fusion.imu.dropout import Dropout
from kf_fusion.fusion.imu.limits import warn_of_limits
from kf_fusion.fusion.imu.mounting import MountingCheck
from kf_fusion.fusion.navigation.aiding import Aiding
from kf_fusion.fusion.navigation.bridging import bridge, can_bridge
from kf_fusion.fusion.navigation.fallback import lenient_advantage
from kf_fusion.fusion.navigation.imu_filter import ImuFilter, Pending
from kf_fusion.fusion.navigation.inertial_start import (
    OWN_HEADING,
    OWN_ORIGIN,
    InertialStart,
    has_speed,
)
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
from kf_fusion.models.inertial.start import placed
from kf_fusion.models.measurements import HeadingFix
from kf_fusion.models.model import Movement, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import (
    IDENTITY,
    ZERO,
    Vector,
    add,
    inverse,
    multiply,
    rotate,
    scaled,
    yaw_of,
)

_LEVELLING_NS = SECOND // 5, SECOND  # the least and the most that gravity is averaged over
_HEADING_LOST_SIGMA = math.radians(45)
_HAND_OVER_S = 0.6  # of doubt about the heading, while another filter takes over
_PARKED_RATE = 0.05  # rad/s
_RATE_LIKE_DEGREES = 2.0  # rad/s


class InertialFilter(ImuFilter):
    """Given odometry it starts at once, in a frame of its own, and a fix then places it."""

    model: Inertial
    _advantage = staticmethod(lenient_advantage)

    def __init__(self, *parts: Any, sources: Sequence[Source], is_on_wheels: bool) -> None:
        super().__init__(*parts)
        self.is_on_wheels, self._sources = is_on_wheels, sources
        self._mounting = MountingCheck(
            self.imu_rotation, self._inspection, self._notices, not is_on_wheels
        )
        self._next = InertialStart(self._mounting, self.model.tuning.wheeled, sources)
        self._aiding = Aiding()
        self._rate, self._fastest_turn = ZERO, 0.0
        self._ticked_ns = self._reviewed_ns = 0

    @property
    def clock_offset_s(self) -> float:
        state = self.tracker.state if self.tracker else self._next.learnt
        return _limited(state.x.item(CLOCK)) if state else 0.0

    @property
    def published_offset_s(self) -> float:
        state = self.tracker.state if self.tracker else self._next.learnt
        if state is None:
            return 0.0
        return _limited(state.x.item(CLOCK) - weighed_clock(state, self.model.tuning).withheld)

    def add(self, sample: Imu) -> None:
        stamp_ns, acceleration, rate, _, _ = sample
        assert acceleration
        rate = self._rate = rate or self._rate
        if turn := self.imu_rotation:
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
            imu_yaw = yaw_of(multiply(sample.orientation, inverse(self.imu_rotation or IDENTITY)))
        for source in self._sources:
            source.see_imu_yaw(imu_yaw)
        if since_ns < stamp_ns:
            outcomes += self._constrain(stamp_ns, self.integral.between(since_ns, stamp_ns).means())
        if self.tracker is None:
            self._start_without_fix(stamp_ns)
        elif self._is_searching() and self._next.offered_heading():
            self._start_again(stamp_ns)
        elif stamp_ns - self._reviewed_ns >= SECOND:
            self._reviewed_ns = stamp_ns
            outcomes += self._review(stamp_ns)
        return outcomes

    def expect(self, measurement: Measurement) -> None:
        self._aiding.hear(measurement)
        if measurement.is_odometry and not self._next.mounting_matters:
            self._next.mounting_matters, self._next.learnt = True, None
            self._stop_to_resume()

    def apply(self, pending: Pending) -> Judgement | None:
        measurement, alone, seed = pending.measurement, pending.on_gps_alone, pending.seed
        if isinstance(measurement, PositionMeasurement) and self.tracker and seed and alone:
            if not self.is_placed:
                if alone.used:
                    self._place(seed, None, pending.due_ns)
                return None
            if alone.used and self._next.can_align(self.tracker.state, seed):
                self.stop()
        elif self.tracker and not (self.is_placed or measurement.is_odometry):
            return None
        elif measurement.lesson.shows_heading and self._is_searching():
            return None  # the next tick starts from it, with its rivals
        if judgement := super().apply(pending):
            self._aiding.note(pending.due_ns, measurement, judgement)
            if measurement.is_odometry:
                self._mounting.note(not judgement.agrees)
        return judgement

    def set_pose(self, seed: State, heading: HeadingFix | None) -> None:
        if self.integral and self.tracker:
            self._place(seed, heading, self.integral.stamps[-1])
        elif self.integral:
            self._next.heading, self._next.resume = heading, (self.integral.stamps[-1], seed)
            self._start_without_fix(self.integral.stamps[-1])

    def take_over(self, other: "InertialFilter") -> None:
        """Carry on from where a filter with another IMU has got to."""
        if other.tracker and other.is_placed:
            other._stop_to_resume()
            self._next.heading, self._next.resume = other._next.heading, other._next.resume
        other._interrupt()
        self._next.mounting_matters |= other._next.mounting_matters
        self._aiding = other._aiding

    def stop(self) -> None:
        if self.tracker:
            self._next.adaptation = self.tracker.state.adaptation.frozen()
        super().stop()

    def _interrupt(self) -> None:
        if self.tracker:
            self._next.remember(self.tracker.bank)
        super()._interrupt()

    def _stop_to_resume(self) -> None:
        """Leave the position and the heading for the next start, which may have no fix."""
        if self.tracker and self.is_placed:
            state, is_sole = self.tracker.state, len(self.tracker.bank) == 1
            self._next.resume = self.tracker.stamp_ns, state
            doubt = Dropout(_HAND_OVER_S, self._fastest_turn, state.movement is Movement.STILL)
            self._next.heading = doubt.heading_after(state, 0.0) if is_sole else None
        self.stop()

    def _start_without_fix(self, stamp_ns: int) -> None:
        if self._next.resume:
            heading, turn = self._next.heading, rotate(self.imu_rotation or IDENTITY, self._rate)[2]
            seed, self._next.heading = self._next.coasted(stamp_ns, turn)
            self._start(seed, stamp_ns)
            if self.tracker is None:
                self._next.heading = heading
        elif self._aiding.has_odometry(stamp_ns) and (
            states := self._levelled(OWN_ORIGIN, stamp_ns, OWN_HEADING)
        ):
            self._open(states, stamp_ns, is_placed=False)

    def _start_again(self, stamp_ns: int) -> None:
        assert self.tracker
        state = self.tracker.state
        if self._aiding.is_carried(stamp_ns):  # its velocity turns with its heading
            self._place(state, None, stamp_ns)
            return
        self._next.remember(self.tracker.bank)
        self.stop()
        self._start(state, stamp_ns)

    def _place(self, seed: State, heading: HeadingFix | None, stamp_ns: int) -> None:
        """Put the running filter at a position. It keeps its speed, if it knows it."""
        assert self.tracker
        bank, self._next.heading = self.tracker.bank, heading
        stamp_ns, states = max(stamp_ns, self.tracker.stamp_ns), []
        if has_speed(bank[0].state):
            motion = self.tracker.history.between(self.tracker.stamp_ns, stamp_ns)
            heading = self._next.take_heading()
            for state, _, _ in bank[: 1 if self.is_placed else None]:
                states += placed(self.model.predict(state, motion)[0], seed, heading)
        self._next.remember(bank)
        self.stop()
        self._open(states or self._first_states(seed, stamp_ns), stamp_ns)

    def _cross_dropout(self, end_ns: int, rate: Vector) -> None:
        """Bridge it, or else keep the heading for a fresh start."""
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
        elif len(tracker.bank) == 1 and self.is_placed:
            turn, _ = yaw_rate(state, scaled(add(rate, before.rate), 0.5))
            self._next.heading = dropout.heading_after(state, turn)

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
            self._next.learnt = None
            self.stop()
        elif is_sole and self.is_placed and state.P.item(YAW, YAW) > _HEADING_LOST_SIGMA**2:
            self._start_again(stamp_ns)
        elif is_sole and not self.is_on_wheels:
            self._mounting.report(state)
            warn_of_limits(state, self._notices)
        return outcomes

    def _is_searching(self) -> bool:
        return self._next.was_seeking and self.tracker is not None and len(self.tracker.bank) > 1

    def _first_states(self, seed: State, stamp_ns: int) -> list[State]:
        heading = self._next.heading or self._next.offered_heading()
        if states := self._levelled(seed, stamp_ns, heading):
            self._next.take_heading()
        return states

    def _levelled(self, seed: State, stamp_ns: int, heading: HeadingFix | None) -> list[State]:
        """States with the tilt that was felt of late; none if too little has been felt."""
        assert self.integral
        least_ns, most_ns = _LEVELLING_NS
        if stamp_ns - self.integral.stamps[0] < least_ns:
            return []
        imu, has_failed = self._imu_mean(stamp_ns, most_ns), self.fallback.failures > 0
        return self._next.states(seed, imu, self.model.tuning, heading, has_failed)

    def _imu_mean(self, stamp_ns: int, span_ns: int) -> ImuMean:
        assert self.integral
        since_ns = max(self.integral.stamps[0], stamp_ns - span_ns)
        return self.integral.between(since_ns, stamp_ns).means()

    def _explain_failure(self) -> str:
        self._next.learnt = None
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
