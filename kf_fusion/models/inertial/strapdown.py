"""Carrying the inertial state and its covariance through what the IMU felt."""

import numpy as np

from kf_fusion.filters.kalman import Array, identity, propagate
from kf_fusion.models.inertial.layout import (
    ACCEL_BIAS,
    ARM,
    ATTITUDE,
    CLOCK,
    GYRO_BIAS,
    GYRO_SCALE,
    MOUNTING,
    POSITION,
    SIZE,
    VELOCITY,
    WANDER,
    Tuning,
)
from kf_fusion.models.model import State, wander_step
from kf_fusion.models.motion import Motion
from kf_fusion.models.pattern import Pattern, block, by_columns, diagonal
from kf_fusion.models.rotations import (
    GRAVITY,
    Quaternion,
    Vector,
    add,
    cross,
    dot,
    from_rotation_vector,
    inverse,
    matrix,
    multiply,
    normalised,
    rotate,
    scaled,
    skew,
    to_rotation_vector,
)

_EARTH_RADIUS = 6.371e6
_CLOCK_WALK = 0.0005  # s/√s: enough to follow a crystal's drift of 50 parts in a million
_JITTER_SHARE = 0.5  # of the gyro's change from sample to sample, taken for noise

_TRANSITION = Pattern(
    identity(SIZE),
    diagonal(POSITION, VELOCITY),
    block(POSITION, ATTITUDE),
    block(POSITION, ACCEL_BIAS),
    block(POSITION, CLOCK),
    by_columns(POSITION, ARM),
    block(VELOCITY, ATTITUDE),
    block(VELOCITY, ACCEL_BIAS),
    diagonal(WANDER),
    block(ATTITUDE, GYRO_BIAS),
    block(ATTITUDE, GYRO_SCALE),
    by_columns(VELOCITY, GYRO_BIAS),
)
_NOISE = Pattern(
    np.zeros((SIZE, SIZE)),
    diagonal(POSITION),
    diagonal(POSITION, VELOCITY) + diagonal(VELOCITY, POSITION),
    diagonal(VELOCITY),
    diagonal(WANDER),
    diagonal(ATTITUDE),
    diagonal(ACCEL_BIAS),
    diagonal(GYRO_BIAS),
    diagonal(CLOCK),
)


def gravity_at(east: float, north: float) -> Vector:
    """Gravity in the map frame, which leans towards the datum as the Earth curves away."""
    lean = -GRAVITY / _EARTH_RADIUS
    return (east * lean, north * lean, -GRAVITY)


def true_rate(x: list[float], measured: Vector) -> Vector:
    """A gyro reading freed of bias and scale error."""
    bx, by, bz, sx, sy, sz = x[GYRO_BIAS.start : GYRO_SCALE.stop]
    return (measured[0] * (1 - sx) - bx, measured[1] * (1 - sy) - by, measured[2] * (1 - sz) - bz)


def antenna_arm(x: list[float], mounting: Quaternion, tuning: Tuning) -> Vector:
    """From the IMU to the antenna, in the axes of the samples."""
    forward, left, up = x[ARM]
    if tuning.stated_arm is None:
        return forward, left, up
    return add((forward, left, up), rotate(inverse(mounting), tuning.stated_arm))


def predict(state: State, motion: Motion, tuning: Tuning) -> tuple[State, Array]:
    """Sensor errors are taken out to first order, which is ample over a fifth of a second."""
    dt, rotation, felt_velocity, felt_displacement, _, _ = motion
    x, before = state.x.tolist(), state.attitude
    px, py, pz, vx, vy, vz, wx, wy, wz = x[: WANDER.stop]
    ax, ay, az, bx, by, bz, sx, sy, sz = x[ACCEL_BIAS.start : GYRO_SCALE.stop]

    turn = tx, ty, tz = to_rotation_vector(rotation)
    drift = (bx * dt + sx * tx, by * dt + sy * ty, bz * dt + sz * tz)
    true_turn = add(turn, drift, -1.0)
    midway = multiply(before, from_rotation_vector(turn, 0.5))
    after = normalised(multiply(before, from_rotation_vector(true_turn)))

    # What the specific force alone does, in the map frame.
    bias, fall = rotate(midway, (ax, ay, az)), dt * dt / 2
    gained = add(rotate(before, felt_velocity), bias, -dt)
    gained = du, dv, dw = add(gained, cross(rotate(midway, drift), gained), -0.5)
    arm = antenna_arm(x, state.mounting, tuning)
    arm_before, arm_after = rotate(before, arm), rotate(after, arm)
    moved = add(add(rotate(before, felt_displacement), bias, -fall), arm_before, -1.0)

    dx, dy, dz = add(moved, arm_after)
    gx, gy, gz = gravity_at(px, py)
    kept, renewed = wander_step(dt, tuning.gps_wander_time)
    position = (
        px + vx * dt + dx + gx * fall,
        py + vy * dt + dy + gy * fall,
        pz + vz * dt + dz + gz * fall,
    )
    velocity = (vx + du + gx * dt, vy + dv + gy * dt, vz + dw + gz * dt)
    ahead = state.x.copy()
    ahead[: WANDER.stop] = (*position, *velocity, wx * kept, wy * kept, wz * kept)

    (a, b, c), (d, e, f), (g, h, i) = matrix(midway)
    columns = (a, d, g), (b, e, h), (c, f, i)
    by_bias = [-dt * entry for entry in (a, b, c, d, e, f, g, h, i)]
    swing = rotate(midway, true_turn)
    lever = scaled(gained, dt / 2)
    # Updates have moved the velocity by `nudge`. Counting that as motion keeps the filter from
    # finding heading and clock offset in its own corrections (first-estimate Jacobians).
    F = _TRANSITION.filled(
        (dt, dt, dt),
        *skew(scaled(add(moved, state.nudge, dt), -1.0)),
        [entry * dt / 2 for entry in by_bias],
        scaled(state.nudge, -1.0),
        *[cross(swing, column) for column in columns],
        *skew(scaled(add(gained, state.nudge), -1.0)),
        by_bias,
        (kept, kept, kept),
        by_bias,
        (-a * tx, -b * ty, -c * tz, -d * tx, -e * ty, -f * tz, -g * tx, -h * ty, -i * tz),
        *[cross(lever, column) for column in columns],
    )
    # The antenna swings with every error in the new attitude.
    F[POSITION] -= np.array(skew(arm_after)).dot(F[ATTITUDE])
    if tuning.stated_arm:
        forward, left, up = tuning.stated_arm
        arm_by_mounting = np.dot(
            ((-up, 0.0, forward), (left, -forward, 0.0)), matrix(state.mounting)
        )
        F[POSITION, MOUNTING] = F[POSITION, ARM].dot(arm_by_mounting.T)

    # Vibration makes a gyro far noisier than its data sheet, and differently about each axis.
    jx, jy, jz = scaled(motion.jitter, _JITTER_SHARE)
    yaw_jitter = g * g * jx + h * h * jy + i * i * jz
    tilt_jitter = (jx + jy + jz - yaw_jitter) / 2
    accel, gyro = tuning.accel_noise**2 * dt, tuning.gyro_noise**2 * dt
    tilt = max(gyro, tilt_jitter)
    Q = _NOISE.filled(
        [accel * dt * dt / 3 + tilt * dot(arm, arm)] * 3,
        [accel * dt / 2] * 6,
        [accel] * 3,
        [renewed] * 3,
        (tilt, tilt, max(gyro, yaw_jitter)),
        [tuning.accel_bias_walk**2 * dt] * 3,
        [tuning.gyro_bias_walk**2 * dt] * 3,
        [_CLOCK_WALK**2 * dt if tuning.clock_offset_sigma else 0.0],
    )
    P = propagate(state.P, F, Q)
    return State(ahead, P, after, state.mounting, stance=state.stance), F
