"""Building a sparse matrix of fixed shape quickly."""

from collections.abc import Iterable
from itertools import chain
from struct import Struct

import numpy as np

from kf_fusion.filters.kalman import Array

Span = int | slice


def block(rows: Span, columns: Span) -> list[tuple[int, int]]:
    """The places of a block, row by row."""
    return [(row, column) for row in _indices(rows) for column in _indices(columns)]


def diagonal(rows: Span, columns: Span | None = None) -> list[tuple[int, int]]:
    """The places on the diagonal of a block."""
    return list(zip(_indices(rows), _indices(rows if columns is None else columns), strict=True))


class Pattern:
    """A constant matrix with places to fill. One `put` is far cheaper than a slice for each."""

    def __init__(self, constant: Array, *places: list[tuple[int, int]]) -> None:
        self._constant, self._places = constant, places
        width = constant.shape[1]
        self._flat = np.array([row * width + column for row, column in chain(*places)])
        self._pack = Struct(f"{len(self._flat)}d").pack  # quicker than numpy at reading floats
        self._wider = {width: self}

    def filled(self, *values: Iterable[float]) -> Array:
        """The matrix with these values, given in the order of the places."""
        result = self._constant.copy()
        result.put(self._flat, np.frombuffer(self._pack(*chain(*values))))
        return result

    def of_size(self, size: int) -> "Pattern":
        """For a longer state. A square one goes on down its diagonal as it began."""
        if size not in self._wider:
            rows, columns = self._constant.shape
            constant = np.zeros((rows, size))
            if rows == columns:
                constant = np.eye(size) * self._constant.item(0)
            constant[:rows, :columns] = self._constant
            self._wider[size] = Pattern(constant, *self._places)
        return self._wider[size]


def _indices(span: Span) -> range:
    return range(span, span + 1) if isinstance(span, int) else range(span.start, span.stop)
