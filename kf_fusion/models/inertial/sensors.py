"""What each sensor should read, given the inertial state."""

import numpy as np

from kf_fusion.filters.kalman import identity
from kf_fusion.models.inertial.layout import *
from kf_fusion.models.inertial.strapdown import gravity_at, true_rate
from kf_fusion.models.measurements import HeadingFix, PositionFix, VelocityFix, WheelFix
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import Motion
from kf_fusion.models.rotations import *


def base_attitude(state: State) -> Quaternion:
    return multiply(state.attitude, inverse(state.mounting))


def mean_rate(x: list[float], recent: Motion) -> Vector:
    return true_rate(x, scaled(to_rotation_vector(recent.rotation), 1 / recent.dt))


def mean_acceleration(state: State, x: list[float], recent: Motion) -> Vector:
    """In the map frame, without gravity."""
    felt = rotate(inverse(recent.rotation), scaled(recent.velocity, 1 / recent.dt))
    return add(rotate(state.attitude, add(felt, x[ACCEL_BIAS], -1.0)), gravity_at(x[POSITION]))


def _antenna(state, x, recent, tuning):
    """The antenna's offset from the IMU and its velocity about it, in the map frame."""
    arm = add(
        rotate(inverse(state.mounting), add(tuning.antenna_position, tuning.imu_position, -1.0)),
        x[ARM],
    )
    return rotate(state.attitude, arm), rotate(state.attitude, cross(mean_rate(x, recent), arm))


def position(
    state: State, fix: PositionFix, recent: Motion, offset_s: float, tuning: Tuning
) -> Observation:
    x = state.x.tolist()
    arm, swing = _antenna(state, x, recent, tuning)
    velocity = add(x[VELOCITY], swing)
    early = x[CLOCK] - offset_s
    H = np.zeros((3, SIZE))
    H[:, POSITION] = identity(3)
    H[:, VELOCITY] = identity(3) * early
    H[:, WANDER] = np.diag(fix.wander)
    H[:, ATTITUDE] = skew(scaled(arm, -1.0))
    H[:, CLOCK] = velocity
    H[:, ARM] = matrix(state.attitude)
    expected = add(
        add(add(x[POSITION], arm), velocity, early),
        mean_acceleration(state, x, recent),
        early * early / 2,
    )
    y = np.array(add(fix.z, expected, -1.0)) - state.x[WANDER] * fix.wander
    return Observation(y, H, fix.R)


def velocity(
    state: State, fix: VelocityFix, recent: Motion, offset_s: float, tuning: Tuning
) -> Observation:
    x = state.x.tolist()
    _, swing = _antenna(state, x, recent, tuning)
    acceleration = mean_acceleration(state, x, recent)
    H = np.zeros((3, SIZE))
    H[:, VELOCITY] = identity(3)
    H[:, ATTITUDE] = skew(scaled(swing, -1.0))
    if math.hypot(*acceleration) > 0.5:
        H[:, CLOCK] = acceleration
    expected = add(add(x[VELOCITY], swing), acceleration, x[CLOCK] - offset_s)
    return Observation(np.array(add(fix.z, expected, -1.0)), H, fix.R)


def axle_velocity(state, x, recent, tuning):
    """The velocity of the point that does not slide, in the base's axes, and its Jacobian."""
    to_base = multiply(state.mounting, inverse(state.attitude))
    own = u, v, w = rotate(to_base, x[VELOCITY])
    rate = rotate(state.mounting, mean_rate(x, recent))
    arm = add(tuning.imu_position, (x[AXLE], 0.0, 0.0))
    C = np.array(matrix(to_base))
    H = np.zeros((3, SIZE))
    H[:, VELOCITY] = C
    H[:, ATTITUDE] = C.dot(skew(x[VELOCITY]))
    H[:, MOUNTING] = ((w, -v), (0.0, u), (-u, 0.0))
    H[:, AXLE] = (0.0, -rate[2], rate[1])
    return add(own, cross(rate, arm), -1.0), H, rate


def no_slip(state, recent, tuning):
    (u, v, w), H, rate = axle_velocity(state, state.x.tolist(), recent, tuning)
    variance = tuning.sideslip_noise**2 / recent.dt
    lat = (X["slip_lat"] * u * rate[2]) ** 2 / recent.dt
    return Observation(
        np.array((-v, -w)), H[1:], np.diag((variance + lat, variance * X["ns_v"] ** 2))
    )


def wheels(state, fix: WheelFix, recent, tuning):
    x = state.x.tolist()
    (u, v, w), H, _ = axle_velocity(state, x, recent, tuning)
    gain = 1 + x[WHEEL_SCALE]
    H[0] *= gain
    H[0, WHEEL_SCALE] = u
    y = np.array((fix.forward - gain * u, fix.sideways - v, -w))
    rows = 1 if tuning.wheeled else 3
    return Observation(y[:rows], H[:rows], identity(rows) * fix.variance)


def heading(state, fix: HeadingFix):
    H = np.zeros((1, SIZE))
    H[0, YAW] = 1.0
    y = wrap(fix.yaw - yaw_of(base_attitude(state)))
    return Observation(np.array([y]), H, np.array([[fix.variance]]))


def no_speed(state):
    return Observation(-state.x[VELOCITY], identity(SIZE)[VELOCITY], identity(3) * X["zupt"] ** 2)


def no_turn(state, recent, tuning):
    variance = (X["zaru"] ** 2) + tuning.gyro_noise**2 / recent.dt
    return Observation(
        np.array(mean_rate(state.x.tolist(), recent)),
        identity(SIZE)[GYRO_BIAS],
        identity(3) * variance,
    )
