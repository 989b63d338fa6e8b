"""The inertial model."""

import math

import numpy as np

from kf_fusion.filters.kalman import identity, innovate
from kf_fusion.models.inertial import sensors, strapdown
from kf_fusion.models.inertial.layout import *
from kf_fusion.models.measurements import *
from kf_fusion.models.model import Kinematics, Model, State
from kf_fusion.models.rotations import *


class Inertial(Model):
    dimensions = 3
    horizontal_dimensions = 2

    def __init__(self, tuning: Tuning) -> None:
        self.tuning = tuning

    def hypotheses(self, seed, recent, heading=None, previous=None, find_mounting=False):
        t = self.tuning
        force = rotate(inverse(recent.rotation), scaled(recent.velocity, 1 / recent.dt))
        level = levelling(force)
        turning = math.hypot(*to_rotation_vector(recent.rotation)) / recent.dt
        tilt = min(0.05 + turning, 0.3)
        n = X["n"]
        sigma = np.zeros(SIZE)
        sigma[ATTITUDE] = (tilt, tilt, math.pi / n if heading is None else heading.variance**0.5)
        sigma[ACCEL_BIAS], sigma[GYRO_BIAS] = t.accel_bias_sigma, t.gyro_bias_sigma
        sigma[GYRO_SCALE] = X["scale"]
        sigma[CLOCK] = t.clock_offset_sigma
        sigma[MOUNTING] = (0.15, 0.45) if find_mounting else X["mount"]
        sigma[AXLE] = X["axle"]
        sigma[WHEEL_SCALE] = 0.05
        sigma[ARM] = X["arm"]
        x, P = np.zeros(SIZE), np.diag(sigma**2)
        x[:9], P[:9, :9] = seed.x[:9], seed.P[:9, :9]
        mountings = [IDENTITY]
        if find_mounting:
            mountings = [multiply(from_yaw(k * math.pi / 2), level) for k in range(4)]
        if previous is not None:
            x[12:], P[12:, 12:] = previous.x[12:], previous.P[12:, 12:]
            mountings = [previous.mounting]
        states = []
        for mounting in mountings:
            yaws = [k * math.tau / n for k in range(n)]
            if heading is not None:
                yaws = [heading.yaw - yaw_of(multiply(level, inverse(mounting)))]
            for yaw in yaws:
                attitude = multiply(from_yaw(yaw), level)
                arm = rotate(
                    multiply(attitude, inverse(mounting)),
                    add(t.antenna_position, t.imu_position, -1.0),
                )
                J = identity(SIZE).copy()
                J[POSITION, CLOCK] = -x[VELOCITY]
                J[POSITION, ATTITUDE] = skew(arm)
                J[POSITION, ARM] = -np.array(matrix(attitude))
                own = x.copy()
                own[POSITION] -= arm
                states.append(State(own, J @ P @ J.T, attitude, mounting))
        return states

    def predict(self, state, motion):
        return strapdown.predict(state, motion, self.tuning)

    def observe(self, state, measurement, recent, offset_s):
        if isinstance(measurement, PositionFix):
            return sensors.position(state, measurement, recent, offset_s, self.tuning)
        if isinstance(measurement, VelocityFix):
            return sensors.velocity(state, measurement, recent, offset_s, self.tuning)
        if isinstance(measurement, WheelFix):
            return sensors.wheels(state, measurement, recent, self.tuning)
        return sensors.heading(state, measurement)

    def shifted(self, state, change, P):
        d = change.tolist()
        x = state.x + change
        x[ATTITUDE] = x[MOUNTING] = 0.0
        attitude = multiply(from_rotation_vector(d[ATTITUDE]), state.attitude)
        mounting = multiply(from_rotation_vector((0.0, *d[MOUNTING])), state.mounting)
        return State(x, P, attitude, mounting, add(state.nudge, d[VELOCITY]), state.still)

    def difference(self, state, other):
        d = state.x - other.x
        d[ATTITUDE] = to_rotation_vector(multiply(state.attitude, inverse(other.attitude)))
        d[MOUNTING] = to_rotation_vector(multiply(state.mounting, inverse(other.mounting)))[1:]
        return d

    def constrain(self, state, tick, recent):
        t = self.tuning
        gate = t.gate**2
        speed_variance = state.P.item(3, 3) + state.P.item(4, 4)
        if tick.quiet:
            x = state.x.tolist()
            stopped = innovate(state.P, *sensors.no_speed(state))
            steady = innovate(state.P, *sensors.no_turn(state, recent, t))
            sure = speed_variance < 0.3**2
            if stopped.nis < 12 and steady.nis < gate and (not sure or math.hypot(*x[3:5]) < 0.25):
                state = self.update(state, steady)
                if sure:
                    state = self.update(state, innovate(state.P, *sensors.no_speed(state)))
                return state._replace(still=True), 0.0
        if state.still:
            state = state._replace(still=False)
        if not t.wheeled or speed_variance > 2.0**2:
            return state, 0.0
        slip = innovate(state.P, *sensors.no_slip(state, recent, t))
        return (self.update(state, slip) if slip.nis < gate else state), slip.nis

    def locate(self, state, motion):
        t = self.tuning
        x = state.x.tolist()
        position, velocity, attitude, *_ = strapdown.advance(x, state.attitude, motion)
        orientation = multiply(attitude, inverse(state.mounting))
        rate = rotate(state.mounting, strapdown.true_rate(x, motion.rate))
        arm = add(scaled(rotate(orientation, t.imu_position), -1.0), rotate(attitude, x[ARM]))
        swing = cross(rotate(orientation, rate), arm)
        J = np.zeros((9, SIZE))
        J[0:6, 0:6] = identity(6)
        J[0:3, VELOCITY] = identity(3) * motion.dt
        J[0:3, ATTITUDE] = skew(scaled(arm, -1.0))
        J[0:3, ARM] = matrix(attitude)
        J[6:9, ATTITUDE] = identity(3)
        covariance = J.dot(state.P).dot(J.T)
        velocity = add(velocity, swing)
        if state.still:
            covariance[3:6, 3:6] += np.outer(velocity, velocity)
            velocity = ZERO
        return Kinematics(add(position, arm), velocity, orientation, rate, covariance, 1e-4)
