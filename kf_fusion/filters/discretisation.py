"""From a model in continuous time to the matrices of one step."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kf_fusion.filters import checks
from kf_fusion.filters.kalman import Array, propagate


class Discrete(NamedTuple):
    """x ← F x + B u + w, where w ~ N(0, Q)."""

    F: Array
    B: Array
    Q: Array


def discretise(
    A: ArrayLike,
    dt: float,
    *,
    B: ArrayLike | None = None,
    Q: ArrayLike | None = None,
    method: Literal["exact", "first_order"] = "exact",
) -> Discrete:
    """One step of dx/dt = A x + B u + w, where u is held and w is white with density Q.

    A missing B or Q is zero. "first_order" is I + A dt, B dt and Q dt; "exact" needs scipy.
    """
    A, dt = checks.square("A", A), checks.amount("dt", dt)
    size = len(A)
    B = np.zeros((size, 1)) if B is None else checks.matrix("B", B, size, None)
    Q = np.zeros((size, size)) if Q is None else checks.covariance("Q", Q, size)
    if method == "first_order":
        return Discrete(np.eye(size) + A * dt, B * dt, Q * dt)
    if method != "exact":
        raise ValueError(f"method must be 'exact' or 'first_order', not {method!r}")
    return _exact(A, B, Q, dt)


def motion_matrices(dt: float, axes: int = 1, order: int = 2) -> tuple[Array, Array, Array]:
    """F, B and H of a point whose position is measured.

    The state is every position, then every velocity, and so on for `order` terms in all.
    The control is the next derivative, held over the step: at order 2, the acceleration.
    """
    dt, order = checks.amount("dt", dt), checks.count("order", order)
    taylor = [dt**power / math.factorial(power) for power in range(order + 1)]
    F = sum(np.eye(order, k=power) * taylor[power] for power in range(order))
    B = np.array(taylor[:0:-1]).reshape(-1, 1)
    return on_each_axis(F, axes), on_each_axis(B, axes), on_each_axis(np.eye(1, order), axes)


def on_each_axis(matrix: ArrayLike, axes: int) -> Array:
    """One axis's matrix for several independent axes, in the order of `motion_matrices`."""
    return np.kron(np.asarray(matrix, float), np.eye(checks.count("axes", axes))).astype(float)


def _exact(A: Array, B: Array, Q: Array, dt: float) -> Discrete:
    """Van Loan's method on a short step, which is then doubled up to dt.

    The method takes exp(−A dt), which on a long step of a well-damped model would swamp Q.
    """
    from scipy.linalg import expm

    size, inputs = B.shape
    doublings = max(0, math.frexp(float(np.linalg.norm(A, 1)) * dt)[1])
    step = math.ldexp(dt, -doublings)
    driven = expm(np.block([[A, B], [np.zeros((inputs, size + inputs))]]) * step)
    F, B = driven[:size, :size], driven[:size, size:]
    Q = F @ expm(np.block([[-A, Q], [np.zeros_like(A), A.T]]) * step)[:size, size:]
    for _ in range(doublings):
        F, B, Q = F @ F, F @ B + B, propagate(Q, F, Q)
    return Discrete(F, B, (Q + Q.T) / 2)
