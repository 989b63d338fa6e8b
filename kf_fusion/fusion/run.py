"""One unbroken run of fusion: everything that a reset forgets.

Readings come here sound, and placed on the IMU's clock.
"""

import math
from functools import partial

from kf_fusion.fusion.context import TICK_NS, Context
from kf_fusion.fusion.gps_input import GpsInput
from kf_fusion.fusion.gps_runner import GpsRunner
from kf_fusion.fusion.imu_runner import Answer, ImuRunner, Request, Rival
from kf_fusion.fusion.imu_survey import Acceleration, ImuSurvey
from kf_fusion.fusion.inertial_runner import InertialRunner, is_upright
from kf_fusion.fusion.navigation_runner import NavigationRunner
from kf_fusion.fusion.outcomes import Outcomes
from kf_fusion.fusion.readings import SECOND, Fix, Imu, Position, Velocity, WheelSpeed
from kf_fusion.fusion.registry import REGISTRY, Filters
from kf_fusion.fusion.timeline import Event
from kf_fusion.fusion.tracker import Judgement, Tracker
from kf_fusion.fusion.view import View
from kf_fusion.fusion.wheel_input import WheelBatch, WheelInput
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.measurements import HeadingFix, PositionFix
from kf_fusion.models.rotations import IDENTITY, ZERO, Vector, levelling, rotate, to_rpy

_WAIT_FOR_IMU_NS = 5 * SECOND


class Run:
    def __init__(self, context: Context, gps_input: GpsInput) -> None:
        self.gps_input = gps_input
        self.model_name = context.settings.model
        self.outcomes = Outcomes(context)
        self.imu: ImuRunner | None = None
        self._context = context
        self.gps = GpsRunner(self._filters().gps, context)
        self._survey = ImuSurvey(context.settings, context.notices)
        self._early: list[Imu] = []  # until the survey says what to do with them
        self._plan: tuple[object, ...] = ()
        self._first_fix_ns: int | None = None
        self._next_tick_ns = -math.inf
        self._wheels = WheelInput()

    @property
    def clock_offset_s(self) -> float:
        return self.imu.clock_offset_s if self.imu and self.imu.referee.favours_imu else 0.0

    @property
    def clock_offset_ns(self) -> int:
        return round(self.clock_offset_s * SECOND)

    def add_imu(self, sample: Imu) -> None:
        if self.imu:
            self.imu.add(sample)
        elif not self._plan:
            self._early.append(sample)
            self._look(sample)
            return
        if sample.stamp_ns >= self._next_tick_ns:
            self._next_tick_ns = sample.stamp_ns + TICK_NS
            if self.imu:
                self.imu.tick(sample)
            self._look(sample)

    def add_fix(self, reading: Fix | Position, stamp_ns: int) -> None:
        fix = self.gps_input.position(reading, stamp_ns)
        if fix is None:
            self.outcomes.enter("gps", 1, used=False)
            return
        if self.gps_input.relocated:
            self._context.count_reset("the fixes have moved kilometres away, and stayed there")
            self.stop_filters()
        self._first_fix_ns = self._first_fix_ns or stamp_ns
        if stamp_ns - self._first_fix_ns > _WAIT_FOR_IMU_NS:
            self.stop_awaiting_imu()
        alone = self.gps.add_fix(stamp_ns, fix)
        if alone is None or alone.height_used:
            self.gps_input.believe_height(reading, fix)
        answer = partial(self._close_fix, stamp_ns, fix, self.gps_input.sigma, alone)
        if self.imu and self.gps.tracker:
            self.imu.submit(
                Request(stamp_ns, fix, answer, rival=Rival(alone, self.gps.tracker.state))
            )
        else:
            answer(None)

    def add_velocity(self, reading: Velocity, stamp_ns: int) -> None:
        fix, rows = self.gps_input.velocity(reading)
        alone = self.gps.add_velocity(Event(stamp_ns, fix, rows=rows))
        answer = partial(self._close_aid, "gps_velocity", 1, alone)
        if self.imu:
            self.imu.submit(Request(stamp_ns, fix, answer, rows))
        else:
            answer(None)

    def add_wheel(self, reading: WheelSpeed) -> None:
        if isinstance(self.imu, InertialRunner):
            self._submit_wheels(self._wheels.add(reading, self._context.settings.wheel_speed_sigma))
        elif not self._plan and self.model_name in ("auto", "inertial"):
            self.outcomes.enter("wheel", 1, used=None)
        else:
            self._context.tallies["wheel"].dropped["needs the inertial model"] += 1

    def view(self, stamp_ns: int, imu_leads: bool) -> tuple[Tracker, View] | None:
        """Where the estimate for an instant comes from, if there is one yet."""
        datum, imu = self.gps_input.datum, self.imu
        height = self.gps_input.height if self.gps.model.dimensions < 3 else None
        antenna = self._context.mounting.antenna_position
        if imu_leads and imu and imu.tracker and imu.referee.favours_imu:
            arm = ZERO if antenna == imu.model.antenna_position else antenna
            return imu.tracker, View(stamp_ns, stamp_ns, datum, height, imu.attitude(), arm)
        if self.gps.tracker:
            gps_ns = stamp_ns - self.clock_offset_ns
            return self.gps.tracker, View(stamp_ns, gps_ns, datum, height, None, antenna)
        return None

    def stop_awaiting_imu(self) -> None:
        if self.model_name == "auto":
            self._choose("nav_2d", "no IMU has been heard")

    def set_pose(self, stamp_ns: int, fix: PositionFix, heading: HeadingFix | None) -> None:
        """Move to the pose, and keep the velocity."""
        state, d = self.gps.model.start(fix), self.gps.model.dimensions
        if self.gps.tracker:
            speed = slice(d, 2 * d)
            state.x[speed] = self.gps.tracker.state.x[speed]
            state.P[speed, speed] = self.gps.tracker.state.P[speed, speed]
        self.gps.stop()
        self.gps.start(state, stamp_ns)
        if self.imu:
            self.imu.set_pose(state, stamp_ns, heading)

    def retune(self) -> None:
        """Take up changed noise settings, keeping the state."""
        self.gps_input.settings = self._context.settings
        filters = self._filters()
        self.gps.change_model(filters.gps)
        if self.imu and filters.imu:
            self.imu.model = filters.imu
            if self.imu.tracker:
                self.imu.tracker.timeline.model = filters.imu

    def remount(self) -> None:
        if self._plan:
            self._start_imu()

    def stop_filters(self) -> None:
        self.gps.stop()
        if self.imu:
            self.imu.abandon_waiting()
            self.imu.stop()

    def finish(self) -> None:
        self._submit_wheels(self._wheels.take(self._context.settings.wheel_speed_sigma))
        if self.imu:
            self.imu.abandon_waiting()

    def _filters(self) -> Filters:
        # Until auto has chosen, the fallback of the inertial model keeps all three axes.
        name = "inertial" if self.model_name == "auto" else self.model_name
        return REGISTRY[name](self._context.settings, self._context.mounting)

    def _look(self, sample: Imu) -> None:
        survey = self._survey
        if not survey.add(sample, self._context.tallies["imu"].received):
            return
        plan = (survey.acceleration, survey.has_gyro)
        if plan != self._plan:
            self._plan = plan
            self._start_imu()
            early, self._early = self._early, []
            for held in early if self.imu else ():
                self.add_imu(held)

    def _start_imu(self) -> None:
        context, survey = self._context, self._survey
        in_body = context.settings.accel_frame == "body"
        feels_gravity = in_body and survey.acceleration is Acceleration.WITH_GRAVITY
        lack = "gravity, in m/s^2 and its own axes" if not feels_gravity else "a gyro in rad/s"
        is_raw = feels_gravity and survey.has_gyro
        if context.settings.model == "auto":
            if is_raw:
                self._choose("inertial", "the IMU has a gyro and feels gravity")
            else:
                self._choose("nav_2d", f"the IMU lacks {lack}")
        if self.imu:
            self.finish()
            self.imu.stop()
        self.imu = None
        context.notices.clear("imu_unfit")
        model = self._filters().imu
        if model is None:
            return
        if not isinstance(model, Inertial):
            if survey.acceleration is not Acceleration.UNUSABLE:
                self.imu = NavigationRunner(model, context, survey)
        elif is_raw:
            self.imu = InertialRunner(model, context, survey)
            self._check_upright()
        else:
            context.notices.warn(
                "imu_unfit",
                f"the inertial model needs an IMU with {lack}, so the filter runs on GPS alone: "
                "use the driver's raw topic, or set model: auto",
            )

    def _choose(self, name: str, why: str) -> None:
        if name != self.model_name:
            self.model_name = name
            self._context.notices.announce("model_choice", f"model auto chose {name}: {why}")
            self.gps.change_model(self._filters().gps)

    def _check_upright(self) -> None:
        given, up = self._context.mounting.imu_rotation, self._survey.up
        if is_upright(rotate(given or IDENTITY, up)):
            self._context.notices.clear("imu_mounting")
            return
        roll, pitch, _ = (round(math.degrees(angle)) for angle in to_rpy(levelling(up)))
        self._context.notices.warn(
            "imu_mounting",
            f"gravity shows the IMU at roll {roll}, pitch {pitch} degrees"
            f"{', unlike the mounting given' if given else ''}. Position is unaffected, but "
            f"orientation is not the base's: publish the mounting in TF, or set "
            f"imu_rotation: [{roll}, {pitch}, YAW]",
        )

    def _submit_wheels(self, batch: WheelBatch | None) -> None:
        if batch and self.imu:
            answer = partial(self._close_aid, "wheel", batch.readings, None)
            self.imu.submit(Request(batch.stamp_ns, batch.fix, answer))

    def _close_aid(self, name: str, count: int, alone: bool | None, result: Answer) -> None:
        """The verdict that counts is that of the filter being published."""
        if result is not None and self.imu and self.imu.is_in_charge:
            alone = bool(result)
        self.outcomes.enter(name, count, alone)

    def _close_fix(
        self,
        stamp_ns: int,
        fix: PositionFix,
        sigma: Vector,
        alone: Judgement | None,
        result: Answer,
    ) -> None:
        if isinstance(result, Judgement) and self.imu and self.imu.is_in_charge:
            alone = result
        stamp_ns += self.clock_offset_ns
        self.outcomes.enter_fix(stamp_ns, fix.z, sigma, alone)
