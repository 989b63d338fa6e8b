"""Carrying the inertial state and its covariance through what the IMU felt."""

from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array, identity, propagate
from kf_fusion.models.inertial.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    CLOCK,
    GYRO_BIAS,
    GYRO_SCALE,
    POSITION,
    SIZE,
    VELOCITY,
    WANDER,
    Tuning,
)
from kf_fusion.models.model import State, wander_step
from kf_fusion.models.motion import Motion
from kf_fusion.models.pattern import Pattern, block, diagonal
from kf_fusion.models.rotations import (
    GRAVITY,
    Quaternion,
    Vector,
    add,
    cross,
    from_rotation_vector,
    matrix,
    multiply,
    normalised,
    rotate,
    scaled,
    skew,
    to_rotation_vector,
)

_EARTH_RADIUS = 6.371e6
_CLOCK_WALK = 0.002  # s/√s
_JITTER_SHARE = 0.5  # of the gyro's change from sample to sample, taken for noise

_TRANSITION = Pattern(
    identity(SIZE),
    diagonal(POSITION, VELOCITY),
    block(POSITION, ATTITUDE),
    block(POSITION, ACCEL_BIAS),
    block(POSITION, CLOCK),
    block(VELOCITY, ATTITUDE),
    block(VELOCITY, ACCEL_BIAS),
    diagonal(WANDER),
    block(ATTITUDE, GYRO_BIAS),
    block(ATTITUDE, GYRO_SCALE),
    [(VELOCITY.start + row, GYRO_BIAS.start + column) for column, row in block(POSITION, POSITION)],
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


class Advance(NamedTuple):
    """Where a motion leads, and the terms of the way there. Vectors are in the map frame."""

    position: Vector
    velocity: Vector
    attitude: Quaternion
    moved: Vector  # by the specific force alone
    gained: Vector  # likewise
    midway: Quaternion
    turn: Vector  # as the gyro read it, in its own axes


def gravity_at(east: float, north: float) -> Vector:
    """Gravity in the map frame, which leans towards the datum as the Earth curves away."""
    lean = -GRAVITY / _EARTH_RADIUS
    return (east * lean, north * lean, -GRAVITY)


def true_rate(x: list[float], measured: Vector) -> Vector:
    """A gyro reading freed of bias and scale error."""
    bx, by, bz, sx, sy, sz = x[GYRO_BIAS.start : GYRO_SCALE.stop]
    return (measured[0] * (1 - sx) - bx, measured[1] * (1 - sy) - by, measured[2] * (1 - sz) - bz)


def advance(x: list[float], attitude: Quaternion, motion: Motion) -> Advance:
    """Sensor errors are taken out to first order, which is ample over a fifth of a second."""
    dt, rotation, velocity, displacement, _, _ = motion
    px, py, pz, vx, vy, vz = x[:6]
    ax, ay, az, bx, by, bz, sx, sy, sz = x[ACCEL_BIAS.start : GYRO_SCALE.stop]
    turn = tx, ty, tz = to_rotation_vector(rotation)
    drift = (bx * dt + sx * tx, by * dt + sy * ty, bz * dt + sz * tz)
    midway = multiply(attitude, from_rotation_vector(turn, 0.5))
    turned = multiply(attitude, from_rotation_vector(add(turn, drift, -1.0)))

    bias, fall = rotate(midway, (ax, ay, az)), dt * dt / 2
    gained = add(rotate(attitude, velocity), bias, -dt)
    gained = du, dv, dw = add(gained, cross(rotate(midway, drift), gained), -0.5)
    moved = dx, dy, dz = add(rotate(attitude, displacement), bias, -fall)
    gx, gy, gz = gravity_at(px, py)
    return Advance(
        (
            px + vx * dt + dx + gx * fall,
            py + vy * dt + dy + gy * fall,
            pz + vz * dt + dz + gz * fall,
        ),
        (vx + du + gx * dt, vy + dv + gy * dt, vz + dw + gz * dt),
        turned,
        moved,
        gained,
        midway,
        turn,
    )


def predict(state: State, motion: Motion, tuning: Tuning) -> tuple[State, Array]:
    dt, x = motion.dt, state.x.tolist()
    step = advance(x, state.attitude, motion)
    kept, renewed = wander_step(dt, tuning.gps_wander_time)
    ahead = state.x.copy()
    ahead[: WANDER.stop] = (*step.position, *step.velocity, x[6] * kept, x[7] * kept, x[8] * kept)

    (a, b, c), (d, e, f), (g, h, i) = matrix(step.midway)
    by_bias = [-dt * entry for entry in (a, b, c, d, e, f, g, h, i)]
    tx, ty, tz = step.turn
    lever = scaled(step.gained, dt / 2)
    # Updates have moved the velocity by `nudge`. Counting that as motion keeps the filter from
    # finding heading and clock offset in its own corrections (first-estimate Jacobians).
    F = _TRANSITION.filled(
        (dt, dt, dt),
        *skew(scaled(add(step.moved, state.nudge, dt), -1.0)),
        [entry * dt / 2 for entry in by_bias],
        scaled(state.nudge, -1.0),
        *skew(scaled(add(step.gained, state.nudge), -1.0)),
        by_bias,
        (kept, kept, kept),
        by_bias,
        (-a * tx, -b * ty, -c * tz, -d * tx, -e * ty, -f * tz, -g * tx, -h * ty, -i * tz),
        cross(lever, (a, d, g)),
        cross(lever, (b, e, h)),
        cross(lever, (c, f, i)),
    )

    # Vibration makes a gyro far noisier than its data sheet, and differently about each axis.
    jx, jy, jz = scaled(motion.jitter, _JITTER_SHARE)
    yaw_jitter = g * g * jx + h * h * jy + i * i * jz
    tilt_jitter = (jx + jy + jz - yaw_jitter) / 2
    accel, gyro = tuning.accel_noise**2 * dt, tuning.gyro_noise**2 * dt
    Q = _NOISE.filled(
        [accel * dt * dt / 3] * 3,
        [accel * dt / 2] * 6,
        [accel] * 3,
        [renewed] * 3,
        (max(gyro, tilt_jitter), max(gyro, tilt_jitter), max(gyro, yaw_jitter)),
        [tuning.accel_bias_walk**2 * dt] * 3,
        [tuning.gyro_bias_walk**2 * dt] * 3,
        [_CLOCK_WALK**2 * dt if tuning.clock_offset_sigma else 0.0],
    )
    P = propagate(state.P, F, Q)
    return State(ahead, P, normalised(step.attitude), state.mounting, stance=state.stance), F
