"""What every model provides.

A state vector is the antenna's position and a velocity along the model's axes, then the wandering
part of the GPS error (three states of unit variance), then whatever else the model needs. The
shared head lets one model start from another's state.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array, Innovation, correct
from kf_fusion.models.extras import Extras
from kf_fusion.models.measurements import PositionFix, VelocityFix
from kf_fusion.models.motion import ImuMean, Motion
from kf_fusion.models.rotations import IDENTITY, ZERO, Quaternion, Vector, inverse, multiply

UNKNOWN_YAW_VARIANCE = math.pi**2 / 3  # of an angle that could be anything
UNKNOWN_VARIANCE = 1e6

MOST_WANDER = 3.5  # sigmas
NO_EXTRAS = Extras(0)


class Movement(Enum):
    MOVING = auto()
    STILL = auto()
    IN_PLACE = auto()  # it goes nowhere, but a sensor measures whether it turns
    CRUISING = auto()  # found to be moving, though the IMU has been quiet ever since


class State(NamedTuple):
    """A mean and its covariance. Never changed once made, so going back in time is free."""

    x: Array
    P: Array
    attitude: Quaternion = IDENTITY
    mounting: Quaternion = IDENTITY  # the turn from the axes of the samples to the base's
    velocity_correction: Vector = ZERO  # by updates, since the last prediction
    movement: Movement = Movement.MOVING
    adaptation: Any = None  # of a model that learns its noises
    recent_push: Vector = ZERO  # the change of velocity of late
    recent_bend: float = 0.0  # the curvature of the way of late, in 1/m
    creep_sigma: float = 0.0  # the speed that a standstill has not ruled out
    usual_velocity: Any = None  # how this hypothesis has seen the vehicle move
    handicap: float = 0.0  # the log-weight that it began with, as a rival of the heading given
    extras: Extras = NO_EXTRAS
    forced: Array | None = None  # a part of the last update that P does not account for

    @property
    def is_rival(self) -> bool:
        """Whether it doubts the measured heading, and goes by motion alone."""
        return self.handicap < 0

    @property
    def is_still(self) -> bool:
        return self.movement is Movement.STILL or self.movement is Movement.IN_PLACE

    @property
    def orientation(self) -> Quaternion:
        """Of the base. `attitude` is that of the samples' axes."""
        if self.mounting == IDENTITY:
            return self.attitude
        return multiply(self.attitude, inverse(self.mounting))

    def moved(
        self,
        x: Array,
        P: Array,
        attitude: Quaternion,
        mounting: Quaternion,
        velocity_correction: Vector,
        adaptation: Any,
        recent_push: Vector,
        recent_bend: float,
    ) -> "State":
        """With what the constraints remember kept. This takes a third of `_replace`'s time."""
        return State(
            x,
            P,
            attitude,
            mounting,
            velocity_correction,
            self.movement,
            adaptation,
            recent_push,
            recent_bend,
            self.creep_sigma,
            self.usual_velocity,
            self.handicap,
            self.extras,
        )


class Observation(NamedTuple):
    """A residual z − h(x), the Jacobian of h, and the noise. The horizontal rows come first."""

    y: Array
    H: Array
    R: Array


class Kinematics(NamedTuple):
    """The motion of the base; see `Estimate` for frames."""

    position: Vector
    velocity: Vector
    orientation: Quaternion
    angular_rate: Vector
    covariance: Array
    angular_rate_variance: float


Locator = Callable[[Motion], Kinematics]


class Model(ABC):
    """Pure functions of a State. A model holds settings, and nothing that changes."""

    dimensions: int
    horizontal_dimensions: int
    # On the base. Zero for a model with no attitude, which can locate only the antenna itself.
    antenna_position: Vector = ZERO

    @cached_property
    def wander(self) -> slice:
        """Where the GPS error's wander is in the state."""
        return slice(2 * self.dimensions, 2 * self.dimensions + 3)

    @abstractmethod
    def predict(self, state: State, motion: Motion) -> tuple[State, Array]:
        """The state after the motion, and the Jacobian F."""

    @abstractmethod
    def observe(
        self, state: State, measurement: PositionFix | VelocityFix, imu: ImuMean, offset_s: float
    ) -> Observation:
        """What the receiver should read. `offset_s` has been added to its stamp to get here."""

    @abstractmethod
    def locator(self, state: State) -> Locator:
        """Where the base is after any motion. One state serves many outputs, so it prepares."""

    def update(self, state: State, innovation: Innovation, lesson: Any = None) -> State:
        change, P, _ = correct(state.P, innovation)
        return self._corrected(state, innovation, change, P, MOST_WANDER)

    def _corrected(
        self, state: State, innovation: Innovation, change: Array, P: Array, most_wander: float
    ) -> State:
        wander, corrected = self.wander, self.shifted(state, change, P)
        drift = corrected.x[wander]
        if max(map(abs, drift.tolist())) <= most_wander or not innovation.H[:, wander].any():
            return corrected
        # No receiver wanders that far: the rest of the gap is ours.
        excess = drift - drift.clip(-most_wander, most_wander)
        forced = np.zeros_like(change)
        forced[wander] = -excess
        forced[: len(innovation.y)] = innovation.H[:, wander].dot(excess)
        return self.shifted(state, change + forced, P)._replace(forced=forced)

    def shifted(self, state: State, change: Array, P: Array) -> State:
        """The state moved by an error vector."""
        return State(state.x + change, P, state.attitude)

    def doubt_after_shift(self, state: State, shift: Sequence[float]) -> Mapping[int, float]:
        """Variances to add, beyond those of position and velocity, when the fixes move and stay."""
        return {}

    def difference(self, state: State, other: State) -> Array:
        """The error vector that takes `other` to `state`."""
        return state.x - other.x


def ground_speed(state: State, dimensions: int = 3) -> tuple[float, float]:
    """With its sigma, which leaves out the doubt about the direction if there is one."""
    east, north = dimensions, dimensions + (dimensions > 1)
    x, y = state.x.item(east), state.x.item(north) * (dimensions > 1)
    xx, xy, yy = state.P.item(east, east), state.P.item(east, north), state.P.item(north, north)
    speed, variance = math.hypot(x, y), max(xx, yy)
    if speed > 0 and speed * speed > variance:
        variance = (x * x * xx + 2 * x * y * xy + y * y * yy) / (speed * speed)
    return speed, math.sqrt(abs(variance))


def wander_step(dt: float, wander_time: float) -> tuple[float, float]:
    """F and Q of a Gauss-Markov process of unit variance."""
    kept = math.exp(-dt / wander_time)
    return kept, 1 - kept * kept
