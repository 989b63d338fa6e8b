"""The inertial model: acceleration and rotation drive it, and GPS and the vehicle correct it."""

import math

import numpy as np

from kf_fusion.filters.kalman import Array, Innovation, innovate
from kf_fusion.models.inertial import output, sensors, strapdown
from kf_fusion.models.inertial.layout import (
    ARM,
    ATTITUDE,
    CLOCK,
    MOUNTING,
    VELOCITY,
    YAW,
    Tuning,
)
from kf_fusion.models.inertial.sensors import vector
from kf_fusion.models.measurements import Measurement, PositionFix, Tick, VelocityFix, WheelFix
from kf_fusion.models.model import Locator, Model, Observation, Stance, State
from kf_fusion.models.motion import Lately, Motion
from kf_fusion.models.rotations import (
    add,
    from_rotation_vector,
    inverse,
    multiply,
    rotate,
    to_rotation_vector,
)

_STILL_NIS = 14.0  # passed by 99.7% of true standstills
_SURE_SPEED_SIGMA = 0.1
_MOST_STILL_SPEED = 0.3
_LINEAR_SPEED_SIGMA = 2.0  # with more doubt, the direction of travel means nothing yet
_PLAIN_YAW_SIGMA = 0.15
_BACKWARDS_NIS = 1.5

_SHOWN_BY_MOTION = np.r_[YAW, CLOCK, ARM]


class Inertial(Model):
    dimensions = 3
    horizontal_dimensions = 2

    def __init__(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self.antenna_position = tuning.antenna_position

    def predict(self, state: State, motion: Motion) -> tuple[State, Array]:
        return strapdown.predict(state, motion, self.tuning)

    def observe(
        self, state: State, measurement: Measurement, lately: Lately, offset_s: float
    ) -> Observation:
        if isinstance(measurement, PositionFix):
            return sensors.position(state, measurement, lately, offset_s, self.tuning)
        if isinstance(measurement, VelocityFix):
            return sensors.velocity(state, measurement, lately, offset_s, self.tuning)
        if isinstance(measurement, WheelFix):
            return sensors.wheels(state, measurement, lately, self.tuning)
        return sensors.heading(state, measurement)

    def update(self, state: State, innovation: Innovation) -> State:
        """States that only motion can show get no gain without it, or noise would mislead them.

        Joseph's form keeps the covariance true for any gain.
        """
        if state.stance is Stance.STILL:
            innovation.PHt[_SHOWN_BY_MOTION] = 0.0
        elif state.P.item(YAW, YAW) > _PLAIN_YAW_SIGMA**2:
            innovation.PHt[CLOCK] = 0.0
        return super().update(state, innovation)

    def shifted(self, state: State, change: Array, P: Array) -> State:
        error = change.tolist()
        x = state.x + change
        x[ATTITUDE] = x[MOUNTING] = 0.0
        pitch, yaw = error[MOUNTING]
        attitude = multiply(from_rotation_vector(vector(error, ATTITUDE)), state.attitude)
        mounting = multiply(from_rotation_vector((0.0, pitch, yaw)), state.mounting)
        nudge = add(state.nudge, vector(error, VELOCITY))
        return State(x, P, attitude, mounting, nudge, state.stance)

    def difference(self, state: State, other: State) -> Array:
        error = state.x - other.x
        error[ATTITUDE] = to_rotation_vector(multiply(state.attitude, inverse(other.attitude)))
        error[MOUNTING] = to_rotation_vector(multiply(state.mounting, inverse(other.mounting)))[1:]
        return error

    def constrain(self, state: State, tick: Tick, lately: Lately) -> tuple[State, float]:
        speed_sigma = math.sqrt(abs(state.P.item(3, 3) + state.P.item(4, 4)))
        if not tick.quiet:
            if state.stance is not Stance.MOVING:
                state = state._replace(stance=Stance.MOVING)
        else:
            state = self._while_quiet(state, tick, lately, speed_sigma)
        is_rolling = self.tuning.wheeled and state.stance is not Stance.STILL
        if not is_rolling or speed_sigma > _LINEAR_SPEED_SIGMA:
            return state, 0.0
        slip = innovate(state.P, *sensors.no_slip(state, lately, self.tuning))
        nis = slip.nis + _BACKWARDS_NIS * _is_backwards_by_guess(state)
        return self.update(state, slip) if nis < self.tuning.gate**2 else state, nis

    def locator(self, state: State) -> Locator:
        return output.locator(state, self.tuning)

    def _while_quiet(self, state: State, tick: Tick, lately: Lately, speed_sigma: float) -> State:
        """A quiet IMU means steady velocity. Only the estimate can say whether that is zero.

        While it only may be, the speed is reported as zero but not held there.
        """
        speed = math.hypot(state.x.item(3), state.x.item(4))
        is_plainly_still = tick.fixes_stay or speed + speed_sigma < _SURE_SPEED_SIGMA
        if state.stance is Stance.CRUISING and not is_plainly_still:
            return state
        can_wait_for_fixes = tick.fixes_stay is False
        is_known = speed_sigma < (_SURE_SPEED_SIGMA if can_wait_for_fixes else _MOST_STILL_SPEED)
        is_too_fast = is_known and speed > _MOST_STILL_SPEED and not tick.fixes_stay
        may_be_zero = innovate(state.P, *sensors.no_speed(state)).nis < _STILL_NIS
        if not may_be_zero or is_too_fast:
            return state._replace(stance=Stance.CRUISING)
        turning = innovate(state.P, *sensors.no_turn(state, lately, self.tuning))
        if turning.nis > self.tuning.gate**2:
            return state._replace(stance=Stance.MOVING)
        state = self.update(state, turning)
        if is_known or tick.fixes_stay:
            state = self.update(state, innovate(state.P, *sensors.no_speed(state)))
        return state._replace(stance=Stance.STILL)


def _is_backwards_by_guess(state: State) -> bool:
    """Motion shows the line of travel, not its front. A guess that means reversing is the worse."""
    if abs(state.mounting[3]) > 0.99:
        return False
    forward, _, _ = rotate(inverse(state.orientation), vector(state.x.tolist(), VELOCITY))
    return forward < -_MOST_STILL_SPEED
