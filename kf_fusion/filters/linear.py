"""The linear Kalman filter, and dead reckoning to compare it with."""

import numpy as np
from numpy.typing import ArrayLike

from kf_fusion.filters import checks
from kf_fusion.filters.gaussian import Checked, GaussianFilter, Update
from kf_fusion.filters.kalman import Array


class KalmanFilter(GaussianFilter):
    """The filter for x ← F x + B u + w and z = H x + v, where w ~ N(0, Q) and v ~ N(0, R).

    A matrix given to `predict` or `update` serves that call alone. A call that raises leaves
    the filter as it was.
    """

    F = Checked(lambda name, value, size: checks.matrix(name, value, size, size))
    B = Checked(lambda name, value, size: checks.matrix(name, value, size, None))
    H = Checked(lambda name, value, size: checks.matrix(name, value, None, size))

    def __init__(
        self,
        *,
        x: ArrayLike,
        P: ArrayLike,
        F: ArrayLike,
        Q: ArrayLike,
        H: ArrayLike,
        R: ArrayLike,
        B: ArrayLike | None = None,
    ) -> None:
        H = checks.matrix("H", H, None, len(checks.vector("x", x)))
        super().__init__(x, P, Q, checks.covariance("R", R, len(H)))
        self.F, self.H = F, H
        self._B: Array = np.zeros((len(self.x), 0))
        if B is not None:
            self.B = B

    def predict(
        self,
        u: ArrayLike | None = None,
        *,
        F: ArrayLike | None = None,
        B: ArrayLike | None = None,
        Q: ArrayLike | None = None,
    ) -> None:
        """Step forward, under the control input u if there is one."""
        size = len(self.x)
        F = self.F if F is None else checks.matrix("F", F, size, size)
        B = self.B if B is None else checks.matrix("B", B, size, None)
        x = F @ self.x
        if u is not None:
            if not B.size:
                raise ValueError(f"u needs a control matrix: give B, of shape ({size}, len(u))")
            x += B @ checks.vector("u", u, B.shape[1])
        self._predict(x, F, Q)

    def update(
        self, z: ArrayLike, *, H: ArrayLike | None = None, R: ArrayLike | None = None
    ) -> Update:
        """Take in the measurement z."""
        sees = self.H if H is None else checks.matrix("H", H, None, len(self.x))
        measured = checks.vector("z", z, len(sees))
        return self._update(lambda x: measured - sees @ x, sees, R)


def dead_reckon(x: ArrayLike, F: ArrayLike, B: ArrayLike, controls: ArrayLike) -> Array:
    """The state after each control input, one a row, with no measurement to correct it."""
    state = checks.vector("x", x)
    F = checks.matrix("F", F, len(state), len(state))
    B = checks.matrix("B", B, len(state), None)
    states = checks.matrix("controls", controls, None, B.shape[1]) @ B.T
    for row in states:
        row += F @ state
        state = row
    return states
