"""What wheels, external odometry and body velocities share: how a speed of the base is judged."""

import cmath
import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.sources.checks.legs import SHARP_FIX_M, Legs
from kf_fusion.fusion.sources.checks.speeds import Misses, Report
from kf_fusion.fusion.sources.measurement import (
    Constraint,
    Doubt,
    Judgement,
    Measurement,
    OwnVelocity,
)
from kf_fusion.fusion.sources.source import Figures, Source, View, figure
from kf_fusion.fusion.timing.clock import Claim
from kf_fusion.models.extras import Block
from kf_fusion.models.inertial.layout import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, YAW
from kf_fusion.models.measurements import PositionFix, Shows
from kf_fusion.models.model import State
from kf_fusion.models.rotations import Vector, yaw_of

MOVING = 0.02  # m/s
BY_FIXES = (Shows.PLACE, Shows.VELOCITY)

_HEALED_SHARE = 0.35  # of the miss that stopped it, under which it agrees again
_PROVING_CHANGE = 0.25  # m/s, that it and the IMU have gone through together
_PATIENCE_S, _PATIENCE_IF_PROVEN_S = 1.0, 30.0  # after which the IMU alone cannot keep it out
_MAY_BE_RIGHT = 0.25  # the chance, of the side that lost a dispute which no third could judge
_MOST_WANDER, _FAR_M = 3.0, 2.0  # sigmas; and more than the way between two fixes
_BENT_TILT, _BENT_YAW = 0.02, 0.3  # rad: what a wrong speed may have done to the filter


class RawMotion(NamedTuple):
    """As the sensor has it, for when no filter knows better."""

    stamp_ns: int
    velocity: Vector
    yaw_rate: float | None


@dataclass
class _Fault:
    """A disagreement with the filter that is not known to have ended."""

    miss: float  # m/s
    was_felt: bool = False  # whether the IMU spoke against it
    is_denied: bool = False  # by the fixes, after the filter had followed it
    is_followed: bool = False  # all the same, for want of anything better


class Odometry(Source):
    """The IMU, other odometry or the fixes can stop it. Only the last two can keep it out."""

    rank: ClassVar[int]  # of two that nothing else can judge, the higher is believed
    claim = Claim.LAST_RESORT
    _scale: Block

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self.raw: RawMotion | None = None
        self._misses, self._legs = Misses(self.settings.wheel_speed_sigma), Legs()
        self._agreed_speeds = (math.inf, -math.inf)  # the least and the most
        self._fault: _Fault | None = None
        self._disputed_m = 0.0  # the way that its word and the filter's differ by, since a fix
        self._must_be_followed = False
        self._owed: Doubt | None = None  # to the filter, at the next tick

    @property
    def is_proven(self) -> bool:
        """Whether it has been through a change of speed with the filter."""
        return self._agreed_speeds[1] - self._agreed_speeds[0] > _PROVING_CHANGE

    def tick(self, view: View) -> Measurement | Constraint | None:
        """Where no third can judge between it and the filter, the covariance spans both."""
        owed, fault, self._owed = self._owed, self._fault, None
        if view.witnesses.agreeing(Shows.PLACE):
            self._disputed_m = 0.0
        elif fault and not owed and view.stamp_ns - self._misses.stamp_ns < SECOND:
            against_it = len(view.witnesses.speeds.peers(self.name, view.stamp_ns)) + fault.was_felt
            apart, before = fault.miss if fault.is_followed else self._misses.mean, self._disputed_m
            self._disputed_m += abs(apart) * view.imu.dt * (against_it < 2)
            if variance := _MAY_BE_RIGHT * (self._disputed_m**2 - before**2):
                return Doubt({0: variance, 1: variance})
        return owed

    def scale(self, view: View) -> tuple[float, float]:
        """Its speed over the true one, with the sigma of that."""
        excess, sigma = figure(view.belief(self._scale.key) or self._scale.prior())
        return 1 + excess, sigma

    def learnt(self, view: View) -> Figures:
        return {"scale": self.scale(view)} if view.belief(self._scale.key) else {}

    def _prepare(self, measured: OwnVelocity, view: View) -> None:
        """Fill in what has been learnt of the source."""
        forward, sideways, _ = measured.velocity
        measured.variance = max(measured.variance, self._misses.noise)
        measured.tolerance, measured.blocks = self._misses.tolerance(forward), (self._scale,)
        if view.state and view.feels_motion:
            way = complex(forward, sideways) * cmath.rect(1, yaw_of(view.state.orientation))
            self._legs.move(measured.stamp_ns, way, math.hypot(*view.imu.rate))
            self._weigh_leg(forward, view)

    def _weigh_leg(self, forward: float, view: View) -> None:
        seen, legs, arm_m = (
            view.witnesses.fix,
            self._legs,
            math.hypot(*view.stated.antenna_position),
        )
        if seen is None or not (seen.used or seen.is_smooth):
            return
        if legs.judge(seen.stamp_ns, seen.fix, seen.used, arm_m) and self._fault:
            self._fault = (
                None if self.standing.is_stopped or self._fault.is_followed else self._fault
            )
        elif legs.deny and not self.standing.is_stopped:
            self._fault = _Fault(legs.excess_m * math.copysign(1, forward), is_denied=True)
            # The filter is as far astray as it has followed the odometry rather than the fixes.
            astray = abs(view.speed[0] - legs.speed)
            share = min(astray / max(abs(abs(forward) - legs.speed), MOVING), 1.0)
            doubts = _level(share * abs(legs.excess_m), astray)
            doubts |= dict.fromkeys(range(ATTITUDE.start, YAW), (share * _BENT_TILT) ** 2)
            doubts[YAW] = (share * _BENT_YAW) ** 2 * (self.settings.vehicle != "wheeled")
            self._owed = Doubt(doubts, {self._scale.key: self._scale.prior()})
            self.standing.stop()
            # A slow lie has been taken for the wander of the fixes, which no doubt gives back.
            self.standing.overrules = _has_left(view.state, seen.fix)

    def _agreed(self, measured: Measurement, judgement: Judgement, view: View) -> bool | None:
        if not isinstance(measured, OwnVelocity):
            return None
        assert judgement.innovation
        miss, sigma = measured.forward_miss(judgement.innovation)
        self._misses.add(measured, miss, judgement.used)
        outvoted_by = self._outvoted_by(judgement.agrees, view)
        if outvoted_by and not self.standing.on_trial:
            self._owed, self._fault = Doubt(_level(0.0, abs(outvoted_by))), _Fault(outvoted_by)
        self.standing.is_suspended, fault = bool(outvoted_by), self._fault
        # A fault that began with a step ends with one.
        step = self._misses.step
        is_step_back = fault and step * fault.miss < 0 and abs(step) > measured.tolerance / 2
        if self.standing.is_stopped:
            has_healed = is_step_back and abs(miss) < measured.tolerance + 2 * sigma
            if fault and not fault.is_denied:
                has_healed = has_healed or abs(self._misses.mean) < _HEALED_SHARE * abs(fault.miss)
            if has_healed:
                self._fault, self._legs, self._misses.mean = None, Legs(), miss
            is_near = judgement.agrees and abs(self._misses.mean) < measured.tolerance + 2 * sigma
            return self._may_return(is_near, view) and is_near and not outvoted_by
        if self._must_be_followed:
            self._must_be_followed, self.standing.overrules = False, not judgement.agrees
            return None
        if judgement.used:
            is_close = abs(miss) + sigma < _PROVING_CHANGE * 2 / 3 or self.is_proven
            least, most = self._agreed_speeds if is_close else (math.inf, -math.inf)
            expected = measured.velocity[0] - miss
            self._agreed_speeds = min(least, expected), max(most, expected)
            self._fault = fault if fault and (fault.is_followed or outvoted_by) else None
        elif fault and fault.is_followed and is_step_back:
            self.standing.overrules, self._fault = True, None
        elif not (outvoted_by or judgement.agrees):
            self._fault = _Fault(miss, was_felt=True)
        return judgement.agrees and not outvoted_by

    def _may_return(self, agrees: bool, view: View) -> bool:
        """Whether it may, if it agrees with the filter. If it must, the filter is made to agree."""
        witnesses, fault, stopped_s = view.witnesses, self._fault, self.standing.stopped_s
        if witnesses.speeds.peers(self.name, self._misses.stamp_ns):
            return True
        is_overdue = stopped_s > (_PATIENCE_IF_PROVEN_S if self.is_proven else _PATIENCE_S)
        if witnesses.agreeing(Shows.PLACE):
            is_held = witnesses.sharpest_place() < SHARP_FIX_M or (fault and fault.is_denied)
            if is_held or not is_overdue:
                return not fault or (stopped_s > _PATIENCE_IF_PROVEN_S and not self._legs.deny)
        # There is nobody to side with the IMU, which drifts.
        if is_overdue and not (agrees or self._legs.deny):
            self._must_be_followed = True
            self.standing.resume()
        if fault and not (fault.is_followed or self.is_proven):  # it may have lied from the start
            self._owed = Doubt(_bent_imu(view))
        if fault:
            fault.is_followed, fault.was_felt = True, False
        return not self._legs.deny

    def _outvoted_by(self, agrees: bool, view: View) -> float:
        """Set it against the other speeds. Gives the m/s by which it loses, if it does."""
        witnesses, misses = view.witnesses, self._misses
        _, scale_sigma = self.scale(view)
        play = misses.play(scale_sigma, math.hypot(*view.imu.rate), view.has_gyro)
        report = Report(misses.stamp_ns, misses.mean, play, self.rank, False)
        is_held = witnesses.sharpest_place() < SHARP_FIX_M
        outvoted_by = witnesses.speeds.outvoting(self.name, report, is_held)
        is_sound = agrees and not (outvoted_by or self.standing.is_stopped)
        witnesses.speeds.report(self.name, report._replace(is_sound=is_sound))
        return outvoted_by


def _level(place_sigma: float, speed_sigma: float) -> dict[int, float]:
    return {0: place_sigma**2, 1: place_sigma**2, 3: speed_sigma**2, 4: speed_sigma**2}


def _bent_imu(view: View) -> dict[int, float]:
    """As if all that has been learnt of the IMU's biases were wrong."""
    x = view.state.x.tolist() if view.state else []
    biases = enumerate(x[ACCEL_BIAS.start : GYRO_BIAS.stop], ACCEL_BIAS.start)
    tilt = dict.fromkeys(range(ATTITUDE.start, YAW), _BENT_TILT**2)
    return tilt | {index: bias**2 for index, bias in biases}


def _has_left(state: State | None, fix: PositionFix) -> bool:
    """Whether the filter is further from a fix that it has used than fixes wander."""
    apart = math.dist(state.x[:2].tolist(), fix.z[:2]) if state else 0.0
    return apart > max(_MOST_WANDER * math.sqrt(fix.R.item(0) + fix.wander[0] ** 2), _FAR_M)
