"""One unbroken run of fusion: everything that a reset forgets.

Readings come here sound, and placed on the IMU's clock.
"""

import math
from functools import partial

from kf_fusion.fusion.context import Context
from kf_fusion.fusion.estimate import FixOutcome
from kf_fusion.fusion.gps_input import GpsInput
from kf_fusion.fusion.gps_runner import GpsRunner
from kf_fusion.fusion.imu_runner import ImuRunner, Request, Rival
from kf_fusion.fusion.imu_survey import Acceleration, ImuSurvey
from kf_fusion.fusion.inertial_runner import InertialRunner, is_upright
from kf_fusion.fusion.navigation_runner import NavigationRunner
from kf_fusion.fusion.readings import SECOND, Fix, Imu, Position, Velocity, WheelSpeed
from kf_fusion.fusion.registry import REGISTRY, Filters
from kf_fusion.fusion.timeline import Event
from kf_fusion.fusion.tracker import Judgement, Tracker
from kf_fusion.fusion.view import View
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.measurements import HeadingFix, PositionFix, WheelFix
from kf_fusion.models.rotations import IDENTITY, Vector, levelling, rotate, to_rpy

TICK_NS = SECOND * 19 // 100  # just under a fifth, so that jitter does not skip a sample
_WAIT_FOR_IMU_NS = 5 * SECOND
_NIS_MEMORY = 30  # fixes


class Run:
    def __init__(self, context: Context, gps_input: GpsInput) -> None:
        self.gps_input = gps_input
        self.model_name = context.settings.model
        self.nis: float | None = None
        self.last_fix_ns: int | None = None
        self.imu: ImuRunner | None = None
        self._context = context
        self.gps = GpsRunner(self._filters().gps, context)
        self._survey = ImuSurvey(context.settings, context.notices)
        self._early: list[Imu] = []  # until the survey says what to do with them
        self._plan: tuple[object, ...] = ()
        self._first_fix_ns: int | None = None
        self._next_tick_ns = -math.inf
        self._wheels: list[WheelSpeed] = []

    @property
    def clock_offset_s(self) -> float:
        return self.imu.clock_offset_s if self.imu and self.imu.referee.favours_imu else 0.0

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
            self._context.tallies["gps"].dropped["outlier"] += 1
            return
        if self.gps_input.relocated:
            self._context.count_reset("the fixes have moved kilometres away, and stayed there")
            self.stop_filters()
        self._first_fix_ns = self._first_fix_ns or stamp_ns
        if self.model_name == "auto" and stamp_ns - self._first_fix_ns > _WAIT_FOR_IMU_NS:
            self._choose("nav_2d", "no IMU has been heard")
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
        event, gate = Event(stamp_ns, fix, rows=rows), self._context.settings.gate
        alone = self.gps.tracker.offer(event, gate) if self.gps.tracker else None
        answer = partial(self._close_aid, "gps_velocity", 1, alone)
        if self.imu:
            self.imu.submit(Request(stamp_ns, fix, answer, rows))
        else:
            answer(None)

    def add_wheel(self, reading: WheelSpeed) -> None:
        """Readings are averaged over a tick: a faster wheel costs no more, and proves no more."""
        if not isinstance(self.imu, InertialRunner):
            self._context.tallies["wheel"].dropped["needs the inertial model"] += 1
            return
        if self._wheels and abs(reading.stamp_ns - self._wheels[0].stamp_ns) >= TICK_NS:
            self._submit_wheels()
        self._wheels.append(reading)

    def view(self, stamp_ns: int, imu_leads: bool) -> tuple[Tracker, View] | None:
        """Where the estimate for an instant comes from, if there is one yet."""
        datum, imu = self.gps_input.datum, self.imu
        height = self.gps_input.height if self.gps.model.dimensions < 3 else None
        if imu_leads and imu and imu.tracker and imu.referee.favours_imu:
            return imu.tracker, View(stamp_ns, stamp_ns, datum, height, imu.attitude())
        if self.gps.tracker:
            gps_ns = stamp_ns - round(self.clock_offset_s * SECOND)
            return self.gps.tracker, View(stamp_ns, gps_ns, datum, height, None)
        return None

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
        if self._wheels:
            self._submit_wheels()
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

    def _submit_wheels(self) -> None:
        readings, self._wheels = self._wheels, []
        stamps, speeds, variances, sideways = zip(*readings, strict=True)
        count, claimed = len(readings), variances[-1] or 0.0
        variance = max(self._context.settings.wheel_speed_sigma**2, claimed if claimed < 1e6 else 0)
        fix = WheelFix(sum(speeds) / count, sum(sideways) / count, variance)
        assert self.imu
        answer = partial(self._close_aid, "wheel", count, None)
        self.imu.submit(Request(sum(stamps) // count, fix, answer))

    def _close_aid(
        self, name: str, count: int, alone: bool | None, result: Judgement | bool | None
    ) -> None:
        is_imu_verdict = result is not None and self.imu and self.imu.is_in_charge
        used, tally = result if is_imu_verdict else alone, self._context.tallies[name]
        if used:
            tally.used += count
        else:
            tally.dropped["no filter ready for it" if used is None else "outlier"] += count

    def _close_fix(
        self,
        stamp_ns: int,
        fix: PositionFix,
        sigma: Vector,
        alone: Judgement | None,
        result: Judgement | bool | None,
    ) -> None:
        """Account for a fix by the verdict of the filter that is being published."""
        context = self._context
        is_imu_verdict = isinstance(result, Judgement) and self.imu and self.imu.is_in_charge
        judgement = result if is_imu_verdict else alone
        if judgement is None or judgement.used:
            context.tallies["gps"].used += 1
            self.last_fix_ns = stamp_ns
        else:
            context.tallies["gps"].dropped["outlier"] += 1
        if judgement is None:
            return
        nis = min(judgement.nis, context.settings.gate**2)
        self.nis = nis if self.nis is None else self.nis + (nis - self.nis) / _NIS_MEMORY
        if judgement.moved:
            context.count_reset(
                f"the fixes stayed {judgement.moved:.1f} m away, so the estimate has moved to them"
            )
        if context.on_fix:
            y, S = judgement.innovation.y, judgement.innovation.S
            context.on_fix(
                FixOutcome(
                    stamp_ns + round(self.clock_offset_s * SECOND),
                    fix.z,
                    sigma,
                    judgement.used,
                    tuple(y.tolist()),
                    tuple((S.diagonal() ** 0.5).tolist()),
                    judgement.nis,
                    judgement.log_likelihood,
                )
            )
