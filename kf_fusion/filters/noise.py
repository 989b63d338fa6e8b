"""The usual forms of Q and R. States are in the order of `motion_matrices`."""

import math

import numpy as np
from numpy.typing import ArrayLike

from kf_fusion.filters import checks
from kf_fusion.filters.discretisation import motion_matrices, on_each_axis
from kf_fusion.filters.kalman import Array


def identity_noise(size: int, variance: float) -> Array:
    """c·I: the same variance on every state, whatever its unit."""
    return np.eye(checks.count("size", size)) * checks.amount("variance", variance)


def correlated_noise(sigmas: ArrayLike, correlation: ArrayLike = 0.0) -> Array:
    """A covariance from standard deviations, and one correlation for all pairs or a matrix."""
    sigmas = checks.vector("sigmas", sigmas)
    if sigmas.min() < 0:
        raise ValueError(f"sigmas must be zero or more, not {sigmas.tolist()}")
    if np.ndim(correlation) == 0:
        shared = checks.vector("correlation", correlation)
        correlation = np.where(np.eye(len(sigmas)), 1.0, shared)
    correlation = checks.covariance("correlation", correlation, len(sigmas))
    if not np.allclose(correlation.diagonal(), 1):
        raise ValueError("correlation must have ones on its diagonal")
    return correlation * np.outer(sigmas, sigmas)


def velocity_noise(sigmas: ArrayLike, correlation: ArrayLike = 0.0) -> Array:
    """Q where each step kicks the velocities alone, by one sigma for each axis."""
    kicks = correlated_noise(sigmas, correlation)
    return np.pad(kicks, (len(kicks), 0))


def held_acceleration_noise(dt: float, sigma: float, axes: int = 1) -> Array:
    """G Gᵀ σ²: an unknown acceleration that is held for each step, so G = (dt²/2, dt)."""
    _, G, _ = motion_matrices(dt, axes)
    return G @ G.T * checks.amount("sigma", sigma) ** 2


def white_noise(dt: float, density: float, axes: int = 1, order: int = 2) -> Array:
    """Q where continuous white noise drives the last of `order` states.

    At order 2 the density is in m/s²/√Hz. Only this form means the same at every dt.
    """
    dt, order = checks.amount("dt", dt), checks.count("order", order)
    terms = [[white_noise_term(order, i, j) for j in range(order)] for i in range(order)]
    Q = [[weight * dt**power for power, weight in row] for row in terms]
    return on_each_axis(Q, axes) * checks.amount("density", density) ** 2


def white_noise_term(order: int, i: int, j: int) -> tuple[int, float]:
    """Q[i, j] = weight · dt^power, where unit white noise drives the last of `order` states."""
    m, n = order - 1 - i, order - 1 - j
    return m + n + 1, 1 / ((m + n + 1) * math.factorial(m) * math.factorial(n))
