"""Carrying the inertial state and its covariance through what the IMU felt."""

import numpy as np

from kf_fusion.filters.kalman import Array, identity, propagate
from kf_fusion.models.inertial.layout import *
from kf_fusion.models.model import State, wander_step
from kf_fusion.models.motion import Motion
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


def gravity_at(position: Vector) -> Vector:
    """Gravity in the map frame, which leans towards the datum as the Earth curves away."""
    lean = -GRAVITY / _EARTH_RADIUS
    return (position[0] * lean, position[1] * lean, -GRAVITY)


def true_rate(x: list[float], measured: Vector) -> Vector:
    """A gyro reading freed of bias and scale error."""
    bx, by, bz, sx, sy, sz = x[GYRO_BIAS.start : GYRO_SCALE.stop]
    return (measured[0] * (1 - sx) - bx, measured[1] * (1 - sy) - by, measured[2] * (1 - sz) - bz)


def advance(x: list[float], attitude: Quaternion, motion: Motion):
    """Position, velocity and attitude after the motion; then what the Jacobian needs."""
    dt = motion.dt
    px, py, pz, vx, vy, vz = x[:6]
    ax, ay, az, bx, by, bz, sx, sy, sz = x[ACCEL_BIAS.start : GYRO_SCALE.stop]
    turn = tx, ty, tz = to_rotation_vector(motion.rotation)
    drift = (bx * dt + sx * tx, by * dt + sy * ty, bz * dt + sz * tz)
    midway = multiply(attitude, from_rotation_vector(turn, 0.5))

    bias = rotate(midway, (ax, ay, az))
    gained = add(rotate(attitude, motion.velocity), bias, -dt)
    gained = add(gained, cross(rotate(midway, drift), gained), -0.5)
    moved = add(rotate(attitude, motion.displacement), bias, -dt * dt / 2)

    gravity = gravity_at((px, py, pz))
    position = add(add(add((px, py, pz), (vx, vy, vz), dt), moved), gravity, dt * dt / 2)
    velocity = add(add((vx, vy, vz), gained), gravity, dt)
    turned = multiply(attitude, from_rotation_vector(add(turn, drift, -1.0)))
    return position, velocity, turned, moved, gained, midway, turn


def predict(state: State, motion: Motion, tuning: Tuning) -> tuple[State, Array]:
    dt = motion.dt
    x = state.x.tolist()
    position, velocity, attitude, moved, gained, midway, turn = advance(x, state.attitude, motion)
    kept, renewed = wander_step(dt, tuning.gps_wander_time)
    x[:9] = (*position, *velocity, x[6] * kept, x[7] * kept, x[8] * kept)

    R = np.array(matrix(midway))
    I = identity(3)
    F = identity(SIZE).copy()
    F[POSITION, VELOCITY] = I * dt
    F[POSITION, ATTITUDE] = skew(scaled(add(moved, state.nudge, dt * X["fej"]), -1.0))
    F[POSITION, ACCEL_BIAS] = R * (-dt * dt / 2)
    F[POSITION, CLOCK] = scaled(state.nudge, -X["fejt"])
    F[VELOCITY, ATTITUDE] = skew(scaled(add(gained, state.nudge, X["fej"]), -1.0))
    F[VELOCITY, ACCEL_BIAS] = F[ATTITUDE, GYRO_BIAS] = R * -dt
    F[ATTITUDE, GYRO_SCALE] = R * scaled(turn, -1.0)
    F[VELOCITY, 15:21] = np.array(skew(scaled(gained, -0.5))).dot(F[ATTITUDE, 15:21])
    F[WANDER, WANDER] = I * kept

    qa = tuning.accel_noise**2 * dt + X["rv"] * motion.velocity_roughness
    qg = tuning.gyro_noise**2 * dt
    if dt > 0:
        qa += X["dyn_a"] ** 2 * (gained[0] ** 2 + gained[1] ** 2) / dt
        qg += X["dyn_g"] ** 2 * (turn[0] ** 2 + turn[1] ** 2 + turn[2] ** 2) / dt
    Q = np.diag(
        [qa * dt * dt / 3] * 3
        + [qa, qa, qa * X["vert"] ** 2]
        + [renewed] * 3
        + [qg * X["tilt"] ** 2, qg * X["tilt"] ** 2, qg]
        + [tuning.accel_bias_walk**2 * dt] * 3
        + [tuning.gyro_bias_walk**2 * dt] * 3
        + [0.0] * 3
        + [X["tauwalk"] ** 2 * dt * (tuning.clock_offset_sigma > 0)]
        + [X["mountwalk"] ** 2 * dt] * 2
        + [0.0] * 5
    )
    Q[POSITION, VELOCITY] = Q[VELOCITY, POSITION] = I * (qa * dt / 2)
    if X["ra"]:
        Q[ATTITUDE, ATTITUDE] += (R * motion.angle_roughness).dot(R.T) * X["ra"]
    P = propagate(state.P, F, Q)
    return State(np.array(x), P, normalised(attitude), state.mounting, still=state.still), F
