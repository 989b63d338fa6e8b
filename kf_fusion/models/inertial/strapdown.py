"""Carrying the inertial state and its covariance through what the IMU felt."""

import math
from typing import NamedTuple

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
    YAW,
    Tuning,
    vector,
)
from kf_fusion.models.inertial.sensitivity import Noise
from kf_fusion.models.model import Movement, State, wander_step
from kf_fusion.models.motion import Motion
from kf_fusion.models.pattern import Pattern, block, diagonal
from kf_fusion.models.rotations import (
    GRAVITY,
    UP,
    ZERO,
    Quaternion,
    Rows,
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
CLOCK_WALK = 0.0005  # s/√s: enough to follow a crystal's drift of 50 parts in a million
_GYRO_SCALE_WALK = 2e-4  # 1/√s: next to nothing, until it is learnt to be more
_LEAST_SCALED_RATE = 0.02  # rad/s
_LEAST_PUSH = 0.3  # m/s
_LINEAR_SPEED_SIGMA = 1.0  # m/s: nearer this, the wobble is no longer Gaussian
_PUSH_MEMORY_S, _PUSH_SIGMAS = 2.0, 1.0
_PUSH_IN_BENDS = 8.0  # m/s for each 1/m of curvature
_LEAST_BENDING_SPEED = 1.0  # m/s
VAGUE_YAW_SIGMA = 0.25  # rad
_HELD_SPEED_SIGMA = 0.1  # m/s
_IDLE_NIS = 18.0  # of a velocity that is noise alone, passed once in 8,000 times
_MOST_IDLE_SPEED, _MOST_IDLE_BEND = 0.3, 0.1  # m/s, 1/m
_JITTER_SHARE = 0.5  # of the gyro's change from sample to sample, taken for noise

_TRANSITION = Pattern(
    identity(SIZE),
    diagonal(POSITION, VELOCITY),
    block(POSITION, ATTITUDE),
    block(POSITION, CLOCK),
    block(VELOCITY, ATTITUDE),
    diagonal(WANDER),
    *(
        block(rows, errors.start + axis)
        for axis in range(3)
        for rows, errors in (
            (POSITION, ARM),
            (POSITION, ACCEL_BIAS),
            (VELOCITY, ACCEL_BIAS),
            (POSITION, GYRO_BIAS),
            (VELOCITY, GYRO_BIAS),
            (ATTITUDE, GYRO_BIAS),
            (POSITION, GYRO_SCALE),
            (ATTITUDE, GYRO_SCALE),
        )
    ),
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
    diagonal(GYRO_SCALE),
    diagonal(CLOCK),
)


def gravity_at(east: float, north: float) -> Vector:
    """Gravity in the map frame, which leans towards the datum as the Earth curves away."""
    lean = -GRAVITY / _EARTH_RADIUS
    return (east * lean, north * lean, -GRAVITY)


def level_speed(state: State) -> tuple[float, float]:
    """The horizontal speed, and the RMS error of that velocity."""
    x, P = state.x, state.P
    return math.hypot(x.item(3), x.item(4)), math.sqrt(abs(P.item(3, 3) + P.item(4, 4)))


def true_rate(x: list[float], measured: Vector, dt: float = 1.0) -> Vector:
    """A gyro reading, or its sum over `dt`, freed of bias and scale error."""
    bx, by, bz, sx, sy, sz = x[GYRO_BIAS.start : GYRO_SCALE.stop]
    p, q, r = measured
    return (p * (1.0 - sx) - bx * dt, q * (1.0 - sy) - by * dt, r * (1.0 - sz) - bz * dt)


def antenna_arm(x: list[float], mounting: Quaternion, tuning: Tuning) -> Vector:
    """From the IMU to the antenna, in the axes of the samples."""
    forward, left, up = x[ARM]
    if tuning.stated_arm is None:
        return forward, left, up
    return add((forward, left, up), rotate(inverse(mounting), tuning.stated_arm))


class _Step(NamedTuple):
    """What the Jacobian and the noise need to know of a step. Vectors are in the map frame."""

    dt: float
    axes: Rows  # the attitude at its middle
    felt_turn: Vector  # in the axes of the samples
    turn: Vector
    gained: Vector  # velocity, by the specific force alone
    moved: Vector  # likewise, less the arm at the start
    arm: Vector  # from the IMU to the antenna, at the end


def predict(state: State, motion: Motion, tuning: Tuning) -> tuple[State, Array]:
    kept, renewed = wander_step(motion.dt, tuning.gps_wander_time)
    x, attitude, step = _integrated(state, motion, kept, tuning)
    change = add(add(step.gained, state.velocity_correction), UP, -GRAVITY * step.dt)
    lasting = math.exp(-step.dt / _PUSH_MEMORY_S)
    push = add(change, state.recent_push, lasting)
    F = _transition(state, step, kept, tuning)
    adaptation, speed = state.adaptation, math.hypot(x.item(3), x.item(4))
    Q = _noise(len(x), step, motion.jitter, renewed, tuning, adaptation.factors)
    state.extras.drift(x, F, Q, motion.dt, speed * motion.dt)
    is_learning = tuning.adaptive and not state.is_still
    adaptation = (
        adaptation.predicted(F, Q, motion.dt, speed) if is_learning else adaptation.paused()
    )
    P = propagate(state.P, F, Q)
    bend = abs(step.turn[2]) / max(speed, _LEAST_BENDING_SPEED) / _PUSH_MEMORY_S
    return state.moved(
        x, P, attitude, state.mounting, ZERO, adaptation, push, state.recent_bend * lasting + bend
    ), F


def is_held(state: State) -> bool:
    """Whether a standstill holds the velocity at zero, rather than only reporting it so."""
    return state.is_still and level_speed(state)[1] < _HELD_SPEED_SIGMA


def is_idle(state: State) -> bool:
    """Whether it stands, or may: its speed is within its own noise, and it does not turn.

    A shaken IMU never shows a standstill, and its noise would pass for pushes that show a heading.
    """
    if state.is_still:
        return True
    u, v = state.x.item(3), state.x.item(4)
    if math.hypot(u, v) > _MOST_IDLE_SPEED or state.recent_bend > _MOST_IDLE_BEND:
        return False
    (uu, uv), (_, vv) = state.P[3:5, 3:5].tolist()
    return bool(u * u * vv - 2 * u * v * uv + v * v * uu < _IDLE_NIS * (uu * vv - uv * uv))


def is_pushed(state: State) -> bool:
    """Whether the velocity has lately changed by more than the estimate's own wobble.

    In a tight turn it must be more, since an antenna that sits or swings elsewhere than was said
    then looks like one that is late.
    """
    sigma = level_speed(state)[1] / math.sqrt(2)
    least = _LEAST_PUSH + sigma * (_PUSH_SIGMAS + sigma / _LINEAR_SPEED_SIGMA)
    return math.hypot(*state.recent_push[:2]) > least + _PUSH_IN_BENDS * state.recent_bend


def _integrated(
    state: State, motion: Motion, wander_kept: float, tuning: Tuning
) -> tuple[Array, Quaternion, _Step]:
    """Sensor errors are taken out to first order, which is ample over a fifth of a second."""
    dt, x, before = motion.dt, state.x.tolist(), state.attitude
    felt_turn = to_rotation_vector(motion.rotation)
    turn = true_rate(x, felt_turn, dt)
    midway = multiply(before, from_rotation_vector(felt_turn, 0.5))
    after = normalised(multiply(before, from_rotation_vector(turn)))

    bias, fall = rotate(midway, vector(x, ACCEL_BIAS)), dt * dt / 2
    drift = rotate(midway, add(felt_turn, turn, -1.0))
    gained = add(rotate(before, motion.velocity), bias, -dt)
    gained = add(gained, cross(drift, gained), -0.5)
    if state.movement is Movement.STILL:  # whatever the gyro says
        after, turn = before, ZERO
    arm = antenna_arm(x, state.mounting, tuning)
    moved = add(rotate(before, add(motion.displacement, arm, -1.0)), bias, -fall)
    arm = rotate(after, arm)

    gravity, velocity = gravity_at(x[0], x[1]), vector(x, VELOCITY)
    coasted = add(add(vector(x, POSITION), velocity, dt), gravity, fall)
    ahead = state.x.copy()
    ahead[: WANDER.stop] = (
        *add(coasted, add(moved, arm)),
        *add(add(velocity, gained), gravity, dt),
        *scaled(vector(x, WANDER), wander_kept),
    )
    step = _Step(dt, matrix(midway), felt_turn, rotate(midway, turn), gained, moved, arm)
    return ahead, after, step


def _transition(state: State, step: _Step, wander_kept: float, tuning: Tuning) -> Array:
    dt, axes, felt_turn, turn, gained, moved, arm = step
    is_still = state.movement is Movement.STILL
    lever, by_sensors = scaled(gained, dt / 2), list[Vector]()
    for axis, felt in zip(zip(*axes, strict=True), felt_turn, strict=True):
        # An axis that only feels noise would learn a scale that shrinks the noise.
        scaling = felt if abs(dot(turn, axis)) > _LEAST_SCALED_RATE * dt else 0.0
        by_bias = scaled(axis, -dt)
        # The antenna swings with every error in the new attitude.
        turned, swung = (ZERO, ZERO) if is_still else (axis, cross(axis, arm))
        by_sensors += (
            cross(turn, axis),  # position by arm
            scaled(by_bias, dt / 2),  # position and velocity by accelerometer bias
            by_bias,
            scaled(swung, -dt),  # position, velocity and attitude by gyro bias
            cross(lever, axis),
            scaled(turned, -dt),
            scaled(swung, -scaling),  # position and attitude by gyro scale
            scaled(turned, -scaling),
        )
    # Counting the updates' corrections as motion keeps the filter from finding heading and clock
    # offset in them (first-estimate Jacobians).
    correction = as_motion = state.velocity_correction
    if not tuning.wheeled and state.P.item(YAW, YAW) > VAGUE_YAW_SIGMA**2:
        # Early corrections come of an unknown speed and tilt. As pushes they would seem to prove
        # any heading, with no wheels to put that right.
        as_motion = ZERO
    F = _TRANSITION.of_size(len(state.x)).filled(
        (dt, dt, dt),  # position by velocity
        *skew(scaled(add(add(moved, arm), as_motion, dt), -1.0)),  # by attitude
        scaled(correction, -1.0),  # by clock
        *skew(scaled(add(gained, as_motion), -1.0)),  # velocity by attitude
        (wander_kept,) * 3,
        *by_sensors,
    )
    if state.is_still:  # no acceleration is the same at any heading
        F[: VELOCITY.stop, YAW] = 0.0
        if not is_held(state):
            F[VELOCITY, YAW] = cross(UP, correction)
    if tuning.stated_arm:
        forward, left, up = tuning.stated_arm
        by_mounting = np.dot(((-up, 0.0, forward), (left, -forward, 0.0)), matrix(state.mounting))
        F[POSITION, MOUNTING] = F[POSITION, ARM].dot(by_mounting.T)
    return F


def _noise(
    size: int,
    step: _Step,
    jitter: Vector,
    wander: float,
    tuning: Tuning,
    factors: tuple[float, ...],
) -> Array:
    """Vibration makes a gyro far noisier than its data sheet, and differently about each axis."""
    dt, (x, y, z) = step.dt, step.axes[2]
    yaw_jitter = _JITTER_SHARE * dot((x * x, y * y, z * z), jitter)
    tilt_jitter = (_JITTER_SHARE * sum(jitter) - yaw_jitter) / 2
    accel, gyro = factors[Noise.ACCEL] * tuning.accel_noise**2 * dt, tuning.gyro_noise**2 * dt
    tilt = factors[Noise.TILT] * max(gyro, tilt_jitter)
    yaw = factors[Noise.YAW] * max(gyro, yaw_jitter)
    return _NOISE.of_size(size).filled(
        [accel * dt * dt / 3 + tilt * dot(step.arm, step.arm)] * 3,
        [accel * dt / 2] * 6,
        [accel] * 3,
        [factors[Noise.WANDER] * wander] * 3,
        (tilt, tilt, yaw),
        [factors[Noise.ACCEL_BIAS] * tuning.accel_bias_walk**2 * dt] * 3,
        [factors[Noise.GYRO_BIAS] * tuning.gyro_bias_walk**2 * dt] * 3,
        [factors[Noise.GYRO_SCALE] * _GYRO_SCALE_WALK**2 * dt] * 3,
        [CLOCK_WALK**2 * dt if tuning.clock_offset_sigma else 0.0],
    )
