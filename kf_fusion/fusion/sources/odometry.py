"""What wheels, external odometry and body velocities share: how a speed of the base is judged."""

import cmath
import math
from typing import Any, ClassVar, NamedTuple

from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.sources.checks.speeds import Report
from kf_fusion.fusion.sources.checks.travel import Travel
from kf_fusion.fusion.sources.measurement import (
    Constraint,
    Doubt,
    Judgement,
    Measurement,
    OwnVelocity,
)
from kf_fusion.fusion.sources.source import Figures, Source, View, figure
from kf_fusion.models.extras import Block
from kf_fusion.models.inertial.layout import POSITION, VELOCITY
from kf_fusion.models.measurements import Shows
from kf_fusion.models.rotations import Vector, yaw_of

MOVING = 0.02  # m/s
BY_FIXES = (Shows.PLACE, Shows.VELOCITY)

_MEMORY = 25  # measurements over which the noise is learnt
_MEAN_OVER_S = 0.5  # of the miss that is set against other odometry's
_LEAST_TOLERANCE, _TOLERANCE_SPREADS = 0.1, 5.0  # m/s, and times the usual miss
_LEAST_PLAY, _PLAY_SIGMAS = 0.01, 2.0  # m/s, and times its noise and its scale's doubt
_PLAY_IN_TURNS_M, _PLAY_LATENCY_S = 0.15, 0.1  # times the yaw rate, and the acceleration
_HEALED_SHARE = 0.35  # of the miss that stopped it, under which it agrees again
_LEG_TOLERANCE, _BAD_LEGS_TO_STOP = 0.4, 2  # a share of the leg's length; in a row
_SHARP_FIX_M = 0.3  # with a better sigma, the fixes hold the speed
_PROVING_CHANGE = 0.25  # m/s, that it and the IMU have gone through together
_PATIENCE_S, _PATIENCE_IF_PROVEN_S = 1.0, 30.0  # after which the IMU alone cannot keep it out
_MAY_BE_RIGHT = 0.25  # the chance, of the side that lost a dispute which no third could judge


class RawMotion(NamedTuple):
    """As the sensor has it, for when no filter knows better."""

    stamp_ns: int
    velocity: Vector
    yaw_rate: float | None


class Odometry(Source):
    """It is stopped by a change of speed that the IMU did not feel, by other odometry, or by legs
    of the way that the fixes deny.
    """

    rank: ClassVar[int]  # of two that nothing else can judge, the higher is believed
    _scale: Block

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self.raw: RawMotion | None = None
        self._noise, self._usual_miss = 0.0, self.settings.wheel_speed_sigma**2  # both squared
        self._forward = self._expected = self._miss = self._mean_miss = 0.0  # the last, in m/s
        self._judged_ns = 0
        self._agreed_speeds = (math.inf, -math.inf)  # the least and the most
        self._travel, self._bad_legs = Travel(least_s=3.0), 0
        self._fault = 0.0  # the miss that stopped it, until that has gone
        self._was_felt = False  # whether the IMU spoke against it
        self._disputed_m = 0.0  # the way that its word and the filter's differ by, since a fix
        self._speed_doubt = self._place_doubt = 0.0  # sigmas that the filter is owed
        self._scale_is_spoilt = False

    @property
    def is_proven(self) -> bool:
        """Whether it has been through a change of speed with the filter."""
        return self._agreed_speeds[1] - self._agreed_speeds[0] > _PROVING_CHANGE

    def tick(self, view: View) -> Measurement | Constraint | None:
        """Where no third can judge between it and the filter, the covariance spans both."""
        witnesses, place_variance = view.witnesses, self._place_doubt**2
        against_it = len(witnesses.speeds.peers(self.name, view.stamp_ns)) + self._was_felt
        if witnesses.agreeing(Shows.PLACE):
            self._disputed_m = 0.0
        elif against_it < 2 and view.stamp_ns - self._judged_ns < SECOND:
            before = self._disputed_m
            apart = self._mean_miss if self.standing.on_trial else self._fault
            self._disputed_m += abs(apart) * view.imu.dt
            place_variance += _MAY_BE_RIGHT * (self._disputed_m**2 - before**2)
        if not (place_variance or self._speed_doubt):
            return None
        widening = dict.fromkeys(range(POSITION.start, POSITION.stop - 1), place_variance)
        widening |= dict.fromkeys(range(VELOCITY.start, VELOCITY.stop - 1), self._speed_doubt**2)
        renewed = {self._scale.key: self._scale.prior()} if self._scale_is_spoilt else {}
        self._speed_doubt, self._place_doubt, self._scale_is_spoilt = 0.0, 0.0, False
        return Doubt(widening, renewed)

    def learnt(self, view: View) -> Figures:
        if (belief := view.belief(self._scale.key)) is None:
            return {}
        excess, sigma = figure(belief)
        return {"scale": (1 + excess, sigma)}

    def _prepare(self, measured: OwnVelocity, view: View) -> None:
        """Fill in what has been learnt of the source."""
        forward, sideways, _ = measured.velocity
        measured.variance, measured.blocks = max(measured.variance, self._noise), (self._scale,)
        # A little latency makes a miss of any change of speed.
        usual = max(_LEAST_TOLERANCE, _TOLERANCE_SPREADS * math.sqrt(self._usual_miss))
        measured.tolerance, self._forward = usual + abs(forward - self._forward) / 2, forward
        if view.state and view.feels_motion:
            ahead = cmath.rect(1, yaw_of(view.state.orientation))
            self._travel.move(measured.stamp_ns, complex(forward, sideways) * ahead)
            self._weigh_leg(view)

    def _weigh_leg(self, view: View) -> None:
        seen = view.witnesses.fix
        if not (seen and seen.used and (leg := self._travel.leg_to(seen.stamp_ns, seen.fix))):
            return
        shorter, longer = leg.lengths
        if shorter >= (1 - _LEG_TOLERANCE) * longer:
            self._bad_legs, self._fault = 0, 0.0
            return
        self._bad_legs += 1
        if self._bad_legs >= _BAD_LEGS_TO_STOP and not self.standing.is_stopped:
            self._fault = self._forward or math.inf
            self._place_doubt, self._speed_doubt = longer - shorter, 1 + abs(self._forward) / 2
            self._scale_is_spoilt = True
            self.standing.stop()

    def _agreed(self, measured: Measurement, judgement: Judgement, view: View) -> bool | None:
        if not isinstance(measured, OwnVelocity):
            return None
        assert judgement.innovation
        miss, sigma = measured.forward_miss(judgement.innovation)
        step = miss - self._miss
        outvoted_by = self._report(measured, miss, judgement.agrees, view)
        self._learn_noise(measured, miss, step, judgement.used)
        if outvoted_by and not self.standing.on_trial:
            self._speed_doubt, self._was_felt = abs(outvoted_by), False
        self.standing.is_suspended = bool(outvoted_by)
        # A fault that began with a step ends with one.
        is_step_back = step * self._fault < 0 and abs(step) > measured.tolerance / 2
        if self.standing.is_stopped:
            is_small = abs(self._mean_miss) < _HEALED_SHARE * abs(self._fault)
            if is_small or (is_step_back and abs(miss) < measured.tolerance + 2 * sigma):
                self._fault = 0.0
            return not outvoted_by and self._may_return(measured, sigma, judgement.agrees, view)
        if judgement.used:
            least, most = self._agreed_speeds
            self._agreed_speeds = min(least, self._expected), max(most, self._expected)
            if not view.witnesses.any_agree(BY_FIXES) and self._has_returned_unhealed:
                return not outvoted_by
            self._fault, self._has_returned_unhealed = 0.0, False
        elif not outvoted_by:
            if self._has_returned_unhealed and miss * self._fault < 0:
                self._speed_doubt, self._fault, self._has_returned_unhealed = abs(miss), 0.0, False
                return None
            self._fault, self._was_felt = miss, True
        return judgement.agrees and not outvoted_by

    _has_returned_unhealed = False

    def _may_return(self, measured: OwnVelocity, sigma: float, agrees: bool, view: View) -> bool:
        witnesses, stopped_s = view.witnesses, self.standing.stopped_s
        is_near = agrees and abs(self._mean_miss) < 0.6 * measured.tolerance + 2 * sigma
        if witnesses.any_agree(BY_FIXES) and self.is_proven:
            has_healed = not self._fault or stopped_s > _PATIENCE_IF_PROVEN_S
            return is_near and has_healed and not self._bad_legs
        if witnesses.speeds.peers(self.name, measured.stamp_ns):
            return is_near
        # There is nobody to side with the IMU, which drifts.
        is_held = witnesses.any_agree([Shows.VELOCITY]) or witnesses.sharpest_place() < _SHARP_FIX_M
        if stopped_s > (_PATIENCE_IF_PROVEN_S if self.is_proven else _PATIENCE_S):
            if not (is_held or self._bad_legs):
                self._speed_doubt = abs(self._mean_miss)
        self._has_returned_unhealed = bool(self._fault) and math.isfinite(self._fault)
        self._was_felt &= not self._has_returned_unhealed
        return is_near and not self._bad_legs

    def _report(self, measured: OwnVelocity, miss: float, agrees: bool, view: View) -> float:
        """Set it against the other odometry. Gives the m/s by which it loses, if it does."""
        witnesses, expected = view.witnesses, measured.velocity[0] - miss
        seconds = max(measured.stamp_ns - self._judged_ns, 1) / SECOND
        acceleration = abs(expected - self._expected) / seconds
        self._mean_miss += (miss - self._mean_miss) * min(seconds / _MEAN_OVER_S, 1.0)
        self._judged_ns, self._expected, self._miss = measured.stamp_ns, expected, miss
        _, scale_sigma = self.learnt(view).get("scale", (1.0, self._scale.sigmas[0]))
        play = _LEAST_PLAY + _PLAY_SIGMAS * (
            math.sqrt(self._noise) / 2 + scale_sigma * abs(expected)
        )
        play += _PLAY_IN_TURNS_M * math.hypot(*view.imu.rate) + _PLAY_LATENCY_S * acceleration
        report = Report(measured.stamp_ns, self._mean_miss, play, self.rank, False)
        is_held = witnesses.any_agree([Shows.VELOCITY]) or witnesses.sharpest_place() < _SHARP_FIX_M
        outvoted_by = witnesses.speeds.outvoting(self.name, report, is_held)
        is_sound = agrees and not (outvoted_by or self.standing.is_stopped)
        witnesses.speeds.report(self.name, report._replace(is_sound=is_sound))
        return outvoted_by

    def _learn_noise(self, measured: OwnVelocity, miss: float, step: float, used: bool) -> None:
        if abs(measured.velocity[0]) <= MOVING:
            return
        self._noise += (min(step**2 / 2, 9 * measured.variance) - self._noise) / _MEMORY
        seen = miss * miss if used else self._usual_miss
        usual = self._usual_miss + (seen - self._usual_miss) / _MEMORY
        self._usual_miss = max(usual, self._noise / 2)
