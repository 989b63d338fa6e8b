"""The derivatives of the inertial state and of its covariance, by the logarithm of each noise.

The states that sources bring are left out.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array, Innovation, identity
from kf_fusion.models.inertial import layout
from kf_fusion.models.inertial.layout import SIZE


class Noise(IntEnum):
    ACCEL = 0
    TILT = 1  # the gyro's, about level axes
    YAW = 2
    ACCEL_BIAS = 3
    GYRO_BIAS = 4
    GYRO_SCALE = 5
    WANDER = 6
    SIDESLIP = 7


_LONGEST_WAIT_S = 0.19

# The states that each process noise drives, in the order of `Noise`.
_DRIVEN = np.r_[
    layout.VELOCITY,
    layout.ATTITUDE,
    layout.ACCEL_BIAS,
    layout.GYRO_BIAS,
    layout.GYRO_SCALE,
    layout.WANDER,
]
_DRIVEN_IN_DP = (
    _DRIVEN * (SIZE + 1) + np.repeat(range(Noise.SIDESLIP), (3, 2, 1, 3, 3, 3, 3)) * SIZE * SIZE
)


class Sensitivity(NamedTuple):
    """The covariance's derivatives are carry · stack · carryᵀ.

    Multiplying that out is the dear part, so it waits until a few steps can share it.
    """

    dx: Array = np.zeros((len(Noise), SIZE))
    stack: Array = np.zeros((len(Noise), SIZE, SIZE))
    carry: Array = identity(SIZE)
    owed: Array = np.zeros(len(_DRIVEN))  # the process noise of the steps that wait
    owed_s: float = 0.0

    def predicted(self, F: Array, Q: Array, dt: float) -> "Sensitivity":
        F = F[:SIZE, :SIZE]
        owed = self.owed + Q.diagonal().take(_DRIVEN)
        ahead = Sensitivity(self.dx.dot(F.T), self.stack, F.dot(self.carry), owed, self.owed_s + dt)
        return ahead if ahead.owed_s < _LONGEST_WAIT_S else ahead.multiplied_out()

    def multiplied_out(self) -> "Sensitivity":
        dP = _sandwiched(self.carry, self.stack)
        dP.reshape(-1)[_DRIVEN_IN_DP] += self.owed
        return Sensitivity(self.dx, dP)

    def updated(
        self, innovation: Innovation, gain: Array, own_noise: Noise | None
    ) -> "Sensitivity":
        """`own_noise` is the one that the measurement's R is made of, if any."""
        dx, stack, carry, owed, owed_s = self
        _, H, R, _, _, W, whitened = innovation
        H, gain = H[:, :SIZE], gain[:SIZE]
        pull = W.T.dot(whitened)  # S⁻¹ y
        kept = identity(SIZE) - gain.dot(H)
        by_gain = stack.reshape(-1, SIZE).dot(pull.dot(H).dot(carry)).reshape(dx.shape)
        carry = kept.dot(carry)
        dx = dx.dot(kept.T) + by_gain.dot(carry.T)
        if own_noise is None:
            return Sensitivity(dx, stack, carry, owed, owed_s)
        KR, dP = gain.dot(R), _sandwiched(carry, stack)
        dx[own_noise] -= KR.dot(pull)
        dP[own_noise] += KR.dot(gain.T)
        return Sensitivity(dx, dP, owed=owed, owed_s=owed_s)

    def seen_through(self, H: Array) -> tuple[Array, Array]:
        """The derivatives of H x, and of H P Hᵀ."""
        H = H[:, :SIZE]
        return self.dx.dot(H.T), _sandwiched(H.dot(self.carry), self.stack)

    def grown(self, growth: list[float]) -> tuple["Sensitivity", Array]:
        """With each variance multiplied by its growth. Also what those that rose add to P."""
        stack, carry = self.stack, self.carry
        rises = np.array([max(each - 1, 0.0) for each in growth])
        added = rises.dot(stack.reshape(len(Noise), -1)).reshape(SIZE, SIZE)
        stack = stack * np.array(growth)[:, None, None]
        return self._replace(stack=stack), carry.dot(added).dot(carry.T)


def _sandwiched(A: Array, stack: Array) -> Array:
    """A S Aᵀ for each S."""
    result: Array = np.matmul(A, stack.reshape(-1, SIZE).dot(A.T).reshape(len(stack), SIZE, -1))
    return result
