"""The base in odom: dead reckoning that is deaf to every correction of pose, so it never jumps.

It adds up the base's own velocity and turn. Roll and pitch are the filter's, since gravity keeps
those from drifting. It outlives resets.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.navigation.imu_driven_filter import ImuDrivenFilter
from kf_fusion.fusion.navigation.inertial_filter import InertialFilter
from kf_fusion.fusion.navigation.inertial_start import has_speed
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.sources.measurement import TICK_NS
from kf_fusion.fusion.sources.odometry import Odometry
from kf_fusion.fusion.sources.source import View
from kf_fusion.fusion.tracking.hypotheses import share_a_mounting
from kf_fusion.models.inertial.layout import GYRO_BIAS, GYRO_SCALE
from kf_fusion.models.inertial.output import own_motion
from kf_fusion.models.inertial.strapdown import true_rate
from kf_fusion.models.measurements import Shows
from kf_fusion.models.model import Movement, State, ground_speed
from kf_fusion.models.rotations import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    add,
    from_rotation_vector,
    from_yaw,
    multiply,
    rotate,
    scaled,
    to_rotation_vector,
    wrap,
    yaw_of,
)

_LONGEST_STEP_S = 2.0
_LONGEST_COAST_NS = SECOND * 3 // 2
_FASTEST_TURN = 1.0  # rad/s, where nothing measures it
_GYRO_IS_HEARD_BELOW = 0.1**2  # variance of the rate, in (rad/s)²
_RAW_SPEED_SIGMA, _RAW_RATE_SIGMA = 0.1, 0.02  # m/s and rad/s, of odometry that no filter checks
_CALIBRATED_SIGMA = 0.02  # rad/s
_SCALE_SIGMA, _SLIP_SHARE = 0.02, 0.005  # of the net distance or turn, and of the whole way
_PROVEN_SIGMAS = (2.0, 3.5)  # a calibration that is learnt fades in between these
_LASTING_SHARE = 0.2  # of the doubt about the speed, that does not average out
_TILT_VARIANCE = math.radians(2) ** 2


class OwnMotion(NamedTuple):
    """What the base is doing at an instant."""

    velocity: Vector  # in its own axes, as is the rate
    rate: Vector
    orientation: Quaternion  # whose yaw means nothing
    turn: float | None  # of yaw since the last instant; None if the rate must tell
    speed_sigma: float
    rate_sigma: float


class LocalOdometry:
    def __init__(self) -> None:
        self.stamp_ns: int | None = None
        self.due_ns = -math.inf  # for the next step, unless one is asked for sooner
        self._motion = OwnMotion(ZERO, ZERO, IDENTITY, 0.0, 0.0, 0.0)
        self._orientation = IDENTITY
        self._position = self._velocity = ZERO
        self._yaw = self._turned = self._yaw_drift = self._yaw_sigma = 0.0
        self._slip = self._swing = 0.0  # sigmas of position: by the way travelled, and by the yaw
        self._map_yaw: float | None = None
        self._heard_ns = -math.inf  # odometry
        self._gyro: tuple[State, Quaternion | None] | None = None  # as last calibrated

    def follow(
        self,
        now_ns: int,
        imu: ImuDrivenFilter | None,
        view: View,
        sources: Sequence[Odometry],
        sample: Imu | None,
    ) -> bool:
        """By the inertial filter, or else by odometry. False if neither knows the motion."""
        self.due_ns = now_ns + TICK_NS
        if isinstance(imu, InertialFilter) and self._follow_filter(now_ns, imu, view, sources):
            return True
        return self._follow_odometry(now_ns, sources, sample)

    def follow_estimate(self, estimate: Estimate) -> None:
        """With nothing better, by the velocity in the map and the heading that goes with it."""
        turn, last_yaw = None, self._map_yaw
        if estimate.angular_rate_variance >= _GYRO_IS_HEARD_BELOW:
            most = _FASTEST_TURN * self._seconds_to(estimate.stamp_ns)
            turn = 0.0 if last_yaw is None else max(-most, min(wrap(estimate.yaw - last_yaw), most))
        speed_sigma = math.sqrt(abs(estimate.covariance.item(3, 3)))
        motion = estimate.body_velocity, estimate.angular_rate, estimate.orientation
        self._advance(estimate.stamp_ns, OwnMotion(*motion, turn, speed_sigma, _RAW_RATE_SIGMA))
        self._map_yaw = estimate.yaw

    def follow_speed(self, now_ns: int, sources: Sequence[Odometry]) -> None:
        """With nothing left that shows a turn, straight on, and in ever more doubt of the yaw."""
        if raw := self._raw(sources, now_ns):
            sigmas = _RAW_SPEED_SIGMA, _FASTEST_TURN / 3
            self._advance(now_ns, OwnMotion(raw[0], ZERO, self._orientation, 0.0, *sigmas))

    def estimate(self, clock_step_ns: int) -> Estimate | None:
        if self.stamp_ns is None:
            return None
        place, speed = self._slip**2 + self._swing**2 + 1e-6, self._motion.speed_sigma**2 + 1e-6
        covariance = np.diag(
            [place] * 3 + [speed] * 3 + [_TILT_VARIANCE] * 2 + [self._yaw_sigma**2 + 1e-6]
        )
        motion = self._position, self._velocity, self._orientation, self._motion.rate
        stamp_ns = self.stamp_ns + clock_step_ns
        return Estimate(stamp_ns, *motion, covariance, self._motion.rate_sigma**2 + 1e-4, True)

    def _follow_filter(
        self, now_ns: int, imu: InertialFilter, view: View, sources: Sequence[Odometry]
    ) -> bool:
        """False if it cannot tell the motion yet."""
        tracker, integral = imu.tracker, imu.integral
        if not (
            tracker and integral and integral.stamps[-1] == now_ns and imu.fallback.favours_imu
        ):
            return False
        state, since_ns = tracker.state, min(tracker.stamp_ns, now_ns)
        state = _with_proven_turn(state) if imu.is_on_wheels else state
        velocity, rate, orientation = own_motion(
            state, integral.between(since_ns, now_ns), imu.model.tuning
        )
        _, speed_sigma = ground_speed(state)
        raw = self._raw(sources, now_ns)
        is_tied = len(tracker.bank) == 1 or (
            view.witnesses.is_carried and share_a_mounting(tracker.bank)
        )
        if raw and (imu.is_on_wheels or not (has_speed(state) and is_tied)):
            velocity, speed_sigma = scaled(raw[0], 1 / _scales(sources, view)[1]), _RAW_SPEED_SIGMA
        elif has_speed(state) or imu.is_placed:
            found, proven = _scales(sources, view)
            velocity = scaled(velocity, found / proven)
        else:
            return False
        turn: float | None = None
        if state.movement is Movement.STILL:
            turn = speed_sigma = 0.0
        elif self.stamp_ns is not None and integral.stamps[0] <= self.stamp_ns <= now_ns:
            felt = integral.between(self.stamp_ns, now_ns)
            step = rotate(
                state.mounting,
                true_rate(state.x.tolist(), to_rotation_vector(felt.rotation), felt.dt),
            )
            turn = wrap(
                yaw_of(orientation)
                - yaw_of(multiply(orientation, from_rotation_vector(step, -1.0)))
            )
        bias_variance = state.P.item(GYRO_BIAS.stop - 1, GYRO_BIAS.stop - 1)
        rate_sigma = 0.0 if turn == 0 else math.sqrt(abs(bias_variance))
        if not imu.is_on_wheels and rate_sigma < _CALIBRATED_SIGMA:
            self._gyro = state, imu.stated.imu_rotation
        self._advance(now_ns, OwnMotion(velocity, rate, orientation, turn, speed_sigma, rate_sigma))
        return True

    def _follow_odometry(
        self, now_ns: int, sources: Sequence[Odometry], sample: Imu | None
    ) -> bool:
        """Between filters, with the IMU's newest sample if its gyro has been calibrated."""
        gyro = None
        if self._gyro and sample and sample.angular_rate and abs(now_ns - sample.stamp_ns) < SECOND:
            state, mounting = self._gyro
            rate = true_rate(state.x.tolist(), rotate(mounting or IDENTITY, sample.angular_rate))
            gyro = rotate(state.mounting, rate)
        raw = self._raw(sources, now_ns)
        if raw is None or (gyro is None and raw[1] is None):
            return False
        rate = gyro or (0.0, 0.0, raw[1] or 0.0)
        self._advance(
            now_ns,
            OwnMotion(raw[0], rate, self._orientation, None, _RAW_SPEED_SIGMA, _RAW_RATE_SIGMA),
        )
        return True

    def _raw(self, sources: Sequence[Odometry], now_ns: int) -> tuple[Vector, float | None] | None:
        """Odometry's own word. While it starts again after a reset, the motion is taken to last."""
        heard = [s for s in sources if s.raw and abs(now_ns - s.raw.stamp_ns) < SECOND]
        if heard and (raw := min(heard, key=lambda source: source.standing.on_trial).raw):
            self._heard_ns = now_ns
            return raw.velocity, raw.yaw_rate
        if 0 <= now_ns - self._heard_ns < _LONGEST_COAST_NS:
            return self._motion.velocity, self._motion.rate[2]
        return None

    def _seconds_to(self, now_ns: int) -> float:
        seconds = 0.0 if self.stamp_ns is None else (now_ns - self.stamp_ns) / SECOND
        return seconds if 0 < seconds <= _LONGEST_STEP_S else 0.0

    def _advance(self, now_ns: int, motion: OwnMotion) -> None:
        seconds, turn = self._seconds_to(now_ns), motion.turn
        if turn is None or not seconds:
            rate = rotate(motion.orientation, add(self._motion.rate, motion.rate))
            turn = rate[2] * seconds / 2
        if not math.isfinite(turn + sum(motion.velocity) + motion.speed_sigma + motion.rate_sigma):
            return
        self._yaw = wrap(self._yaw + turn)
        self._orientation = multiply(
            from_yaw(self._yaw - yaw_of(motion.orientation)), motion.orientation
        )
        velocity = rotate(self._orientation, motion.velocity)
        self._position = add(self._position, add(self._velocity, velocity), seconds / 2)
        # These errors last, so it is the sigmas that add up.
        self._turned += turn
        self._yaw_drift += motion.rate_sigma * seconds
        self._slip += (
            _SLIP_SHARE * math.hypot(*velocity) + _LASTING_SHARE * motion.speed_sigma
        ) * seconds
        yaw_sigma = math.hypot(self._yaw_drift, _SCALE_SIGMA * self._turned)
        self._yaw_sigma = min(max(self._yaw_sigma, yaw_sigma), math.pi)
        swing = math.hypot(*self._position) * math.hypot(_SCALE_SIGMA, min(self._yaw_sigma, 1.0))
        self._swing = max(self._swing, swing)
        self.stamp_ns, self._motion, self._velocity, self._map_yaw = now_ns, motion, velocity, None


def _scales(sources: Sequence[Odometry], view: View) -> tuple[float, float]:
    """Of the odometry in use: as the filter has it, and as far as that is beyond chance.

    A slow vehicle takes the wander of its fixes for a scale, which is a correction of pose.
    """
    in_use = view.witnesses.agreeing(Shows.OWN_MOTION)
    source = next((source for source in sources if source.name in in_use), None)
    scale, sigma = source.scale(view) if source else (1.0, 1.0)
    return scale, 1 + _beyond_chance(scale - 1, sigma)


def _with_proven_turn(state: State) -> State:
    """Likewise for the bias and the scale of the wheels' yaw rate, when they stand in."""
    x = state.x.copy()
    for i in range(GYRO_BIAS.start, GYRO_SCALE.stop):
        x[i] = _beyond_chance(x.item(i), math.sqrt(abs(state.P.item(i, i))))
    return state._replace(x=x)


def _beyond_chance(value: float, sigma: float) -> float:
    low, high = _PROVEN_SIGMAS
    return value * min(max((abs(value) / max(sigma, 1e-9) - low) / (high - low), 0.0), 1.0)
