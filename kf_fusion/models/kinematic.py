"""What the models of a moving point share: position and its derivatives, seen by GPS."""

import math
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import Array, Innovation, identity, propagate
from kf_fusion.filters.noise import white_noise_term
from kf_fusion.models.measurements import PositionFix, VelocityFix
from kf_fusion.models.model import (
    UNKNOWN_VARIANCE,
    UNKNOWN_YAW_VARIANCE,
    Kinematics,
    Locator,
    Model,
    Observation,
    State,
    wander_step,
)
from kf_fusion.models.motion import ImuMean, Motion
from kf_fusion.models.pattern import Pattern, block
from kf_fusion.models.rotations import ZERO, from_yaw

SPACE = identity(3)
PLANE = SPACE[:2]

_START_SPEED_SIGMA = 30.0
_UNKNOWN_TILT_VARIANCE = 0.25
_UNKNOWN_RATE_VARIANCE = 1.0
_COURSE_SIGMAS = 3.0  # a speed this far above its own doubt has a direction
_POWERS = 6  # of time, that a chain of up to three derivatives needs


class KinematicModel(Model):
    """A chain of `order` derivatives along orthonormal `axes`; white noise drives the last.

    `extra_sigma` is the doubt at the start of each state that follows the shared head.
    """

    def __init__(
        self,
        axes: Array,
        noise: float,
        wander_time: float,
        order: int = 2,
        extra_sigma: tuple[float, ...] = (),
    ) -> None:
        d = self.dimensions = len(axes)
        self.horizontal_dimensions = min(d, 2)
        self.size = 2 * d + 3 + len(extra_sigma)
        self._axes, self._wander_time, self._extra_sigma = axes, wander_time, extra_sigma
        self._terms = self._step_terms(order, noise)

        states = identity(self.size)
        self._sees_position = Pattern(states[:d], block(slice(0, d), self.wander))
        self._sees_velocity = states[d : 2 * d]
        self._rows = axes.tolist()
        self._is_aligned = np.array_equal(axes, SPACE[:d])
        self._to_map = np.zeros((9, self.size))
        self._to_map[:3, :d] = self._to_map[3:6, d : 2 * d] = axes.T
        self._to_course = self._to_map[3:5]
        self._prepare_output(order)

    def start(self, fix: PositionFix) -> State:
        """The state that one fix implies."""
        d, axes = self.dimensions, self._axes
        x = np.zeros(self.size)
        x[:d] = axes.dot(fix.z)
        root = np.diag([0.0] * d + [_START_SPEED_SIGMA] * d + [1.0] * 3 + [*self._extra_sigma])
        root[:d, self.wander] = -axes * fix.wander
        P = root @ root.T
        P[:d, :d] += axes @ fix.R @ axes.T
        return State(x, P)

    def step_matrices(self, dt: float) -> tuple[Array, Array]:
        """F and Q, both exact."""
        weights = *_powers(dt), *wander_step(dt, self._wander_time)
        both = np.array(weights).dot(self._terms).reshape(2, self.size, self.size)
        return both[0], both[1]

    def predict(self, state: State, motion: Motion) -> tuple[State, Array]:
        F, Q = self.step_matrices(motion.dt)
        x = self._driven(F.dot(state.x), motion)
        return State(x, propagate(state.P, F, Q), state.attitude), F

    def observe(
        self, state: State, measurement: PositionFix | VelocityFix, imu: ImuMean, offset_s: float
    ) -> Observation:
        d, axes = self.dimensions, self._axes
        if isinstance(measurement, PositionFix):
            east, north, up = measurement.wander
            H = self._sees_position.filled(
                *[(x * east, y * north, z * up) for x, y, z in self._rows]
            )
        else:
            H = self._sees_velocity
        if self._is_aligned:
            return Observation(
                np.array(measurement.z[:d]) - H.dot(state.x), H, measurement.R[:d, :d]
            )
        y = axes.dot(measurement.z) - H.dot(state.x)
        return Observation(y, H, axes.dot(measurement.R).dot(axes.T))

    def update(self, state: State, innovation: Innovation, lesson: Any = None) -> State:
        """Also turns the point to face its course, which holds while it stands."""
        state = super().update(state, innovation)
        east, north = self._to_course.dot(state.x).tolist()
        speed_variance = state.P.item(self.dimensions, self.dimensions)
        if east * east + north * north < _COURSE_SIGMAS**2 * speed_variance:
            return state
        return State(state.x, state.P, from_yaw(math.atan2(north, east)), forced=state.forced)

    def locator(self, state: State) -> Locator:
        """Mean and covariance are polynomials in time, so each output is one product."""
        motions = self._output_motions
        terms = self._output_terms.copy()
        terms[: len(motions) // 9, 81:] = motions.dot(state.x).reshape(-1, 9)
        products = motions.dot(state.P).dot(motions.T).take(self._by_pair)
        terms[:_POWERS, :81] += self._power_of_pair.dot(products)

        def locate(motion: Motion) -> Kinematics:
            dt, _, velocity, displacement, _, _ = motion
            both = np.array((*_powers(dt), *displacement, *velocity)).dot(terms)
            x, y, z, vx, vy, vz = both[81:87].tolist()
            covariance = both[:81].reshape(9, 9)
            return Kinematics(
                (x, y, z), (vx, vy, vz), state.attitude, ZERO, covariance, _UNKNOWN_RATE_VARIANCE
            )

        return locate

    def _driven(self, coasted: Array, motion: Motion) -> Array:
        """The state with the control input added."""
        return coasted

    def _prepare_output(self, order: int) -> None:
        """The parts of the output's polynomials that do not depend on the state."""
        to_map, axes = self._to_map, self._axes
        F, Q = self._terms[:-2].reshape(-1, 2, self.size, self.size).swapaxes(0, 1)
        self._output_motions = (to_map @ F[:order]).reshape(-1, self.size)
        noise = to_map @ Q @ to_map.T
        noise[0, :3, :3] = noise[0, 3:6, 3:6] = UNKNOWN_VARIANCE * (SPACE - axes.T @ axes)
        noise[0, 6:, 6:] = np.diag([_UNKNOWN_TILT_VARIANCE] * 2 + [UNKNOWN_YAW_VARIANCE])
        # A row for each power of time, and six for the displacement and velocity that were felt.
        self._output_terms = np.zeros((len(noise) + 6, 81 + 9))
        self._output_terms[:-6, :81] = noise.reshape(-1, 81)
        places = np.arange((9 * order) ** 2).reshape(order, 9, order, 9)
        self._by_pair = places.swapaxes(1, 2).reshape(-1, 81)
        pair_powers = np.add.outer(range(order), range(order)).ravel()
        self._power_of_pair = np.equal.outer(range(_POWERS), pair_powers).astype(float)

    def _step_terms(self, order: int, noise: float) -> Array:
        """F and Q as sums: a term for each power of dt, and two for the wander."""
        d = self.dimensions
        terms = np.zeros((_POWERS + 2, 2, self.size, self.size))
        starts = (0, d, 2 * d + 3)[:order]
        for i, row in enumerate(starts):
            for j, column in enumerate(starts):
                part = terms[:, :, row : row + d, column : column + d]
                if j >= i:
                    part[j - i, 0] = identity(d) / math.factorial(j - i)
                power, weight = white_noise_term(order, i, j)
                part[power, 1] = identity(d) * noise**2 * weight
        wander = self.wander
        terms[-2, 0, wander, wander] = terms[-1, 1, wander, wander] = SPACE
        return terms.reshape(len(terms), -1)


def _powers(dt: float) -> tuple[float, ...]:
    square = dt * dt
    return 1.0, dt, square, square * dt, square * square, square * square * dt
