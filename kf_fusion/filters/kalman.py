"""The Kalman equations, as pure functions that trust their arguments.

`ndarray.dot` stands for `@` throughout: on matrices this small it takes half the time.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_LOG_TWO_PI = math.log(2 * math.pi)


class Innovation(NamedTuple):
    """A measurement set against the prediction, before it is believed."""

    y: Array
    H: Array
    R: Array
    S: Array
    PHt: Array
    whitener: Array  # W, lower triangular, with W S Wᵀ = I
    whitened: list[float]  # W y: independent, and of unit variance if the model is right

    @property
    def nis(self) -> float:
        """Normalised innovation squared, yᵀ S⁻¹ y."""
        length = math.hypot(*self.whitened)
        return length * length

    @property
    def log_likelihood(self) -> float:
        """Log density of the measurement, given the prediction."""
        log_scale = sum(map(math.log, self.whitener.diagonal().tolist()))
        return log_scale - (self.nis + len(self.whitened) * _LOG_TWO_PI) / 2

    def nis_of(self, rows: slice) -> float:
        """The NIS had only these components been measured."""
        return math.hypot(*_whitener(self.S[rows, rows]).dot(self.y[rows]).tolist()) ** 2

    def leading(self, rows: int) -> "Innovation":
        """The innovation had only the first `rows` components been measured."""
        if rows >= len(self.whitened):
            return self
        y, H, R, S, PHt, W, whitened = self
        n = slice(rows)
        return Innovation(y[n], H[n], R[n, n], S[n, n], PHt[:, n], W[n, n], whitened[n])


@cache
def identity(size: int) -> Array:
    """A shared, read-only identity matrix."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def propagate(P: Array, F: Array, Q: Array) -> Array:
    """The covariance after a step: F P Fᵀ + Q."""
    predicted: Array = F.dot(P).dot(F.T)
    predicted += Q
    return predicted


def innovate(P: Array, y: Array, H: Array, R: Array) -> Innovation:
    """Weigh the residual y = z − h(x). Raises LinAlgError unless S is positive definite."""
    PHt = P.dot(H.T)
    S = H.dot(PHt) + R
    W = _whitener(S)
    return Innovation(y, H, R, S, PHt, W, W.dot(y).tolist())


def correct(P: Array, innovation: Innovation) -> tuple[Array, Array, Array]:
    """The change to the state, the posterior covariance and the gain."""
    y, H, R, _, PHt, W, _ = innovation
    K = PHt.dot(W.T.dot(W))
    # Joseph's form is a sum of two positive terms, so rounding cannot make it indefinite.
    kept = identity(len(P)) - K.dot(H)
    posterior = kept.dot(P).dot(kept.T)
    posterior += K.dot(R).dot(K.T)
    posterior = posterior + posterior.T
    posterior *= 0.5
    return K.dot(y), posterior, K


def _whitener(S: Array) -> Array:
    """The inverse of the Cholesky factor of S.

    Up to three rows are written out, because calling LAPACK costs several times the sums.
    """
    try:
        if len(S) == 1:
            return np.array(1 / math.sqrt(S.item()), ndmin=2)
        if len(S) == 2:
            (xx, _), (xy, yy) = S.tolist()
            a = 1 / math.sqrt(xx)
            slope = xy / xx
            b = 1 / math.sqrt(yy - slope * xy)
            return np.array((a, 0.0, -slope * b, b)).reshape(2, 2)
        if len(S) == 3:
            (xx, _, _), (xy, yy, _), (xz, yz, zz) = S.tolist()
            a = 1 / math.sqrt(xx)
            slope = xy / xx
            b = 1 / math.sqrt(yy - slope * xy)
            p, q = xz * a, (yz - slope * xz) * b
            c = 1 / math.sqrt(zz - p * p - q * q)
            last = ((q * b * slope - p * a) * c, -q * b * c, c)
            return np.array((a, 0.0, 0.0, -slope * b, b, 0.0, *last)).reshape(3, 3)
    except (ValueError, ZeroDivisionError):
        raise np.linalg.LinAlgError("Matrix is not positive definite") from None
    return np.asarray(np.linalg.inv(np.linalg.cholesky(S)), dtype=np.float64)
