"""What the antenna, the heading and the axle are doing, given the inertial state."""

import math

import numpy as np

from kf_fusion.filters.kalman import Array, identity
from kf_fusion.models.inertial.layout import (
    ACCEL_BIAS,
    ARM,
    ATTITUDE,
    AXLE,
    CLOCK,
    GYRO_BIAS,
    GYRO_SCALE,
    MOUNTING,
    POSITION,
    SIZE,
    VELOCITY,
    WANDER,
    Tuning,
    vector,
)
from kf_fusion.models.inertial.strapdown import antenna_arm, gravity_at, true_rate
from kf_fusion.models.measurements import HeadingFix, PositionFix, VelocityFix
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.pattern import Pattern, block, diagonal
from kf_fusion.models.rotations import (
    ZERO,
    Vector,
    add,
    cross,
    inverse,
    matrix,
    rotate,
    scaled,
    skew,
    wrap,
)

_TELLING_ACCELERATION = 0.5  # m/s²: any less may be noise, and says nothing of the clock
_MOST_TELLING_ACCELERATION = 10.0  # m/s²: any more may be a blow, which samples sum wrongly
_STEEPEST_LEVEL_SHARE = 0.01  # squared: a steeper direction has no bearing to speak of

_STATES, _ROWS = identity(SIZE), slice(0, 3)
_POSITION = Pattern(
    _STATES[POSITION],
    diagonal(_ROWS, VELOCITY),
    diagonal(_ROWS, WANDER),
    block(_ROWS, CLOCK),
)
_VELOCITY = Pattern(
    _STATES[VELOCITY], block(_ROWS, ATTITUDE), block(_ROWS, CLOCK), block(_ROWS, ARM)
)
_OWN_VELOCITY = Pattern(
    np.zeros((3, SIZE)),
    block(_ROWS, VELOCITY),
    block(_ROWS, ATTITUDE),
    block(_ROWS, MOUNTING),
    block(_ROWS, AXLE),
)


def position(
    state: State, fix: PositionFix, imu: ImuMean, offset_s: float, tuning: Tuning
) -> Observation:
    x = state.x.tolist()
    swing, acceleration = _antenna_motion(state, x, imu, tuning)
    velocity = add(vector(x, VELOCITY), swing)
    early = x[CLOCK] - offset_s
    antenna = add(vector(x, POSITION), add(velocity, acceleration, early / 2), early)
    terms = zip(fix.z, antenna, x[WANDER], fix.wander, strict=True)
    y = [z - h - wander * size for z, h, wander, size in terms]
    H = _POSITION.of_size(len(x)).filled((early, early, early), fix.wander, velocity)
    return Observation(np.array(y), H, fix.R)


def velocity(
    state: State, fix: VelocityFix, imu: ImuMean, offset_s: float, tuning: Tuning
) -> Observation:
    x = state.x.tolist()
    swing, acceleration = _antenna_motion(state, x, imu, tuning)
    expected = add(add(vector(x, VELOCITY), swing), acceleration, x[CLOCK] - offset_s)
    rate, size, R = true_rate(x, imu.rate), math.hypot(*acceleration), fix.R
    if size >= _MOST_TELLING_ACCELERATION:
        R = R + np.outer(acceleration, acceleration) * state.P.item(CLOCK, CLOCK)
    H = _VELOCITY.of_size(len(x)).filled(
        *skew(scaled(swing, -1.0)),
        scaled(acceleration, _TELLING_ACCELERATION < size < _MOST_TELLING_ACCELERATION),
        *[cross(row, rate) for row in matrix(state.attitude)],
    )
    return Observation(np.array(add(fix.z, expected, -1.0)), H, R)


def point(state: State, place: Vector, tuning: Tuning) -> tuple[Vector, Array]:
    """Where in the map a place on the base is, and its Jacobian."""
    arm = rotate(state.orientation, add(place, tuning.antenna_position, -1.0))
    H = _turning(state, np.array(skew(scaled(arm, -1.0))))
    H[:, POSITION] = identity(3)
    return add(vector(state.x.tolist(), POSITION), arm), H


def motion_of(state: State, place: Vector, imu: ImuMean, tuning: Tuning) -> tuple[Vector, Vector]:
    """The velocity of a place on the base, and the acceleration, both in the map frame."""
    x = state.x.tolist()
    arm = rotate(inverse(state.mounting), add(place, tuning.imu_position, -1.0))
    swing = rotate(state.attitude, cross(true_rate(x, imu.rate), arm))
    return add(vector(x, VELOCITY), swing), _antenna_motion(state, x, imu, tuning)[1]


def bearing(state: State, direction: Vector) -> tuple[float, Array, Vector]:
    """The yaw in the map of a direction on the base, and its Jacobian.

    Last comes the yaw's slope by a small turn of that direction, in the base's axes.
    """
    orientation = state.orientation
    x, y, z = rotate(orientation, direction)
    level = max(x * x + y * y, _STEEPEST_LEVEL_SHARE)
    by_turn = (-z * x / level, -z * y / level, 1.0)
    H = _turning(state, np.array([by_turn]))
    return math.atan2(y, x), H, rotate(inverse(orientation), by_turn)


def heading(state: State, fix: HeadingFix) -> Observation:
    yaw, H, _ = bearing(state, (1.0, 0.0, 0.0))
    return Observation(np.array([wrap(fix.yaw - yaw)]), H, np.array([[fix.variance]]))


def _turning(state: State, by_turn: Array) -> Array:
    """The Jacobian of what has this slope by a small turn of the base about the map's axes."""
    H = np.zeros((len(by_turn), len(state.x)))
    H[:, ATTITUDE] = by_turn
    H[:, MOUNTING] = -by_turn.dot(matrix(state.orientation))[:, 1:]
    return H


def yaw_rate(state: State, gyro: Vector) -> tuple[float, Array]:
    """About the base's z, for a reading of the gyro; and its Jacobian."""
    up, H = matrix(state.mounting)[2], np.zeros((1, len(state.x)))
    H[0, GYRO_BIAS] = scaled(up, -1.0)
    H[0, GYRO_SCALE] = [-share * rate for share, rate in zip(up, gyro, strict=True)]
    roll_rate, _, rate = rotate(state.mounting, true_rate(state.x.tolist(), gyro))
    H[0, MOUNTING.start] = -roll_rate
    return rate, H


def _antenna_motion(
    state: State, x: list[float], imu: ImuMean, tuning: Tuning
) -> tuple[Vector, Vector]:
    """Its velocity about the IMU, and the acceleration, both in the map frame."""
    swing = cross(true_rate(x, imu.rate), antenna_arm(x, state.mounting, tuning))
    force = rotate(state.attitude, add(imu.force, vector(x, ACCEL_BIAS), -1.0))
    return rotate(state.attitude, swing), add(force, gravity_at(x[0], x[1]))


def own_velocity(
    state: State, imu: ImuMean, tuning: Tuning, place: Vector | None = None
) -> tuple[Vector, Array]:
    """The velocity in the base's axes of a place on it, and its Jacobian.

    With no place, it is that of the point that does not slide in a turn.
    """
    x = state.x.tolist()
    to_base, velocity = inverse(state.orientation), vector(x, VELOCITY)
    own = u, v, w = rotate(to_base, velocity)
    rate = rotate(state.mounting, true_rate(x, imu.rate))
    arm = add(tuning.imu_position, place or (-x[AXLE], 0.0, 0.0), -1.0)
    # The covariance catches up with an update only at the next prediction. Until then, a Jacobian
    # at the new velocity would find heading where there is none.
    rows, first_estimate = matrix(to_base), add(velocity, state.velocity_correction, -1.0)
    H = _OWN_VELOCITY.of_size(len(x)).filled(
        *rows,
        *[cross(row, first_estimate) for row in rows],
        (w, -v, 0.0, u, -u, 0.0),
        ZERO if place else (0.0, -rate[2], rate[1]),
    )
    return add(own, cross(rate, arm), -1.0), H
