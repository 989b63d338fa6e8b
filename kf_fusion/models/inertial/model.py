"""The inertial model: acceleration and rotation drive it, and GPS and the vehicle correct it."""

import cmath
import math
from collections.abc import Mapping, Sequence

import numpy as np

from kf_fusion.filters.kalman import Array, Innovation, correct, identity
from kf_fusion.models.inertial import output, sensors, strapdown
from kf_fusion.models.inertial.adaptation import NO_LESSON, Lesson
from kf_fusion.models.inertial.calibration import as_published
from kf_fusion.models.inertial.layout import (
    ARM,
    ATTITUDE,
    CLOCK,
    GYRO_BIAS,
    MOUNTING,
    POSITION,
    SIZE,
    VELOCITY,
    YAW,
    Tuning,
    vector,
)
from kf_fusion.models.inertial.sensitivity import Noise
from kf_fusion.models.measurements import PositionFix, VelocityFix
from kf_fusion.models.model import MOST_WANDER, Locator, Model, Observation, State
from kf_fusion.models.motion import ImuMean, Motion
from kf_fusion.models.rotations import (
    add,
    from_rotation_vector,
    from_yaw,
    inverse,
    matrix,
    multiply,
    to_rotation_vector,
)

_PLAIN_YAW_SIGMA = 0.15  # rad
_LINEAR_TURN = 0.02  # rad: within it, an arc is its tangent
_SPEED_TO_SHOW_DRIFT = 2.5  # m/s
_SPEED_TO_SHOW_LATENCY, _MOST_LATENCY_S = 1.0, 1.0

_SHOWN_BY_MOTION = np.r_[YAW, CLOCK, ARM]  # yaw first
_LEVEL = np.r_[0:2, 3:5, 6:8, ATTITUDE, GYRO_BIAS.start : SIZE]  # all that is not about height


class Inertial(Model):
    dimensions = 3
    horizontal_dimensions = 2

    def __init__(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self.antenna_position = tuning.antenna_position

    def predict(self, state: State, motion: Motion) -> tuple[State, Array]:
        return strapdown.predict(state, motion, self.tuning)

    def observe(
        self, state: State, measurement: PositionFix | VelocityFix, imu: ImuMean, offset_s: float
    ) -> Observation:
        if isinstance(measurement, PositionFix):
            return sensors.position(state, measurement, imu, offset_s, self.tuning)
        return sensors.velocity(state, measurement, imu, offset_s, self.tuning)

    def update(self, state: State, innovation: Innovation, lesson: Lesson = NO_LESSON) -> State:
        """States that only motion can show get no gain without it, or noise would mislead them.

        The clock shows only in how the fixes follow a true change of velocity.
        Joseph's form keeps the covariance true for any gain.
        """
        if strapdown.is_idle(state):
            innovation.PHt[_SHOWN_BY_MOTION[lesson.shows_heading :]] = 0.0
        elif state.P.item(YAW, YAW) > _PLAIN_YAW_SIGMA**2 or not strapdown.is_pushed(state):
            # The position takes the clock's share, so that the fix is still met.
            innovation.PHt[POSITION] += state.x[VELOCITY, None] * innovation.PHt[CLOCK]
            innovation.PHt[CLOCK] = 0.0
        if lesson.teaches and not self.tuning.wheeled and _hides_heading(state):
            # Fixes show the drift of a heading only once they show the heading.
            up = np.array(matrix(state.attitude)[2])
            innovation.PHt[GYRO_BIAS] -= np.outer(up, up.dot(innovation.PHt[GYRO_BIAS]))
        if lesson.shows_height_alone:
            innovation.PHt[_LEVEL] = 0.0
        if len(held := state.extras.held):
            innovation.PHt[held] = 0.0
        change, P, gain = correct(state.P, innovation)
        adaptation, P = state.adaptation.updated(innovation, gain, P, lesson)
        if abs(change.item(YAW)) > _LINEAR_TURN:
            state, change, P = _along_the_arc(state, change, P)
        if adaptation is not state.adaptation:
            state = state._replace(adaptation=adaptation)
        most_wander = MOST_WANDER * math.sqrt(adaptation.factors[Noise.WANDER])
        return self._corrected(state, innovation, change, P, most_wander)

    def shifted(self, state: State, change: Array, P: Array) -> State:
        error = change.tolist()
        x = state.x + change
        x[ATTITUDE] = x[MOUNTING] = 0.0
        pitch, yaw = error[MOUNTING]
        attitude = multiply(from_rotation_vector(vector(error, ATTITUDE)), state.attitude)
        mounting = multiply(from_rotation_vector((0.0, pitch, yaw)), state.mounting)
        velocity_correction = add(state.velocity_correction, vector(error, VELOCITY))
        return state.moved(
            x,
            P,
            attitude,
            mounting,
            velocity_correction,
            state.adaptation,
            state.recent_push,
            state.recent_bend,
        )

    def doubt_after_shift(self, state: State, shift: Sequence[float]) -> Mapping[int, float]:
        """A shift along the track may be a step in the fixes' latency."""
        velocity = complex(state.x.item(3), state.x.item(4))
        if not self.tuning.clock_offset_sigma or abs(velocity) < _SPEED_TO_SHOW_LATENCY:
            return {}
        delay = complex(*shift) / velocity
        is_latency = abs(delay.imag) < abs(delay.real) / 2 and abs(delay) < _MOST_LATENCY_S
        return {CLOCK: (2 * delay.real) ** 2} if is_latency else {}

    def difference(self, state: State, other: State) -> Array:
        error = state.x - other.x
        error[ATTITUDE] = to_rotation_vector(multiply(state.attitude, inverse(other.attitude)))
        error[MOUNTING] = to_rotation_vector(multiply(state.mounting, inverse(other.mounting)))[1:]
        return error

    def locator(self, state: State) -> Locator:
        """It is of the state with its calibration as stated, but where the data shows otherwise."""
        change, P, clock_is_free = as_published(state, self.tuning)
        published = state if change is None else self.shifted(state, change, P)
        return output.locator(published, self.tuning, clock_is_free)


def _hides_heading(state: State) -> bool:
    """Whether the heading is vague, and the vehicle too slow for its turns to show much of it."""
    is_vague = state.P.item(YAW, YAW) > strapdown.VAGUE_YAW_SIGMA**2
    return is_vague and strapdown.level_speed(state)[0] < _SPEED_TO_SHOW_DRIFT


def _along_the_arc(state: State, change: Array, P: Array) -> tuple[State, Array, Array]:
    """A velocity that odometry ties to the heading turns with it, and does not grow.

    Along the tangent, the difference would be taken for the odometry's scale and the mounting.
    """
    velocity = complex(state.x.item(3), state.x.item(4))
    by_yaw = complex(state.P.item(3, YAW), state.P.item(4, YAW)) / state.P.item(YAW, YAW)
    tied = min(max((by_yaw / velocity).imag, 0.0), 1.0) if velocity else 0.0
    turn = tied * change.item(YAW)
    chord = velocity * (cmath.rect(1, turn) - 1)
    bend = chord - velocity * 1j * turn
    change, jacobian = change.copy(), identity(len(P)).copy()
    change[3:5] += bend.real, bend.imag
    jacobian[VELOCITY, VELOCITY] = matrix(from_yaw(turn))
    # The covariance has now followed this part of the correction, so the prediction must not.
    rest = add(state.velocity_correction, (chord.real, chord.imag, 0.0), -1.0)
    return state._replace(velocity_correction=rest), change, jacobian.dot(P).dot(jacobian.T)
