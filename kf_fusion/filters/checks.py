"""Turn a caller's numbers into arrays, or raise a ValueError that names the argument."""

import math
import operator
import reprlib

import numpy as np
from numpy.typing import ArrayLike

from kf_fusion.filters.kalman import Array

_ROUNDING = 1e-8  # on correlations, so that it does not depend on the units of the states


def vector(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """A number, a row or a column, as a flat copy."""
    array = _finite(name, value)
    is_flat = array.size == max(array.shape, default=1) > 0
    if not is_flat or size not in (None, array.size):
        raise ValueError(f"{name} must have shape ({size or 'n'},), not {array.shape}")
    return array.reshape(-1)


def matrix(name: str, value: ArrayLike, rows: int | None, columns: int | None) -> Array:
    """A copy of that shape, where None is any size. A flat list is one row or one column."""
    given = _finite(name, value)
    array = given
    if given.ndim < 2:
        is_column = columns == 1 or (columns is None and rows != 1)
        array = given.reshape((-1, 1) if is_column else (1, -1))
    expected = (rows or len(array), columns or array.shape[1])
    if array.shape != expected or not array.size:
        shape = f"({rows or 'any'}, {columns or 'any'})"
        raise ValueError(f"{name} must have shape {shape}, not {given.shape}")
    return array


def square(name: str, value: ArrayLike) -> Array:
    size = len(np.atleast_1d(_finite(name, value)))
    return matrix(name, value, size, size)


def covariance(name: str, value: ArrayLike, size: int | None) -> Array:
    """A symmetric, positive semi-definite copy."""
    array = square(name, value) if size is None else matrix(name, value, size, size)
    wanted = f"{name} must be a symmetric, positive semi-definite {array.shape} matrix"
    if array.diagonal().min() < 0:
        raise ValueError(f"{wanted}, but it has a negative variance")
    sigmas = np.sqrt(array.diagonal())
    sigmas[sigmas == 0] = sigmas.max() or 1.0
    correlations = array / sigmas / sigmas[:, None]
    if np.abs(correlations - correlations.T).max() > _ROUNDING:
        raise ValueError(f"{wanted}, but it is not symmetric")
    if np.linalg.eigvalsh(correlations)[0] < -_ROUNDING:
        raise ValueError(f"{wanted}, but its correlations are too strong to be possible")
    return (array + array.T) / 2


def amount(name: str, value: float) -> float:
    """A finite number that is not negative."""
    array = _finite(name, value)
    if array.shape or not 0 <= float(array) < math.inf:
        raise ValueError(f"{name} must be one number, zero or more, not {reprlib.repr(value)}")
    return float(array)


def count(name: str, value: int, least: int = 1) -> int:
    try:
        if operator.index(value) >= least:
            return int(value)
    except TypeError:
        pass
    raise ValueError(f"{name} must be a whole number, {least} or more, not {reprlib.repr(value)}")


def _finite(name: str, value: ArrayLike) -> Array:
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        shown = reprlib.repr(value)
        raise ValueError(f"{name} must be real numbers in equal rows, not {shown}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not {reprlib.repr(array.tolist())}")
    return array
