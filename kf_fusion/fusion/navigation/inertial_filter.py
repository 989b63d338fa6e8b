"""Running the inertial model: its regular steps, and what calls for a new start."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from kf_fusion.fusion.frames import Mounting
from kf_fusion.fusion.imu.dropout import Dropout
from kf_fusion.fusion.imu.limits import warn_of_limits
from kf_fusion.fusion.imu.mounting import LINEAR_WITHIN, MountingCheck
from kf_fusion.fusion.navigation import inertial_start
from kf_fusion.fusion.navigation.bridging import LONGEST_BRIDGE_S, bridge
from kf_fusion.fusion.navigation.economy import Economy
from kf_fusion.fusion.navigation.fallback import lenient_advantage
from kf_fusion.fusion.navigation.imu_driven_filter import ImuDrivenFilter, Pending
from kf_fusion.fusion.navigation.inertial_start import Frame, Moment, has_speed, own_speed_sigma
from kf_fusion.fusion.navigation.known import Known, Place
from kf_fusion.fusion.navigation.modes import Cause
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.sources.measurement import (
    Constraint,
    HeadingMeasurement,
    Judgement,
    Measurement,
    OwnVelocity,
    PositionMeasurement,
)
from kf_fusion.fusion.sources.odometry import Odometry
from kf_fusion.fusion.timing.clock import IMU_GAP_NS, MAX_CLOCK_OFFSET_S
from kf_fusion.fusion.tracking.history import Event
from kf_fusion.fusion.tracking.hypotheses import differ_only_in_front, share_a_mounting, unfolded
from kf_fusion.models.extras import Belief, Extras
from kf_fusion.models.inertial.calibration import weighed_clock
from kf_fusion.models.inertial.layout import ACCEL_BIAS, CLOCK, GYRO_SCALE, SIZE, YAW
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.sensors import yaw_rate
from kf_fusion.models.inertial.start import (
    CHALLENGER_HANDICAP,
    MountingDoubt,
    course,
    remounted,
    with_mounting_doubted,
)
from kf_fusion.models.measurements import HEADING_KNOWN_SIGMA, Shows
from kf_fusion.models.model import Model, State, ground_speed
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    inverse,
    multiply,
    rotate,
    yaw_of,
)

_LEVELLING_NS = SECOND // 5, SECOND  # the least and the most that gravity is averaged over
_UNSTEADY_FORCE = 1.5  # m/s², from the mean to its later part: more than driving does
_HEADING_LOST_SIGMA = math.radians(45)
_HEADING_SHAKEN_SIGMA = math.radians(12)  # added at once, by a blow or a gap: it may be far more
_LEAST_PATIENCE_NS = 20 * SECOND  # in which motion can settle a heading that overruled before
_PARKED_RATE, _PARKED_SPEED, _KNOCK_NS = 0.05, 0.15, 5 * SECOND  # rad/s and m/s
_RATE_LIKE_DEGREES = 2.0  # rad/s
_SENSOR_ERRORS = list(range(ACCEL_BIAS.start, GYRO_SCALE.stop))


class InertialFilter(ImuDrivenFilter):
    """Given odometry it starts at once, in a frame of its own, and a fix then places it."""

    model: Inertial
    _advantage = staticmethod(lenient_advantage)

    def __init__(self, *parts: Any, is_on_wheels: bool) -> None:
        super().__init__(*parts)
        self.is_on_wheels = is_on_wheels
        self.mean = ImuMean()  # over its last tick
        self._mounting = self._mounting_check()
        self._revision: Quaternion | None = None  # of the mounting, for the next start
        self._frame = Frame.OWN
        self._guessed_ns = range(0)  # from the place that it started from, to its start
        self._extras = Extras(SIZE)
        self._learnt: Mapping[str, Belief] = {}  # for blocks that the track does not have yet
        self._challenge: int | None = None  # that the track was started with
        self._patience_ns = 0  # with a challenge, before it overrules. It grows each time
        self._is_overruled = False
        self._economy = Economy()
        self._yaw_variance = math.inf  # at the last tick
        self._last_state: State | None = None  # of the track before
        self._rate, self._fastest_turn = ZERO, 0.0
        self._ticked_ns = self._reviewed_ns = 0
        self._stood_ns = -math.inf  # when it was last still

    @property
    def clock_offset_s(self) -> float:
        state = self._newest_state
        return _limited(state.x.item(CLOCK)) if state else 0.0

    @property
    def published_offset_s(self) -> float:
        if (state := self._newest_state) is None:
            return 0.0
        return _limited(state.x.item(CLOCK) - weighed_clock(state, self.model.tuning).withheld)

    @property
    def offset_doubt_s(self) -> float:
        state = self._newest_state
        return math.sqrt(max(weighed_clock(state, self.model.tuning).error, 0.0)) if state else 0.0

    @property
    def _newest_state(self) -> State | None:
        return self.tracker.state if self.tracker else self._last_state

    @property
    def yaw_doubt(self) -> float:
        return self._mounting.yaw_doubt if self._mounting else 0.0

    def knows_heading(self) -> bool:
        tracker = self.tracker
        variance = tracker.locate(tracker.stamp_ns).covariance.item(8, 8) if tracker else math.inf
        return variance + self.yaw_doubt < HEADING_KNOWN_SIGMA**2

    def add(self, sample: Imu) -> None:
        stamp_ns, acceleration, rate, _, _ = sample
        assert acceleration
        rate = self._rate = rate or self._rate
        if turn := self.stated.imu_rotation:
            acceleration, rate = rotate(turn, acceleration), rotate(turn, rate)
        if self.tracker and self.integral and stamp_ns - self.integral.stamps[-1] > IMU_GAP_NS:
            self._cross_dropout(stamp_ns, rate)
        self._integrate(stamp_ns, acceleration, rate)

    def tick(self, sample: Imu) -> None:
        """Work out what the IMU has felt. `constrain` follows, if it has felt anything."""
        assert self.integral
        stamp_ns, since_ns = sample.stamp_ns, max(self._ticked_ns, self.integral.stamps[0])
        self._ticked_ns, self._witnesses.imu_yaw, self.mean = stamp_ns, None, ImuMean()
        if sample.orientation and not self._inspection.tilt_is_wrong:
            to_base = inverse(self.stated.imu_rotation or IDENTITY)
            self._witnesses.imu_yaw = yaw_of(multiply(sample.orientation, to_base))
        if since_ns < stamp_ns:
            self.mean = self.integral.between(since_ns, stamp_ns).means()
            self._fastest_turn = max(self._fastest_turn, math.hypot(*self.mean.rate))

    def constrain(self, constraints: Sequence[Constraint]) -> Sequence[bool | None]:
        """Apply what the vehicle cannot do. Gives whether each was used, if it applied."""
        tracker, economy, stamp_ns = self.tracker, self._economy, self._ticked_ns
        if tracker is None:
            return [None] * len(constraints)
        self._extras = self._extras.holding(self._unwitnessed())
        last = tracker.history.steps[-1]
        if economy.postpones(stamp_ns, constraints, last, self._witnesses):
            return [None] * len(constraints)
        mean = self._mean_for_step(all(each.can_wait(tracker.state) for each in constraints))
        step = tracker.constrain(stamp_ns, [*constraints, *economy.owed()], mean, self._extras)
        economy.note(step)
        if step.bank[0].state.is_still:
            self._stood_ns = stamp_ns
        if step.constraint_nis and self._mounting:
            self._mounting.note(step.constraint_nis > self.settings.gate**2)
        return step.constraints_used[: len(constraints)]

    def review(self) -> None:
        """After each tick: whether the heading or the mounting calls for a new start."""
        if self.tracker and (cause := self._heading_cause() or self._slow_cause()):
            self._report(cause)

    def apply(self, pending: Pending) -> Judgement | None:
        measurement, alone, seed = pending.measurement, pending.on_gps_alone, pending.seed
        if self.tracker and isinstance(measurement, PositionMeasurement):
            if seed and (cause := self._cause_in(seed, pending.due_ns)):
                if alone and alone.used:
                    self._report(cause, Place(pending.due_ns, seed))
                return None
        elif isinstance(measurement, OwnVelocity) and self._lacks_speed(measurement, pending):
            self._report(Cause.SPEED_MEASURED)
            return None
        is_routine = alone and alone.used and self.tracker and not self.tracker.gate.is_rejecting
        if is_routine and self._economy.skips(pending.source.name, pending.due_ns):
            return None
        judgement, source = super().apply(pending), pending.source
        if judgement and isinstance(source, Odometry) and self._mounting:
            # Odometry that has agreed through a change of speed has gone wrong by itself.
            self._mounting.note(not (judgement.agrees or source.is_proven))
        if judgement and judgement.moved and self._is_unproven():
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
            known = known.carried([self.model.predict(s, since)[0] for s in known.motion], stamp_ns)
        elif not self._can_level(stamp_ns):
            return known
        moment = Moment(
            stamp_ns,
            self._imu_mean(stamp_ns, most_ns),
            self._mounting_doubt(),
            self._witnesses,
            self._is_overruled,
            self.is_on_wheels,
            has_failed=self.fallback.failures > 0,
        )
        if found := inertial_start.first_states(known, moment, self.model.tuning):
            self._begin(*found, stamp_ns, known)
        return known._replace(motion=())

    def added_to(self, known: Known) -> Known:
        if (tracker := self.tracker) is None:
            return known
        bank = unfolded(tracker.bank) if tracker.history.steps[-1].is_folded else tracker.bank
        if turn := self._revision:
            alike = [each for each in bank if share_a_mounting([bank[0], each])]
            bank = [each._replace(state=remounted(each.state, turn)) for each in alike]
        if len(bank) == 1 and self._mounting and self._mounting.has_travelled(bank[0].state):
            bank = [bank[0]._replace(state=with_mounting_doubted(bank[0].state, LINEAR_WITHIN))]
        known = known._replace(fastest_turn=max(known.fastest_turn, self._fastest_turn))
        rate, _ = yaw_rate(tracker.state, self.mean.rate)
        is_carried = self._witnesses.is_carried
        known = inertial_start.with_track(
            known, bank, tracker.stamp_ns, self._frame, rate, self._is_at_rest(rate), is_carried
        )
        return inertial_start.with_calibration(known, bank, self.is_on_wheels)

    def stop(self) -> None:
        self._last_state, self._revision = self._newest_state, None
        super().stop()

    def _can_level(self, stamp_ns: int) -> bool:
        """Whether the samples show gravity. If the first hold a blow, a longer mean is needed."""
        assert self.integral
        (least_ns, most_ns), span_ns = _LEVELLING_NS, stamp_ns - self.integral.stamps[0]
        if not least_ns <= span_ns < most_ns:
            return span_ns >= most_ns
        mean = self._imu_mean(stamp_ns, most_ns)
        return math.dist(mean.force, mean.late_force) < _UNSTEADY_FORCE

    def _begin(self, states: list[State], frame: Frame, stamp_ns: int, known: Known) -> None:
        # A remembered place waits for the fixes' word, unless it was in use or none can come.
        is_trusted = frame is Frame.UNCONFIRMED and (self.is_placed or not self.settings.gps)
        self._open(states, stamp_ns, frame is Frame.MAP or is_trusted)
        assert self.tracker
        self._frame, self._extras, self._learnt = frame, states[0].extras, known.aiding
        self._economy, place = Economy(stamp_ns), None if known.motion else known.place
        self._guessed_ns = range(place.stamp_ns + 1, stamp_ns + 1) if place else range(0)
        self._yaw_variance, challenge = math.inf, self._witnesses.challenge()
        self._challenge, self._is_overruled = challenge.challenge if challenge else None, False
        if self._mounting:
            is_guessed = not share_a_mounting(self.tracker.bank)
            self._mounting.start(is_guessed, self._witnesses.hears(Shows.OWN_MOTION))

    def _event(self, due_ns: int, measurement: Measurement, offset_s: float) -> Event | None:
        shows = measurement.shows
        if not self.is_placed and shows is not Shows.OWN_MOTION:
            if shows is not Shows.OTHER or measurement.blocks:
                return None
        elif shows is Shows.HEADING and self._is_searching():
            return None  # the next tick starts from it, with its rivals
        self._extras = self._extras.including(measurement.blocks, self._learnt)
        imu, extras = self._imu_mean(due_ns, measurement.span_ns), self._extras
        if self.is_on_wheels and shows is Shows.OWN_MOTION:
            # No push is felt, so a larger scale would always seem to explain a change of speed.
            unshown = [b for b in extras.blocks if b.witnesses and shows not in b.witnesses]
            extras = extras.holding([*extras.held.tolist(), *extras.indices(unshown)])
        return Event(due_ns, measurement, imu, offset_s, extras=extras)

    def _unwitnessed(self) -> list[int]:
        """The states that no independent sensor observes at present."""
        witnesses = self._witnesses
        # Samples made of odometry agree with odometry whatever their errors are.
        is_alone = self.is_on_wheels and not witnesses.any_agree((Shows.PLACE, Shows.HEADING))
        return _SENSOR_ERRORS * is_alone + self._extras.indices(
            block
            for block in self._extras.blocks
            if block.witnesses and not witnesses.any_agree(block.witnesses, but=block.owner)
        )

    def _cause_in(self, seed: State, due_ns: int) -> Cause | None:
        """Why a fix is to be started from, rather than applied."""
        assert self.tracker
        if self._frame is not Frame.MAP or due_ns in self._guessed_ns:
            return Cause.PLACE_FOUND
        # Switched on in motion, a wheeled vehicle does best to start again from its course.
        bank = self.tracker.bank
        is_blind = len(bank) > 2 and not has_speed(bank[0].state) and share_a_mounting(bank)
        if is_blind and self.model.tuning.wheeled and course(seed) and self._is_searching():
            return Cause.COURSE_SEEN
        return None

    def _mean_for_step(self, is_routine: bool) -> ImuMean:
        """It stands for the postponed ticks too. In motion, the rate must be the newest."""
        assert self.tracker
        span_ns = self._ticked_ns - self._economy.stepped_ns
        if not (is_routine and self._economy.has_postponed):
            return self.mean
        if self.tracker.state.is_still:
            return self._imu_mean(self._ticked_ns, span_ns)
        return self.mean._replace(dt=span_ns / SECOND)

    def _lacks_speed(self, odometry: OwnVelocity, pending: Pending) -> bool:
        """With a velocity so loose, a wrong heading could bend it to fit the odometry."""
        if pending.on_trial or not self.tracker or self._witnesses.is_carried:
            return False
        is_loose = ground_speed(self.tracker.state)[1] > 2 * own_speed_sigma(odometry.velocity[0])
        return is_loose and odometry.shows is Shows.OWN_MOTION and self._is_searching()

    def _heading_cause(self) -> Cause | None:
        assert self.tracker
        witnesses, bank = self._witnesses, self.tracker.bank
        variance, before = bank[0].state.P.item(YAW, YAW), self._yaw_variance
        self._yaw_variance = variance
        if self.is_placed and len(bank) == 1 and variance - before > _HEADING_SHAKEN_SIGMA**2:
            return Cause.HEADING_SHAKEN
        if not self.is_placed or witnesses.heard_ns(Shows.HEADING) == -math.inf:
            return None
        if self._is_searching():
            return Cause.HEADING_MEASURED if witnesses.heading() else None
        other = witnesses.challenge()
        if other and self._overrules(other):
            self._is_overruled = True
            self._patience_ns = max(2 * self._patience_ns, _LEAST_PATIENCE_NS)
            return Cause.HEADING_MEASURED
        if (challenge := other.challenge if other else None) != self._challenge:
            self._challenge = challenge
            if other or any(each.state.handicap == CHALLENGER_HANDICAP for each in bank):
                return Cause.HEADING_DISPUTED
        return None

    def _overrules(self, other: HeadingMeasurement) -> bool:
        """Whether nothing but an earlier word speaks against it: no motion, and no other sensor."""
        assert self.tracker and other.challenge is not None
        has_lasted = other.overrules and other.stamp_ns - other.challenge >= self._patience_ns
        is_denied = self.tracker.state.is_rival or self._witnesses.agreeing(Shows.HEADING)
        return has_lasted and self._is_unproven() and not is_denied

    def _slow_cause(self) -> Cause | None:
        assert self.tracker
        state, is_sole, mounting = self.tracker.state, len(self.tracker.bank) == 1, self._mounting
        if self._ticked_ns - self._reviewed_ns < SECOND:
            return None
        self._reviewed_ns = self._ticked_ns
        if mounting and mounting.has_just_failed() and self._mounting_doubt() is MountingDoubt.ANY:
            return Cause.MOUNTING_MISFITS
        if is_sole and self.is_placed and state.P.item(YAW, YAW) > _HEADING_LOST_SIGMA**2:
            return Cause.HEADING_LOST
        if is_sole and mounting and mounting.has_travelled(state):
            return Cause.MOUNTING_MOVED
        if is_sole and mounting and mounting.has_reversed_oddly(state):
            return Cause.REVERSED_ODDLY
        if is_sole and mounting:
            warn_of_limits(state, self._notices)
        if mounting and share_a_mounting(self.tracker.bank) and not self._is_searching():
            self._revision = mounting.review(state, is_signed=self._witnesses.is_carried)
        elif differ_only_in_front(self.tracker.bank) and not self._witnesses.is_carried:
            self._revision = IDENTITY  # the best goes on alone, and its front is weighed
        return Cause.MOUNTING_REVISED if self._revision else None

    def _cross_dropout(self, end_ns: int, rate: Vector) -> None:
        assert self.tracker and self.integral
        tracker, stamps, witnesses = self.tracker, self.integral.stamps, self._witnesses
        start_ns = stamps[-1]
        if len(stamps) < 3 or start_ns - stamps[-3] > IMU_GAP_NS:
            return  # not a dropout, but an IMU too slow to use
        before = self._imu_mean(start_ns, Measurement.span_ns)
        has_stood = tracker.state.is_still and witnesses.motion_ns < start_ns - SECOND
        is_parked = has_stood and math.dist(rate, before.rate) < _PARKED_RATE
        dropout = Dropout((end_ns - start_ns) / SECOND, self._fastest_turn, is_parked)
        if dropout.seconds <= LONGEST_BRIDGE_S:
            bridge(tracker.history, self.integral, dropout, before, end_ns, rate)
            self._ticked_ns = stamps[-1]

    def _is_at_rest(self, rate: float) -> bool:
        """A knock ends a standstill for a few seconds, though the vehicle has gone nowhere."""
        assert self.tracker
        state, witnesses = self.tracker.state, self._witnesses
        has_stood = witnesses.is_carried or self._ticked_ns - self._stood_ns < _KNOCK_NS
        is_slow = ground_speed(state)[0] < _PARKED_SPEED and abs(rate) < _PARKED_RATE
        return state.is_still or (
            has_stood and is_slow and witnesses.motion_ns < self._ticked_ns - SECOND
        )

    def _is_unproven(self) -> bool:
        """Whether its heading was given, and motion has yet to bear it out."""
        bank = self.tracker.bank if self.tracker else ()
        return any(each.state.handicap < CHALLENGER_HANDICAP for each in bank)

    def _is_searching(self) -> bool:
        """Whether its hypotheses are guesses at the heading, none of which was given."""
        tracker = self.tracker
        if not (tracker and self.is_placed and len(tracker.bank) > 1):
            return False
        variance = tracker.locate(tracker.stamp_ns).covariance.item(8, 8)
        return variance > HEADING_KNOWN_SIGMA**2 and not any(h.state.is_rival for h in tracker.bank)

    def _mounting_check(self) -> MountingCheck | None:
        if self.is_on_wheels:
            return None
        return MountingCheck(self.stated.imu_rotation, self._inspection, self._notices)

    def _mounting_doubt(self) -> MountingDoubt:
        """With nothing to tie them to the motion, the base's axes are whatever was said."""
        has_odometry = self._witnesses.heard_ns(Shows.OWN_MOTION) > -math.inf
        if self._mounting and (self.model.tuning.wheeled or has_odometry):
            return self._mounting.doubt()
        return MountingDoubt.NONE

    def _imu_mean(self, stamp_ns: int, span_ns: int) -> ImuMean:
        assert self.integral
        since_ns = max(self.integral.stamps[0], stamp_ns - span_ns)
        return self.integral.between(since_ns, stamp_ns).means()

    def _explain_failure(self) -> str:
        if self._mounting is None:
            return "the wheels stand in for it, so check their yaw rate"
        self._mounting.suspect()
        if self._inspection.typical_rate > _RATE_LIKE_DEGREES:
            self._inspection.blame_degrees()
        return (
            "check the gyro's sign, gyro_unit, imu_rotation, vehicle and clock_offset, or run "
            "kf_fusion check"
        )


def _limited(offset_s: float) -> float:
    return max(-MAX_CLOCK_OFFSET_S, min(offset_s, MAX_CLOCK_OFFSET_S))
