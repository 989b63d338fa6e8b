"""What the linear and the extended filter share: a Gaussian belief, and its two steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kf_fusion.filters import checks
from kf_fusion.filters.kalman import Array, correct, innovate, propagate


class Update(NamedTuple):
    """What one measurement did."""

    innovation: Array  # y: the measurement less its prediction
    innovation_covariance: Array  # S
    gain: Array  # K
    residual: Array  # the measurement less what the updated state predicts
    nis: float  # yᵀ S⁻¹ y; its mean is the size of y if the model is right
    log_likelihood: float


class Checked:
    """An array attribute that is checked whenever it is assigned."""

    def __init__(self, check: Callable[[str, ArrayLike, int], Array]) -> None:
        self._check = check

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, owner: "GaussianFilter | None", kind: Any = None) -> Array:
        return self if owner is None else getattr(owner, "_" + self._name)  # type: ignore[return-value]

    def __set__(self, owner: "GaussianFilter", value: ArrayLike) -> None:
        setattr(owner, "_" + self._name, self._check(self._name, value, len(owner.x)))


class GaussianFilter:
    """The state x with covariance P, the process noise Q and the measurement noise R."""

    x = Checked(checks.vector)
    P = Checked(checks.covariance)
    Q = Checked(checks.covariance)
    R = Checked(lambda name, value, _: checks.covariance(name, value, None))

    def __init__(self, x: ArrayLike, P: ArrayLike, Q: ArrayLike, R: ArrayLike) -> None:
        self._x = checks.vector("x", x)
        self.P, self.Q, self.R = P, Q, R

    @property
    def sigma(self) -> Array:
        """The standard deviation of each state."""
        return np.asarray(np.sqrt(self.P.diagonal().clip(0)))

    def nees(self, truth: ArrayLike) -> float:
        """Normalised estimation error squared. Its mean is the size of x if P is honest."""
        error = checks.vector("truth", truth, len(self.x)) - self.x
        return float(error @ np.linalg.solve(self.P, error))

    def _predict(self, x: Array, F: Array, Q: ArrayLike | None) -> None:
        P = propagate(self.P, F, self.Q if Q is None else checks.covariance("Q", Q, len(x)))
        self._x, self._P = x, (P + P.T) / 2

    def _update(self, residual: Callable[[Array], Array], H: Array, R: ArrayLike | None) -> Update:
        size = len(H)
        R = checks.matrix("R", self.R, size, size) if R is None else checks.covariance("R", R, size)
        try:
            innovation = innovate(self.P, residual(self.x), H, R)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"S = H P Hᵀ + R is singular: give R as a positive definite {R.shape} matrix"
            ) from None
        change, P, gain = correct(self.P, innovation)
        x = self.x + change
        left_over = residual(x)
        self._x, self._P = x, P
        return Update(
            innovation.y, innovation.S, gain, left_over, innovation.nis, innovation.log_likelihood
        )
