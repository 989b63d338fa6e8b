"""Running the inertial model: its regular steps, and its starts."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from kf_fusion.fusion.imu import dropout
from kf_fusion.fusion.imu.limits import warn_of_limits
from kf_fusion.fusion.imu.mounting import MountingCheck
from kf_fusion.fusion.navigation.fallback import nearness
from kf_fusion.fusion.navigation.imu_filter import ImuFilter, Pending
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.sources.source import (
    TICK_NS,
    Judgement,
    Measurement,
    Outcome,
    PositionMeasurement,
    Source,
    Tick,
)
from kf_fusion.fusion.sources.standstill import Rest
from kf_fusion.fusion.timing.clock import IMU_GAP_NS, MAX_CLOCK_OFFSET_S
from kf_fusion.fusion.tracking.history import Event
from kf_fusion.models.inertial.adaptation import Adaptation
from kf_fusion.models.inertial.calibration import clock_as_published
from kf_fusion.models.inertial.layout import CLOCK, YAW
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.start import MountingDoubt, course, hypotheses
from kf_fusion.models.inertial.strapdown import true_rate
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

_RECENT_NS = SECOND // 10  # over which the IMU is averaged for a measurement
_LEVELLING_NS = SECOND // 5, SECOND  # the least and the most that gravity is averaged over
_HEADING_LOST_SIGMA = math.radians(45)
_HEADING_KEPT_SIGMA = math.radians(30)  # past it, a search does better
_LONGEST_BRIDGE_S = 2.0, 10.0  # with fixes to start from instead, and without
_SETTLED_SPEED_SIGMA = 0.7  # m/s
_PARKED_RATE = 0.05  # rad/s
_RATE_LIKE_DEGREES = 2.0  # rad/s
_BIAS_DOUBT_AFTER_FAILURE = 3.0


class InertialFilter(ImuFilter):
    model: Inertial
    _advantage = staticmethod(nearness)

    def __init__(self, *parts: Any, sources: Sequence[Source]) -> None:
        super().__init__(*parts)
        self._sources = sources
        self._mounting = MountingCheck(self._imu_rotation, self._inspection, self._notices)
        self._mounting_matters = self.model.tuning.wheeled
        self._rate = ZERO
        self._given_heading: HeadingFix | None = None
        self._learnt: State | None = None  # outlives a gap in the samples
        self._adaptation = Adaptation()
        self._ticked_ns = self._reviewed_ns = 0
        self._last_fix_ns = self._last_used_fix_ns = -math.inf
        self._motion_shown_until_ns = self._speed_known_until_ns = (
            self._carried_until_ns
        ) = -math.inf
        self._fastest_turn = 0.0
        self._started_blind = False
        self._published: tuple[State | None, float] = (None, 0.0)

    @property
    def clock_offset_s(self) -> float:
        state = self.tracker.state if self.tracker else self._learnt
        offset = state.x.item(CLOCK) if state else 0.0
        return max(-MAX_CLOCK_OFFSET_S, min(offset, MAX_CLOCK_OFFSET_S))

    @property
    def published_offset_s(self) -> float:
        state = self.tracker.state if self.tracker else self._learnt
        if state and state is not self._published[0]:
            self._published = state, clock_as_published(state, self.model.tuning)[0]
        return (
            max(-MAX_CLOCK_OFFSET_S, min(self._published[1], MAX_CLOCK_OFFSET_S)) if state else 0.0
        )

    def add(self, sample: Imu) -> None:
        stamp_ns, acceleration, rate, _, _ = sample
        assert acceleration
        rate = self._rate = rate or self._rate
        if turn := self._imu_rotation:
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
            imu_yaw = yaw_of(multiply(sample.orientation, inverse(self._imu_rotation or IDENTITY)))
        for source in self._sources:
            source.see_imu_yaw(imu_yaw)
        if since_ns < stamp_ns:
            outcomes += self._constrain(stamp_ns, self.integral.between(since_ns, stamp_ns).means())
        if self.tracker and stamp_ns - self._reviewed_ns >= SECOND:
            self._reviewed_ns = stamp_ns
            outcomes += self._review(stamp_ns)
        return outcomes

    def expect(self, measurement: Measurement) -> None:
        if isinstance(measurement, PositionMeasurement):
            self._last_fix_ns = measurement.stamp_ns
        if measurement.shows_motion and not measurement.on_trial:
            self._motion_shown_until_ns = measurement.stamp_ns + SECOND
        if measurement.needs_attitude and not self._mounting_matters:
            self._mounting_matters, self._learnt = True, None
            self.stop()

    def apply(self, pending: Pending) -> Judgement | None:
        if pending.seed and self._can_align(pending):
            self.stop()
        judgement, measurement = super().apply(pending), pending.measurement
        if judgement is None:
            return None
        if measurement.needs_attitude:
            self._mounting.note(not judgement.agrees)
            self._carried_until_ns = pending.due_ns + SECOND if judgement.used else -math.inf
        if judgement.used and measurement.measures_speed:
            self._speed_known_until_ns = pending.due_ns + 2 * SECOND
        if judgement.used and isinstance(measurement, PositionMeasurement):
            self._last_used_fix_ns = pending.due_ns
        return judgement

    def set_pose(self, seed: State, heading: HeadingFix | None) -> None:
        self._remember()
        self._given_heading = heading
        super().set_pose(seed, heading)

    def stop(self) -> None:
        if self.tracker:
            self._adaptation = self.tracker.state.adaptation.frozen()
        super().stop()

    def _interrupt(self) -> None:
        self._remember()
        super()._interrupt()

    def _can_align(self, pending: Pending) -> bool:
        """Switched on in motion, a wheeled vehicle does best to start again from its course."""
        tracker, alone = self.tracker, pending.on_gps_alone
        if not (
            tracker and self._started_blind and isinstance(pending.measurement, PositionMeasurement)
        ):
            return False
        self._started_blind = tracker.state.P.item(3, 3) > _SETTLED_SPEED_SIGMA**2
        return bool(
            self._started_blind and alone and alone.used and pending.seed and course(pending.seed)
        )

    def _cross_dropout(self, end_ns: int, rate: Vector) -> None:
        """Carry on as the IMU last felt, with more doubt. Or start afresh, and keep the heading."""
        assert self.tracker and self.integral
        tracker, start_ns = self.tracker, self.integral.stamps[-1]
        if len(self.integral.stamps) < 3 or start_ns - self.integral.stamps[-3] > IMU_GAP_NS:
            return  # not a dropout, but an IMU too slow to use
        state, before, seconds = (
            tracker.state,
            self._imu_mean(start_ns),
            (end_ns - start_ns) / SECOND,
        )
        is_parked = state.movement is Movement.STILL and self._motion_shown_until_ns < start_ns
        doubt = (
            seconds,
            self._fastest_turn,
            is_parked and math.dist(rate, before.rate) < _PARKED_RATE,
        )
        fixes_were_missed = seconds > _LONGEST_BRIDGE_S[0] and self._last_fix_ns > start_ns
        if fixes_were_missed or seconds > _LONGEST_BRIDGE_S[1]:
            variance = state.P.item(YAW, YAW) + dropout.yaw_sigma(*doubt) ** 2
            if len(tracker.bank) == 1 and variance < _HEADING_KEPT_SIGMA**2:
                mean_rate = true_rate(state.x.tolist(), scaled(add(rate, before.rate), 0.5))
                turn = rotate(state.attitude, mean_rate)[2] * seconds * (not is_parked)
                self._given_heading = HeadingFix(yaw_of(state.orientation) + turn, variance)
            return
        tracker.history.append(
            Event(start_ns, [Rest(quiet=False)], widening=dropout.widening(*doubt))
        )
        for stamp_ns in range(start_ns + TICK_NS, end_ns, TICK_NS):
            share = (stamp_ns - start_ns) / (end_ns - start_ns)
            self.integral.add(
                stamp_ns, before.force, add(scaled(before.rate, 1 - share), rate, share)
            )
            tracker.history.append(Event(stamp_ns, ()))
        self._ticked_ns = self.integral.stamps[-1]

    def _has_witness(self, stamp_ns: int) -> bool:
        return stamp_ns < self._carried_until_ns

    def _remember(self) -> None:
        if self.tracker and len(self.tracker.bank) == 1:
            self._learnt = self.tracker.state

    def _constrain(self, stamp_ns: int, imu: ImuMean) -> list[Outcome]:
        """Apply what the vehicle cannot do."""
        tracker = self.tracker
        self._fastest_turn = max(self._fastest_turn, math.hypot(*imu.rate))
        tick = Tick(
            stamp_ns,
            imu,
            tracker.state if tracker else None,
            (stamp_ns - self._last_used_fix_ns) / SECOND,
            stamp_ns <= self._motion_shown_until_ns,
            stamp_ns < self._speed_known_until_ns,
            self._has_witness(stamp_ns),
        )
        offered = {s: constraint for s in self._sources if (constraint := s.constrain(tick))}
        if tracker is None:
            return []
        step = tracker.constrain(stamp_ns, list(offered.values()), imu)
        if step.constraint_nis:
            self._mounting.note(step.constraint_nis > self.settings.gate**2)
        results = zip(offered, step.constraints_used, strict=True)
        return [
            Outcome(source, None, Judgement(used)) for source, used in results if used is not None
        ]

    def _review(self, stamp_ns: int) -> list[Outcome]:
        """The slower checks: the sources' own, a lost heading and the mounting."""
        assert self.tracker
        state, is_sole, outcomes = self.tracker.state, len(self.tracker.bank) == 1, []
        for source in self._sources:
            if measurement := source.review(stamp_ns, state, is_sole):
                judgement = self.tracker.offer(Event(stamp_ns, measurement), self.settings.gate)
                outcomes.append(Outcome(source, measurement, judgement))
        if self._mounting.has_just_failed():
            self._learnt = None
            self.stop()
        elif is_sole and state.P.item(YAW, YAW) > _HEADING_LOST_SIGMA**2:
            self._remember()
            self.stop()
            self._start(state, stamp_ns)
        elif is_sole:
            self._mounting.report(state)
            warn_of_limits(state, self._notices)
        return outcomes

    def _first_states(self, seed: State, stamp_ns: int) -> list[State]:
        assert self.integral
        least_ns, most_ns = _LEVELLING_NS
        since_ns = max(self.integral.stamps[0], stamp_ns - most_ns)
        if stamp_ns - since_ns < least_ns:
            return []
        headings = [self._given_heading, *(source.heading() for source in self._sources)]
        heading = next(filter(None, headings), None)
        self._given_heading, self._mounting.misfit = None, 0.0
        imu = self.integral.between(since_ns, stamp_ns).means()
        tuning = self.model.tuning
        if self.fallback.failures:  # perhaps the biases are larger than was said
            tuning = replace(
                tuning,
                accel_bias_sigma=tuning.accel_bias_sigma * _BIAS_DOUBT_AFTER_FAILURE,
                gyro_bias_sigma=tuning.gyro_bias_sigma * _BIAS_DOUBT_AFTER_FAILURE,
            )
        doubt = self._mounting.doubt() if self._mounting_matters else MountingDoubt.NONE
        is_aligned = heading or course(seed) or doubt is MountingDoubt.ANY
        self._started_blind = tuning.wheeled and not is_aligned
        return hypotheses(seed, imu, tuning, heading, self._learnt, doubt, self._adaptation)

    def _imu_mean(self, stamp_ns: int) -> ImuMean:
        assert self.integral
        since_ns = max(self.integral.stamps[0], stamp_ns - _RECENT_NS)
        return self.integral.between(since_ns, stamp_ns).means()

    def _explain_failure(self) -> str:
        self._learnt = None
        self._mounting.suspect()
        if self._inspection.typical_rate > _RATE_LIKE_DEGREES:
            self._inspection.blame_degrees()
        for source in self._sources:
            source.see_imu_fail()
        return "check gyro_unit, imu_rotation, vehicle and clock_offset, or run kf_fusion check"
