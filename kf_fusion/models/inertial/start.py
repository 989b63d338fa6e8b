"""The hypotheses that the inertial model starts from."""

import math
from enum import Enum

import numpy as np

from kf_fusion.filters.kalman import Array, identity
from kf_fusion.models.extras import Extras
from kf_fusion.models.inertial import layout
from kf_fusion.models.inertial.adaptation import Adaptation
from kf_fusion.models.inertial.beliefs import SPANS, Calibration
from kf_fusion.models.inertial.calibration import MOUNTING_SIGMA
from kf_fusion.models.inertial.layout import (
    ATTITUDE,
    POSITION,
    SIZE,
    VELOCITY,
    YAW,
    Tuning,
    vector,
)
from kf_fusion.models.measurements import HeadingFix
from kf_fusion.models.model import State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    angle_between,
    from_yaw,
    inverse,
    levelling,
    matrix,
    multiply,
    rotate,
    to_rotation_vector,
    wrap,
    yaw_of,
)

_HEADINGS = 6
_MOUNTINGS = 4
_LEAST_LEAN, _MOST_LEAN = 0.5, 1.1  # rad: between these, it may be the vehicle that leans
_COURSE_SIGMAS, _COURSE_LAG = 4.0, 0.15  # of the speed; rad, by which it trails a turn

_TILT_SIGMA, _MOST_TILT_SIGMA = 0.05, 0.3
_UNDER_WAY_TILT_SIGMA = 0.12
_MOST_GYRO_BIAS_SIGMA = 0.05
_STATED_ARM_SIGMA, _UNSTATED_ARM_SIGMA = 0.01, 0.2
_AXLE_SIGMA = 1.0
_NOTHING_LEARNT, _NO_EXTRAS = Calibration(), Extras(SIZE)
# Log-weights. The rivals of a measured heading hardly widen the output; a challenger does.
_RIVAL_HANDICAP, CHALLENGER_HANDICAP = -11.0, -3.0


class MountingDoubt(Enum):
    """Sigmas of the mounting's pitch and yaw."""

    NONE = (0.0, 0.0)  # with no wheels, the base's axes are whatever was said
    SLIGHT = (0.12, MOUNTING_SIGMA)
    ANY = (0.15, 0.45)  # for each of several hypotheses


def hypotheses(
    seed: State,
    imu: ImuMean,
    tuning: Tuning,
    heading: HeadingFix | None = None,
    learnt: Calibration = _NOTHING_LEARNT,
    doubt: MountingDoubt = MountingDoubt.NONE,
    is_signed: bool = True,
) -> list[State]:
    """States that share the antenna's position and velocity in `seed`, and the tilt felt of late.

    They differ in heading, unless one is given, and in which way is forward, if that is sought.
    With no odometry to sign the speed, a mounting fits as its reverse does, and stands for both.
    """
    level = levelling(imu.force)
    under_way = course(seed)
    guesses = _guesses(
        heading, under_way if tuning.wheeled and doubt is not MountingDoubt.ANY else None
    )
    x, P = np.zeros(SIZE), np.diag(_sigmas(imu, tuning, doubt, bool(under_way)) ** 2)
    P[layout.GYRO_BIAS, layout.GYRO_BIAS] += _tipping_doubt(imu, tuning)
    head = slice(layout.WANDER.stop)
    x[head], P[head, head] = seed.x[head], seed.P[head, head]
    mountings = [IDENTITY]
    for name, span in SPANS.items():
        if name in learnt.beliefs:
            x[span], P[span, span] = learnt.beliefs[name]
    if learnt.mounting:
        mountings = [learnt.mounting]
    elif doubt is MountingDoubt.ANY:
        yaws = _around(_MOUNTINGS)[: _MOUNTINGS if is_signed else _MOUNTINGS // 2]
        mountings = [multiply(from_yaw(yaw), level) for yaw in yaws]
        if _LEAST_LEAN < angle_between(level, IDENTITY) < _MOST_LEAN:
            mountings.insert(0, IDENTITY)
    P = _on_imu_clock(x, P)

    states = []
    for mounting in mountings:
        base_yaw = yaw_of(multiply(level, inverse(mounting)))
        for yaw, variance, handicap in guesses:
            attitude, spread = multiply(from_yaw(yaw - base_yaw), level), P.copy()
            spread[YAW, YAW] = variance
            learning = Adaptation(learnt.noises) if learnt.noises else Adaptation()
            states.append(
                State(
                    x,
                    spread,
                    attitude,
                    mounting,
                    adaptation=learning,
                    handicap=handicap,
                    extras=_NO_EXTRAS,
                )
            )
    return states


def placed(
    state: State,
    seed: State,
    heading: HeadingFix | None,
    line: HeadingFix | None,
    keeps_course: bool,
) -> list[State]:
    """A state that has kept a frame of its own, put at the position in `seed` and turned.

    All that it knows in the vehicle's axes is kept: speed, tilt and calibration. If it is its
    own seed, so is how its place is tied to the sensors' errors, or those would count twice.
    `keeps_course` is for a velocity that only fixes have shown, which says nothing of the axes.
    """
    states, place = [], np.r_[POSITION, layout.WANDER]
    for yaw, variance, handicap in _guesses(heading, line):
        turn = from_yaw(yaw - yaw_of(state.orientation))
        jacobian = identity(len(state.x)).copy()
        jacobian[ATTITUDE, ATTITUDE] = matrix(turn)
        # What a turn about the vertical does to the state. The old doubt about it goes.
        about_up = identity(len(state.x))[YAW].copy()
        if not keeps_course:
            jacobian[VELOCITY, VELOCITY] = matrix(turn)
            east, north, _ = rotate(turn, vector(state.x.tolist(), VELOCITY))
            about_up[VELOCITY] = -north, east, 0.0
        x = jacobian.dot(state.x)
        jacobian[:, YAW] -= about_up
        P = jacobian @ state.P @ jacobian.T + variance * np.outer(about_up, about_up)
        if seed is not state:
            P[place] = P[:, place] = 0.0
            x[place], P[np.ix_(place, place)] = seed.x[place], seed.P[np.ix_(place, place)]
            P = _on_imu_clock(x, P)
        attitude, learning = multiply(turn, state.attitude), state.adaptation.frozen()
        states.append(
            State(
                x,
                P,
                attitude,
                state.mounting,
                ZERO,
                state.movement,
                learning,
                usual_velocity=state.usual_velocity,
                handicap=handicap,
                extras=state.extras,
            )
        )
    return states


def turned_like(state: State, other: State) -> State:
    """A state at rest, with the heading of another and at least as much doubt about it."""
    yaw = to_rotation_vector(multiply(other.attitude, inverse(state.attitude)))[2]
    turn, jacobian = from_yaw(yaw), identity(len(state.x)).copy()
    for span in (POSITION, VELOCITY, layout.WANDER, ATTITUDE):
        jacobian[span, span] = matrix(turn)
    P = jacobian @ state.P @ jacobian.T
    P[YAW, YAW] = max(P.item(YAW, YAW), other.P.item(YAW, YAW))
    attitude = multiply(turn, state.attitude)
    return state._replace(P=P, attitude=attitude, mounting=other.mounting, handicap=other.handicap)


def moving(state: State, velocity: Vector, sigma: float) -> State:
    """With a velocity in the base's axes."""
    x, P = state.x.copy(), state.P.copy()
    x[VELOCITY] = rotate(state.orientation, velocity)
    P[VELOCITY] = P[:, VELOCITY] = 0.0
    P[VELOCITY, VELOCITY] = identity(3) * sigma**2
    return state._replace(x=x, P=P)


def remounted(state: State, turn: Quaternion) -> State:
    """With the base turned about the IMU: by a little roll, or by half a turn of yaw."""
    signs = np.ones(len(state.x))
    signs[[layout.MOUNTING.start, layout.AXLE]] = math.copysign(1.0, matrix(turn)[0][0])
    x, P, mounting = (
        state.x * signs,
        state.P * np.outer(signs, signs),
        multiply(turn, state.mounting),
    )
    return state._replace(x=x, P=P, mounting=mounting, usual_velocity=None)


def with_mounting_doubted(state: State, sigma: float) -> State:
    P, yaw = state.P.copy(), layout.MOUNTING.stop - 1
    P[yaw, yaw] += sigma**2
    P[YAW, YAW] += sigma**2
    return state._replace(P=P)


def with_arm_as_stated(state: State, tuning: Tuning) -> State:
    x, P = state.x.copy(), state.P.copy()
    x[layout.ARM] = P[layout.ARM] = P[:, layout.ARM] = 0.0
    P[layout.ARM, layout.ARM] = identity(3) * _arm_sigma(tuning) ** 2
    return state._replace(x=x, P=P)


def _arm_sigma(tuning: Tuning) -> float:
    return _STATED_ARM_SIGMA if tuning.stated_arm else _UNSTATED_ARM_SIGMA


def _guesses(
    heading: HeadingFix | None, line: HeadingFix | None
) -> list[tuple[float, float, float]]:
    """Yaws of the base, each with its variance and its handicap."""
    wide = (math.pi / _HEADINGS) ** 2
    if heading:
        guesses = [(heading.yaw, heading.variance, 0.0)]
        if other := heading.challenger:
            guesses.append((other.yaw, other.variance, CHALLENGER_HANDICAP))
        rivals = _around(_HEADINGS)[1:] if heading.is_unproven else []
        return guesses + [(heading.yaw + by, wide, _handicap(by, heading)) for by in rivals]
    if line:
        return [(line.yaw + by, line.variance, 0.0) for by in (0.0, math.pi)]
    return [(yaw, wide, 0.0) for yaw in _around(_HEADINGS)]


def _handicap(turn: float, heading: HeadingFix) -> float:
    """Never that of a challenger, which is known by it."""
    log_odds = -(wrap(turn) ** 2) / max(heading.variance, 1e-12) / 2
    return min(max(log_odds, _RIVAL_HANDICAP), CHALLENGER_HANDICAP - 1)


def _on_imu_clock(x: Array, P: Array) -> Array:
    """The seed is at GPS time. Doubt about the clock is doubt about where that is on the IMU's."""
    jacobian = identity(len(x)).copy()
    jacobian[POSITION, layout.CLOCK] = -x[VELOCITY]
    return jacobian @ P @ jacobian.T


def course(state: State) -> HeadingFix | None:
    """The direction of travel, if it is plain: a wheeled vehicle's heading, or the reverse."""
    east, north = state.x.item(3), state.x.item(4)
    variance, speed_squared = max(state.P.item(3, 3), state.P.item(4, 4)), east**2 + north**2
    if speed_squared <= _COURSE_SIGMAS**2 * variance:
        return None
    return HeadingFix(math.atan2(north, east), variance / speed_squared + _COURSE_LAG**2)


def _tipping_doubt(imu: ImuMean, tuning: Tuning) -> Array:
    """Few vehicles roll or pitch steadily, so a gyro that says so may be uncalibrated.

    It may be a wave, though. Gravity soon tells, but only about the level axes.
    """
    level = np.array(matrix(levelling(imu.force)))[:2]
    roll, pitch, yaw = rotate(levelling(imu.force), imu.rate)
    tipping = min(math.hypot(roll, pitch) - _MOST_TILT_SIGMA * abs(yaw), _MOST_GYRO_BIAS_SIGMA)
    doubt: Array = (
        level.T @ level * (max(tipping, tuning.gyro_bias_sigma) ** 2 - tuning.gyro_bias_sigma**2)
    )
    return doubt


def _around(count: int) -> list[float]:
    return [math.tau * i / count for i in range(count)]


def _sigmas(imu: ImuMean, tuning: Tuning, doubt: MountingDoubt, under_way: bool) -> Array:
    # Levelling mistakes acceleration for tilt, and a turning vehicle is accelerating.
    tilt = min(
        (_UNDER_WAY_TILT_SIGMA if under_way else _TILT_SIGMA) + math.hypot(*imu.rate),
        _MOST_TILT_SIGMA,
    )
    sigmas = np.zeros(SIZE)
    sigmas[ATTITUDE] = (tilt, tilt, 0.0)
    sigmas[layout.ACCEL_BIAS] = tuning.accel_bias_sigma
    sigmas[layout.GYRO_BIAS] = tuning.gyro_bias_sigma
    sigmas[layout.GYRO_SCALE] = tuning.gyro_scale_sigma
    sigmas[layout.CLOCK] = tuning.clock_offset_sigma
    sigmas[layout.ARM] = _arm_sigma(tuning)
    sigmas[layout.MOUNTING] = doubt.value
    sigmas[layout.AXLE] = _AXLE_SIGMA
    return sigmas
