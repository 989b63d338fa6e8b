"""Running the inertial model: its regular steps, and its starts."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from kf_fusion.fusion.imu.mounting import MountingCheck
from kf_fusion.fusion.navigation.imu_filter import ImuFilter, Pending
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.sources.source import (
    Judgement,
    Measurement,
    Outcome,
    PositionMeasurement,
    Source,
    Tick,
)
from kf_fusion.fusion.timing.clock import MAX_CLOCK_OFFSET_S
from kf_fusion.fusion.tracking.history import Event
from kf_fusion.models.inertial.layout import CLOCK, YAW
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.start import MountingDoubt, hypotheses
from kf_fusion.models.measurements import HeadingFix, PositionFix
from kf_fusion.models.model import State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import IDENTITY, ZERO, inverse, multiply, rotate, yaw_of

_RECENT_NS = SECOND // 10  # over which the IMU is averaged for a measurement
_LEVELLING_NS = SECOND // 5, SECOND  # the least and the most that gravity is averaged over
_HEADING_LOST_SIGMA = math.radians(45)
_RATE_LIKE_DEGREES = 2.0  # rad/s
_BIAS_DOUBT_AFTER_FAILURE = 3.0


class InertialFilter(ImuFilter):
    model: Inertial

    def __init__(self, *parts: Any, sources: Sequence[Source]) -> None:
        super().__init__(*parts)
        self._sources = sources
        self._mounting = MountingCheck(self._imu_rotation, self._inspection, self._notices)
        self._mounting_matters = self.model.tuning.wheeled
        self._rate = ZERO
        self._given_heading: HeadingFix | None = None
        self._learnt: State | None = None  # outlives a gap in the samples
        self._ticked_ns = self._reviewed_ns = 0
        self._fixes: list[tuple[int, PositionFix]] = []  # since the last tick
        self._motion_shown_until_ns = self._speed_known_until_ns = -math.inf

    @property
    def clock_offset_s(self) -> float:
        state = self.tracker.state if self.tracker else self._learnt
        offset = state.x.item(CLOCK) if state else 0.0
        return max(-MAX_CLOCK_OFFSET_S, min(offset, MAX_CLOCK_OFFSET_S))

    def add(self, sample: Imu) -> None:
        stamp_ns, acceleration, rate, _, _ = sample
        assert acceleration
        rate = self._rate = rate or self._rate
        if turn := self._imu_rotation:
            acceleration, rate = rotate(turn, acceleration), rotate(turn, rate)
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
        if measurement.shows_motion:
            self._motion_shown_until_ns = measurement.stamp_ns + SECOND
        if measurement.needs_attitude and not self._mounting_matters:
            self._mounting_matters, self._learnt = True, None
            self.stop()

    def apply(self, pending: Pending) -> Judgement | None:
        judgement, measurement = super().apply(pending), pending.measurement
        if judgement and measurement.needs_attitude:
            self._mounting.note(failed=not judgement.used)
        if judgement and judgement.used and measurement.measures_speed:
            self._speed_known_until_ns = pending.due_ns + 2 * SECOND
        is_smooth = pending.on_gps_alone and pending.on_gps_alone.used
        if isinstance(measurement, PositionMeasurement) and is_smooth:
            self._fixes.append((pending.due_ns, measurement.fix))
        return judgement

    def set_pose(self, seed: State, heading: HeadingFix | None) -> None:
        self._remember()
        self._given_heading = heading
        super().set_pose(seed, heading)

    def _interrupt(self) -> None:
        self._remember()
        super()._interrupt()

    def _remember(self) -> None:
        if self.tracker and len(self.tracker.bank) == 1:
            self._learnt = self.tracker.state

    def _constrain(self, stamp_ns: int, imu: ImuMean) -> list[Outcome]:
        """Apply what the vehicle cannot do."""
        fixes, self._fixes, tracker = self._fixes, [], self.tracker
        evidence = stamp_ns <= self._motion_shown_until_ns, stamp_ns < self._speed_known_until_ns
        tick = Tick(stamp_ns, imu, tracker.state if tracker else None, fixes, *evidence)
        offered = {s: constraint for s in self._sources if (constraint := s.constrain(tick))}
        if tracker is None:
            return []
        step = tracker.constrain(stamp_ns, list(offered.values()), imu)
        if step.constraint_nis:
            self._mounting.note(failed=step.constraint_nis > self.settings.gate**2)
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
        return hypotheses(seed, imu, tuning, heading, self._learnt, doubt)

    def _imu_mean(self, stamp_ns: int) -> ImuMean:
        assert self.integral
        since_ns = max(self.integral.stamps[0], stamp_ns - _RECENT_NS)
        return self.integral.between(since_ns, stamp_ns).means()

    def _explain_failure(self) -> str:
        self._learnt = None
        self._mounting.in_doubt |= self._imu_rotation is None
        if self._inspection.typical_rate > _RATE_LIKE_DEGREES:
            self._inspection.blame_degrees()
        for source in self._sources:
            source.see_imu_fail()
        return "check gyro_unit, imu_rotation, vehicle and clock_offset, or run kf_fusion check"
