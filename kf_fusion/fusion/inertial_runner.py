"""Running the inertial model: its regular steps, and the searches for heading and mounting."""

import math
from dataclasses import replace

from kf_fusion.fusion.compass import SIGMA as COMPASS_SIGMA
from kf_fusion.fusion.compass import Compass
from kf_fusion.fusion.context import MAX_CLOCK_OFFSET_S, Context
from kf_fusion.fusion.imu_runner import Answer, ImuRunner, Request
from kf_fusion.fusion.imu_survey import ImuSurvey
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.stillness import Creep, Quiet
from kf_fusion.fusion.timeline import Event
from kf_fusion.fusion.view import HEADING_KNOWN_SIGMA
from kf_fusion.models.inertial.layout import CLOCK, MOUNTING, YAW
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.start import MountingDoubt, hypotheses
from kf_fusion.models.measurements import HeadingFix, PositionFix, Tick, WheelFix
from kf_fusion.models.model import Stance, State
from kf_fusion.models.motion import Lately
from kf_fusion.models.rotations import (
    IDENTITY,
    Vector,
    inverse,
    levelling,
    multiply,
    rotate,
    to_rotation_vector,
    to_rpy,
    yaw_of,
)

_START_UNNOTICED_NS = SECOND * 3 // 2  # how long before it is felt a gentle start may have begun
_RECENT_NS = SECOND // 10
_LEVELLING_NS = SECOND // 5, SECOND  # the least and the most that gravity is averaged over
_HEADING_LOST_SIGMA = math.radians(45)
_UPRIGHT_WITHIN = math.radians(40)
_MOUNTING_WORTH_SAYING = math.radians(15)
_WHEELS_TURNING = 0.02  # m/s
_STRAIN_MEMORY, _STRAIN_TO_DOUBT = 20, 0.6  # checks, and the share of them that failed
_RATE_LIKE_DEGREES = 2.0
_BIAS_DOUBT_AFTER_FAILURE = 3.0


class InertialRunner(ImuRunner):
    model: Inertial

    def __init__(self, model: Inertial, context: Context, survey: ImuSurvey) -> None:
        super().__init__(model, context)
        self._survey = survey
        self._compass = Compass(context.settings.imu_orientation == "trust", context.notices)
        self._quiet, self._creep = Quiet(), Creep()
        self._speed_known_until_ns = -math.inf
        self._rate: Vector = (0.0, 0.0, 0.0)
        self._imu_yaw: float | None = None
        self._given_heading: HeadingFix | None = None
        self._learnt: State | None = None  # outlives a gap in the samples
        self._ticked_ns = self._reviewed_ns = 0
        self._has_wheels = False
        self._wheels_turn_until_ns = -math.inf
        self._mounting_in_doubt = False
        self._strain = 0.0

    @property
    def clock_offset_s(self) -> float:
        state = self.tracker.state if self.tracker else self._learnt
        offset = state.x.item(CLOCK) if state else 0.0
        return max(-MAX_CLOCK_OFFSET_S, min(offset, MAX_CLOCK_OFFSET_S))

    def add(self, sample: Imu) -> None:
        stamp_ns, acceleration, rate, _, _ = sample
        assert acceleration
        rate = self._rate = rate or self._rate
        if turn := self._context.mounting.imu_rotation:
            acceleration, rate = rotate(turn, acceleration), rotate(turn, rate)
        self._integrate(stamp_ns, acceleration, rate)

    def tick(self, sample: Imu) -> None:
        assert self._integral
        stamp_ns = sample.stamp_ns
        since_ns = max(self._ticked_ns, self._integral.stamps[0])
        self._ticked_ns = stamp_ns
        self._imu_yaw = None
        if sample.orientation and not self._survey.tilt_is_wrong:
            back = inverse(self._context.mounting.imu_rotation or IDENTITY)
            self._imu_yaw = yaw_of(multiply(sample.orientation, back))
        if since_ns < stamp_ns:
            self._step(stamp_ns, self._integral.between(since_ns, stamp_ns).means())
        if self.tracker and stamp_ns - self._reviewed_ns >= SECOND:
            self._reviewed_ns = stamp_ns
            self._review(stamp_ns)
        super().tick(sample)

    def submit(self, request: Request) -> None:
        if isinstance(request.measurement, WheelFix):
            forward, sideways, _ = request.measurement
            if math.hypot(forward, sideways) > _WHEELS_TURNING:
                self._wheels_turn_until_ns = request.stamp_ns + SECOND
            if not self._has_wheels:
                self._has_wheels = True
                if not self.model.tuning.wheeled:  # the mounting has only now begun to matter
                    self._learnt = None
                    self.stop()
        super().submit(request)

    def set_pose(self, seed: State, stamp_ns: int, heading: HeadingFix | None) -> None:
        self._remember()
        self._given_heading = heading
        super().set_pose(seed, stamp_ns, heading)

    def interrupt(self) -> None:
        self._remember()
        super().interrupt()

    def _step(self, stamp_ns: int, lately: Lately) -> None:
        """Apply what the vehicle cannot do: slide, or move while it stands."""
        quiet = self._quiet.holds(lately) and stamp_ns > self._wheels_turn_until_ns
        if not quiet or stamp_ns < self._speed_known_until_ns:
            self._creep.forget()
        if self.tracker is None:
            return
        timeline, creep = self.tracker.timeline, self._creep
        event = Event(
            stamp_ns, Tick(quiet and not creep.distance, creep.fixes_stay(stamp_ns)), lately
        )
        if self.tracker.state.stance is Stance.STILL:
            if creep.distance:
                event = event._replace(widening=(creep.distance**2,) * 3 + (creep.speed**2,) * 3)
            elif not quiet:
                timeline.revise(stamp_ns - _START_UNNOTICED_NS, _not_quiet)
        timeline.append(event)
        if strain := timeline.steps[-1].strain:
            self._note_strain(strain > self._context.settings.gate**2)

    def _remember(self) -> None:
        if self.tracker and len(self.tracker.bank) == 1:
            self._learnt = self.tracker.state

    def _apply(self, request: Request, due_ns: int, offset_s: float) -> Answer:
        result = super()._apply(request, due_ns, offset_s)
        if isinstance(request.measurement, WheelFix) and result is not None:
            self._note_strain(not result)
        if isinstance(request.measurement, PositionFix):
            if request.rival and (request.rival.judgement is None or request.rival.judgement.used):
                self._creep.add(due_ns, request.measurement, self._context.settings.gps_wander_time)
        elif result:
            self._speed_known_until_ns = due_ns + 2 * SECOND
        return result

    def _note_strain(self, failed: bool) -> None:
        self._strain += (failed - self._strain) / _STRAIN_MEMORY

    def _review(self, stamp_ns: int) -> None:
        """The slower checks: on the compass, a lost heading and the mounting."""
        assert self.tracker
        state, is_alone = self.tracker.state, len(self.tracker.bank) == 1
        yaw_sigma = math.sqrt(state.P.item(YAW, YAW))
        if self._imu_yaw is not None and is_alone and yaw_sigma < HEADING_KNOWN_SIGMA:
            self._compass.compare(self._imu_yaw, yaw_of(state.attitude), yaw_sigma)
        heading = self._compass.heading(self._imu_yaw)
        if heading and (self._compass.is_trusted or yaw_sigma > COMPASS_SIGMA):
            self.tracker.offer(Event(stamp_ns, heading), self._context.settings.gate)

        if self._strain > _STRAIN_TO_DOUBT and not self._mounting_in_doubt:
            self._mounting_in_doubt = True
            self._learnt = None
            self.stop()
        elif is_alone and yaw_sigma > _HEADING_LOST_SIGMA:
            self._remember()
            self.stop()
            self._start(state, stamp_ns)
        elif is_alone:
            self._report_mounting(state)

    def _report_mounting(self, state: State) -> None:
        is_sure = state.P.diagonal()[MOUNTING].max() < (_MOUNTING_WORTH_SAYING / 5) ** 2
        if is_sure and math.hypot(*to_rotation_vector(state.mounting)) > _MOUNTING_WORTH_SAYING:
            given = self._context.mounting.imu_rotation or IDENTITY
            roll, pitch, _ = to_rpy(levelling(self._survey.up))
            whole = (roll, pitch, yaw_of(multiply(state.mounting, given)))
            degrees = [round(math.degrees(angle)) for angle in whole]
            self._context.notices.warn(
                "imu_mounting_found",
                "the vehicle's motion shows how the IMU is mounted, to a few degrees: publish "
                f"that in TF, or set imu_rotation: {degrees}",
            )

    def _mounting_doubt(self) -> MountingDoubt:
        if not (self.model.tuning.wheeled or self._has_wheels):
            return MountingDoubt.NONE
        up = rotate(self._context.mounting.imu_rotation or IDENTITY, self._survey.up)
        is_unknown = self._mounting_in_doubt or not is_upright(up)
        return MountingDoubt.ANY if is_unknown else MountingDoubt.SLIGHT

    def _first_states(self, seed: State, stamp_ns: int) -> list[State]:
        assert self._integral
        least_ns, most_ns = _LEVELLING_NS
        since_ns = max(self._integral.stamps[0], stamp_ns - most_ns)
        if stamp_ns - since_ns < least_ns:
            return []
        heading = self._given_heading or self._compass.heading(self._imu_yaw)
        self._given_heading, self._strain = None, 0.0
        lately = self._integral.between(since_ns, stamp_ns).means()
        tuning = self.model.tuning
        if self.referee.failures:  # perhaps the biases are larger than was said
            tuning = replace(
                tuning,
                accel_bias_sigma=tuning.accel_bias_sigma * _BIAS_DOUBT_AFTER_FAILURE,
                gyro_bias_sigma=tuning.gyro_bias_sigma * _BIAS_DOUBT_AFTER_FAILURE,
            )
        return hypotheses(seed, lately, tuning, heading, self._learnt, self._mounting_doubt())

    def _lately(self, stamp_ns: int) -> Lately:
        assert self._integral
        since_ns = max(self._integral.stamps[0], stamp_ns - _RECENT_NS)
        return self._integral.between(since_ns, stamp_ns).means()

    def _explain_failure(self) -> str:
        self._learnt = None
        self._mounting_in_doubt |= self._context.mounting.imu_rotation is None
        if self._survey.typical_rate > _RATE_LIKE_DEGREES:
            self._survey.blame_degrees()
        if self._compass.is_trusted and self._imu_yaw is not None:
            self._compass.refute("conflicts with")
        return "check gyro_unit, imu_rotation, vehicle and clock_offset, or run kf_fusion check"


def _not_quiet(event: Event) -> Event:
    return event._replace(content=Tick(quiet=False)) if isinstance(event.content, Tick) else event


def is_upright(up: Vector) -> bool:
    return math.atan2(math.hypot(up[0], up[1]), up[2]) < _UPRIGHT_WITHIN
