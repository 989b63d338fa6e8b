"""What each sensor should read, given the inertial state."""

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
    MOUNTING,
    POSITION,
    SIZE,
    VELOCITY,
    WANDER,
    WHEEL_SCALE,
    YAW,
    Tuning,
)
from kf_fusion.models.inertial.strapdown import antenna_arm, gravity_at, true_rate
from kf_fusion.models.measurements import HeadingFix, PositionFix, VelocityFix, WheelFix
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import Lately
from kf_fusion.models.pattern import Pattern, block, diagonal
from kf_fusion.models.rotations import (
    Vector,
    add,
    cross,
    inverse,
    matrix,
    rotate,
    scaled,
    skew,
    wrap,
    yaw_of,
)

_STILL_SPEED_SIGMA = 0.02
_STILL_RATE_SIGMA = 0.002
_TELLING_ACCELERATION = 0.5  # m/s²: any less may be noise, and says nothing of the clock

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
_AXLE_VELOCITY = Pattern(
    np.zeros((3, SIZE)),
    block(_ROWS, VELOCITY),
    block(_ROWS, ATTITUDE),
    block(_ROWS, MOUNTING),
    block(_ROWS, AXLE),
)


def vector(x: list[float], span: slice) -> Vector:
    first, second, third = x[span]
    return first, second, third


def position(
    state: State, fix: PositionFix, lately: Lately, offset_s: float, tuning: Tuning
) -> Observation:
    x = state.x.tolist()
    swing, acceleration = _antenna_motion(state, x, lately, tuning)
    velocity = add(vector(x, VELOCITY), swing)
    early = x[CLOCK] - offset_s
    antenna = add(vector(x, POSITION), add(velocity, acceleration, early / 2), early)
    terms = zip(fix.z, antenna, x[WANDER], fix.wander, strict=True)
    y = [z - h - wander * size for z, h, wander, size in terms]
    H = _POSITION.filled((early, early, early), fix.wander, velocity)
    return Observation(np.array(y), H, fix.R)


def velocity(
    state: State, fix: VelocityFix, lately: Lately, offset_s: float, tuning: Tuning
) -> Observation:
    x = state.x.tolist()
    swing, acceleration = _antenna_motion(state, x, lately, tuning)
    expected = add(add(vector(x, VELOCITY), swing), acceleration, x[CLOCK] - offset_s)
    rate = true_rate(x, lately.rate)
    H = _VELOCITY.filled(
        *skew(scaled(swing, -1.0)),
        scaled(acceleration, math.hypot(*acceleration) > _TELLING_ACCELERATION),
        *[cross(row, rate) for row in matrix(state.attitude)],
    )
    return Observation(np.array(add(fix.z, expected, -1.0)), H, fix.R)


def wheels(state: State, fix: WheelFix, lately: Lately, tuning: Tuning) -> Observation:
    """Forward speed. Where `no_slip` does not apply, also the wheels' word on the other axes."""
    (u, v, w), H = _axle_velocity(state, lately, tuning)
    gain = 1 + state.x.item(WHEEL_SCALE)
    H[0] *= gain
    H[0, WHEEL_SCALE] = u
    y = np.array((fix.forward - gain * u, fix.sideways - v, -w))
    rows = 1 if tuning.wheeled else 3
    return Observation(y[:rows], H[:rows], identity(rows) * fix.variance)


def heading(state: State, fix: HeadingFix) -> Observation:
    yaw = yaw_of(state.orientation)
    H = _STATES[[YAW]] - _STATES[[MOUNTING.stop - 1]]
    return Observation(np.array([wrap(fix.yaw - yaw)]), H, np.array([[fix.variance]]))


def no_slip(state: State, lately: Lately, tuning: Tuning) -> Observation:
    """A wheeled vehicle moves neither sideways nor off the ground."""
    (_, v, w), H = _axle_velocity(state, lately, tuning)
    variance = tuning.sideslip_noise**2 / lately.dt
    return Observation(np.array((-v, -w)), H[1:], identity(2) * variance)


def no_speed(state: State) -> Observation:
    return Observation(-state.x[VELOCITY], _STATES[VELOCITY], identity(3) * _STILL_SPEED_SIGMA**2)


def no_turn(state: State, lately: Lately, tuning: Tuning) -> Observation:
    variance = _STILL_RATE_SIGMA**2 + tuning.gyro_noise**2 / lately.dt
    y = np.array(true_rate(state.x.tolist(), lately.rate))
    return Observation(y, _STATES[GYRO_BIAS], identity(3) * variance)


def _antenna_motion(
    state: State, x: list[float], lately: Lately, tuning: Tuning
) -> tuple[Vector, Vector]:
    """Its velocity about the IMU, and the acceleration, both in the map frame."""
    swing = cross(true_rate(x, lately.rate), antenna_arm(x, state.mounting, tuning))
    force = rotate(state.attitude, add(lately.force, vector(x, ACCEL_BIAS), -1.0))
    return rotate(state.attitude, swing), add(force, gravity_at(x[0], x[1]))


def _axle_velocity(state: State, lately: Lately, tuning: Tuning) -> tuple[Vector, Array]:
    """The velocity of the point that does not slide, in the base's axes, and its Jacobian."""
    x = state.x.tolist()
    to_base, velocity = inverse(state.orientation), vector(x, VELOCITY)
    own = u, v, w = rotate(to_base, velocity)
    rate = rotate(state.mounting, true_rate(x, lately.rate))
    arm = add(tuning.imu_position, (x[AXLE], 0.0, 0.0))
    rows = matrix(to_base)
    H = _AXLE_VELOCITY.filled(
        *rows,
        *[cross(row, velocity) for row in rows],
        (w, -v, 0.0, u, -u, 0.0),
        (0.0, -rate[2], rate[1]),
    )
    return add(own, cross(rate, arm), -1.0), H
