"""From the inertial state to the motion of the base, at any instant up to the next step."""

import numpy as np

from kf_fusion.filters.kalman import Array, identity
from kf_fusion.models.inertial.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    MOUNTING,
    POSITION,
    SIZE,
    VELOCITY,
    Tuning,
    vector,
)
from kf_fusion.models.inertial.strapdown import antenna_arm, gravity_at, true_rate
from kf_fusion.models.model import Kinematics, Locator, Movement, State
from kf_fusion.models.motion import Motion
from kf_fusion.models.pattern import Pattern, block
from kf_fusion.models.rotations import (
    ZERO,
    Quaternion,
    Vector,
    add,
    cross,
    from_rotation_vector,
    inverse,
    matrix,
    multiply,
    rotate,
    skew,
    to_rotation_vector,
)

_RATE_BANDWIDTH_HZ = 100.0
# The estimated offset trails a drifting clock by about this much, which P does not know.
_CLOCK_LAG_S = 0.02
# A weakly seen heading gains some false certainty from the noise that it is linearised about.
_LINEAR_YAW_SIGMA, _MOST_YAW_WIDENING = 0.1, 1.0

_ORIENTATION = slice(6, 9)
_OUTPUT = Pattern(
    identity(SIZE)[np.r_[POSITION, VELOCITY, ATTITUDE]], block(_ORIENTATION, MOUNTING)
)
_COASTING = np.zeros((9, 9))
_COASTING[POSITION, VELOCITY] = identity(3)


def locator(state: State, tuning: Tuning, clock_is_free: float) -> Locator:
    """Outputs are never fed back, so the turning of the biases within a step is left out.

    `clock_is_free` is the chance that the clock offset is not as stated.
    """
    x, attitude, mounting = state.x.tolist(), state.attitude, state.mounting
    unmount = inverse(mounting)
    to_antenna = antenna_arm(x, mounting, tuning)
    to_base = add(to_antenna, rotate(unmount, tuning.antenna_position), -1.0)
    px, py, pz = add(vector(x, POSITION), rotate(attitude, to_antenna), -1.0)
    vx, vy, vz = x[VELOCITY]
    ax, ay, az = add(gravity_at(px, py), rotate(attitude, vector(x, ACCEL_BIAS)), -1.0)
    is_still = state.is_still
    terms = _covariance_terms(state, tuning, clock_is_free)
    yaw_bias = GYRO_BIAS.stop - 1
    rate_variance = tuning.gyro_noise**2 * _RATE_BANDWIDTH_HZ + state.P.item(yaw_bias, yaw_bias)

    def locate(motion: Motion) -> Kinematics:
        dt, rotation, felt_velocity, felt_displacement, felt_rate, _ = motion
        rate, fall = true_rate(x, felt_rate), dt * dt / 2
        undrift = from_rotation_vector(add(rate, felt_rate, -1.0), dt)
        turned = multiply(multiply(attitude, rotation), undrift)
        dx, dy, dz = add(rotate(attitude, felt_displacement), rotate(turned, to_base))
        du, dv, dw = add(rotate(attitude, felt_velocity), rotate(turned, cross(rate, to_base)))
        return Kinematics(
            (
                px + vx * dt + ax * fall + dx,
                py + vy * dt + ay * fall + dy,
                pz + vz * dt + az * fall + dz,
            ),
            ZERO if is_still else (vx + ax * dt + du, vy + ay * dt + dv, vz + az * dt + dw),
            multiply(turned, unmount),
            rotate(mounting, rate),
            np.array((1.0, dt, fall)).dot(terms).reshape(9, 9),
            rate_variance,
        )

    return locate


def _covariance_terms(state: State, tuning: Tuning, clock_is_free: float) -> Array:
    """The base's 9×9 covariance, flat, and its first two derivatives in time."""
    orientation = state.orientation
    jacobian = _OUTPUT.of_size(len(state.x)).filled(*[(-y, -z) for _, y, z in matrix(orientation)])
    if tuning.antenna_position != ZERO:
        lever = np.array(skew(rotate(orientation, tuning.antenna_position)))
        jacobian[POSITION] += lever.dot(jacobian[_ORIENTATION])
    now = jacobian.dot(state.P).dot(jacobian.T) * state.adaptation.misfit
    now[8, 8] *= 1 + min(now.item(8, 8) / _LINEAR_YAW_SIGMA**2, _MOST_YAW_WIDENING)
    growth = _COASTING.dot(now)
    terms = np.array((now, growth + growth.T, 2 * growth.dot(_COASTING.T)))
    velocity = state.x[VELOCITY]
    if state.is_still:  # the velocity is reported as zero
        terms[0, VELOCITY, VELOCITY] += velocity[:, None] * velocity
        terms[0, (3, 4), (3, 4)] += state.creep_sigma**2
    elif clock_is_free:
        terms[0, POSITION, POSITION] += velocity[:, None] * (
            velocity * (clock_is_free * _CLOCK_LAG_S**2)
        )
    return terms.reshape(3, 81)


def own_motion(state: State, motion: Motion, tuning: Tuning) -> tuple[Vector, Vector, Quaternion]:
    """After a motion: the base's velocity and rate in its own axes, and its orientation."""
    x, dt = state.x.tolist(), motion.dt
    if state.movement is Movement.STILL:
        return ZERO, ZERO, state.orientation
    turned = multiply(
        state.attitude, from_rotation_vector(true_rate(x, to_rotation_vector(motion.rotation), dt))
    )
    gained = rotate(state.attitude, add(motion.velocity, vector(x, ACCEL_BIAS), -dt))
    velocity = add(add(vector(x, VELOCITY), gained), gravity_at(x[0], x[1]), dt)
    orientation = multiply(turned, inverse(state.mounting))
    rate = rotate(state.mounting, true_rate(x, motion.rate))
    own = add(rotate(inverse(orientation), velocity), cross(rate, tuning.imu_position), -1.0)
    return ZERO if state.is_still else own, rate, orientation
