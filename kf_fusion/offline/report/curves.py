"""Values against time, thinned so that every spike stays."""

import math
from array import array
from collections.abc import Iterable

import numpy as np

from kf_fusion.filters.kalman import Array

_MOST_ROWS = 1 << 17  # in memory; no page has room for more of one plot
_FINEST_BUCKET_S = 2.0**-10


class Curves:
    """Named columns that share their times. NaN is a missing value.

    Thinning cuts time into buckets, and keeps the rows that hold each column's lowest and highest
    value in each. A bucket only ever doubles, so thinning again loses no extreme of the new one.
    """

    def __init__(self, *names: str) -> None:
        self.names = names
        self.count = 0  # of the rows that were added
        self.bucket_s = 0.0  # until it is thinned
        self._values = array("d")
        self._width = 1 + len(names)

    def __len__(self) -> int:
        return len(self._values) // self._width

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return len(self._values)

    def add(self, *row: float) -> None:
        """A time, then a value for each name."""
        self._values.extend(row)
        self.count += 1
        if self.count % (_MOST_ROWS // 2) == 0:
            self.thin(_MOST_ROWS // 2)

    def extend(self, *columns: Array) -> None:
        self._values.frombytes(np.column_stack(columns).astype(float).tobytes())
        self.count += len(columns[0])

    def rows(self) -> Array:
        """In order of time, which is the first column."""
        rows = np.frombuffer(self._values).reshape(-1, self._width)
        rows = rows[rows[:, 0].argsort(kind="stable")]
        rows[np.isinf(rows)] = math.nan
        return rows

    def forget_before(self, t: float) -> None:
        rows = self.rows()
        self._keep(rows[rows[:, 0] >= t])
        self.count -= len(rows) - len(self)

    def thin(self, most_rows: int) -> None:
        # Times are on both sides of zero at most, so two buckets are the fewest.
        most_rows = max(most_rows, 4 * self._width)
        if len(self) <= most_rows:
            return
        rows = self.rows()
        while len(rows) > most_rows:
            rows = _extremes(rows, max(self.bucket_s, _FINEST_BUCKET_S))
            if len(rows) > most_rows:
                self.bucket_s = 2 * max(self.bucket_s, _FINEST_BUCKET_S)
        self.bucket_s = max(self.bucket_s, _FINEST_BUCKET_S)
        self._keep(rows)

    def _keep(self, rows: Array) -> None:
        self._values = array("d", rows.tobytes())


def share_out(all_curves: Iterable[Curves], numbers: int) -> None:
    """Thin them to this many numbers in all. Each has an equal share, and passes on the rest."""
    waiting = sorted(all_curves, key=lambda curves: -curves.size)
    while waiting:
        share, curves = numbers // len(waiting), waiting.pop()
        curves.thin(share // (1 + len(curves.names)))
        numbers -= curves.size


def _extremes(rows: Array, bucket_s: float) -> Array:
    _, starts, bucket = np.unique(rows[:, 0] // bucket_s, return_index=True, return_inverse=True)
    is_kept = np.zeros(len(rows), bool)
    for column in rows.T[1:]:
        for extreme in (np.fmin, np.fmax):
            (holders,) = np.nonzero(column == extreme.reduceat(column, starts)[bucket])
            is_kept[holders[np.diff(bucket[holders], prepend=-1) > 0]] = True
    is_kept[[0, -1]] = True
    kept: Array = rows[is_kept]
    return kept
