"""Speed and turn rate hold. The rate is estimated from the fixes, and is positive to the left."""

import cmath
import math

import numpy as np

from kf_fusion.filters.kalman import Array, propagate
from kf_fusion.filters.noise import white_noise_term
from kf_fusion.models.kinematic import SPACE, KinematicModel
from kf_fusion.models.model import Kinematics, Locator, State
from kf_fusion.models.motion import Motion
from kf_fusion.models.rotations import from_yaw, multiply

TURN_RATE = 9

_START_RATE_SIGMA = 0.3
# Nothing observes the rate at a standstill. Letting it fade keeps it from growing without bound.
_RATE_FADE_TIME = 60.0
_SERIES_BELOW = 1e-2


class CoordinatedTurn(KinematicModel):
    """Horizontal vectors are complex numbers here, so that a turn is a product."""

    def __init__(self, accel_noise: float, turn_noise: float, wander_time: float) -> None:
        super().__init__(SPACE, accel_noise, wander_time, extra_sigma=(_START_RATE_SIGMA,))
        self._turn_noise = turn_noise
        terms = np.array([[white_noise_term(3, i, j) for j in range(3)] for i in range(3)])
        self._rate_powers, self._rate_weights = terms[..., 0], terms[..., 1]

    def predict(self, state: State, motion: Motion) -> tuple[State, Array]:
        dt = motion.dt
        velocity, angle = complex(state.x[3], state.x[4]), state.x[TURN_RATE] * dt
        turn = cmath.exp(1j * angle)
        chord, chord_slope = _chord(angle)

        F, Q = self.step_matrices(dt)
        F[0:2, 3:5] = _product_matrix(chord * dt)
        F[3:5, 3:5] = _product_matrix(turn)
        F[TURN_RATE, TURN_RATE] = math.exp(-dt / _RATE_FADE_TIME)
        x = F.dot(state.x)

        leftwards = 1j * velocity * turn
        F[0:2, TURN_RATE] = _parts(velocity * chord_slope * dt * dt)
        F[3:5, TURN_RATE] = _parts(leftwards * dt)
        # A change of rate within the step is a sideways jerk.
        G = np.zeros((self.size, 3))
        G[0:2, 0] = G[3:5, 1] = _parts(leftwards)
        G[TURN_RATE, 2] = 1.0
        Q = propagate(self._turn_noise**2 * self._rate_weights * dt**self._rate_powers, G, Q)
        return State(x, propagate(state.P, F, Q), multiply(from_yaw(angle), state.attitude)), F

    def locator(self, state: State) -> Locator:
        straight = super().locator

        def locate(motion: Motion) -> Kinematics:
            ahead, _ = self.predict(state, motion)
            return straight(ahead)(Motion(0.0))._replace(
                angular_rate=(0.0, 0.0, ahead.x.item(TURN_RATE))
            )

        return locate


def _chord(angle: float) -> tuple[complex, complex]:
    """(exp(iθ) − 1) / iθ, the chord of an arc of unit length, and its derivative in θ."""
    s = 1j * angle
    if abs(angle) < _SERIES_BELOW:
        chord = sum(s**n / math.factorial(n + 1) for n in range(7))
        return chord, 1j * sum(n * s ** (n - 1) / math.factorial(n + 1) for n in range(1, 8))
    chord = (cmath.exp(s) - 1) / s
    return chord, (cmath.exp(s) - chord) / angle


def _parts(number: complex) -> tuple[float, float]:
    return number.real, number.imag


def _product_matrix(factor: complex) -> tuple[tuple[float, float], tuple[float, float]]:
    return (factor.real, -factor.imag), (factor.imag, factor.real)
