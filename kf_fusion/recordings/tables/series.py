"""Stamped rows of numbers, kept packed and in order of time, on disk once they are many."""

import struct
import tempfile
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kf_fusion.filters.kalman import Array

Block = tuple[NDArray[np.int64], Array]  # stamps, and a row of values for each

BLOCK_ROWS = 4096

_IN_MEMORY_BYTES = 8_000_000


class Series:
    """Iterates (stamp_ns, *values), with a value for each of `names`.

    `shift_ns` is added to each stamp on reading.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self.count = self.shift_ns = 0
        self.is_sorted = True
        self._row = struct.Struct(f"=q{len(names)}d")
        self._spool = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        for block in self.blocks():
            yield from self._row.iter_unpack(_packed(*block))

    @property
    def first_ns(self) -> int:
        return self._stamp_ns(0)

    @property
    def last_ns(self) -> int:
        return self._stamp_ns(self.count - 1)

    def append(self, stamps: NDArray[np.int64], values: Array) -> None:
        if not len(stamps):
            return
        follows = not self.count or stamps[0] >= self.last_ns
        self.is_sorted &= bool(follows and (stamps[1:] >= stamps[:-1]).all())
        self._spool.seek(self.count * self._row.size)
        self._spool.write(_packed(stamps, values))
        self.count += len(stamps)

    def sort(self) -> None:
        stamps, values = self.read(0, self.count)
        order = stamps.argsort(kind="stable")
        self.count, self.is_sorted = 0, True
        for start in range(0, len(order), BLOCK_ROWS):
            rows = order[start : start + BLOCK_ROWS]
            self.append(stamps[rows], values[rows])

    def change(self, name: str, convert: Callable[[Array], Array | float]) -> None:
        """For a unit that shows only once the rows have been seen."""
        column = self.names.index(name)
        self.derive(name, lambda rows: convert(rows[:, column]))

    def derive(self, name: str, from_rows: Callable[[Array], Array | float]) -> None:
        column = self.names.index(name)
        for start in range(0, self.count, BLOCK_ROWS):
            stamps, values = self.read(start, start + BLOCK_ROWS)
            values = values.copy()
            with np.errstate(all="ignore"):
                values[:, column] = from_rows(values)
            self._spool.seek(start * self._row.size)
            self._spool.write(_packed(stamps - self.shift_ns, values))

    def blocks(self) -> Iterator[Block]:
        return (self.read(at, at + BLOCK_ROWS) for at in range(0, self.count, BLOCK_ROWS))

    def around(self, first_ns: int, last_ns: int) -> Block:
        """The rows between two times, and one more on each side."""
        start, stop = (
            bisect_left(range(self.count), stamp_ns, key=self._stamp_ns)
            for stamp_ns in (first_ns, last_ns)
        )
        return self.read(max(start - 1, 0), stop + 1)

    def read(self, start: int, stop: int) -> Block:
        self._spool.seek(start * self._row.size)
        data = self._spool.read((min(stop, self.count) - start) * self._row.size)
        rows = np.frombuffer(data).reshape(-1, len(self.names) + 1)
        return rows.view(np.int64)[:, 0] + self.shift_ns, rows[:, 1:]

    def close(self) -> None:
        self._spool.close()

    def _stamp_ns(self, row: int) -> int:
        self._spool.seek(row * self._row.size)
        return int(struct.unpack("=q", self._spool.read(8))[0]) + self.shift_ns


def _packed(stamps: NDArray[np.int64], values: Array) -> bytes:
    rows = np.empty((len(stamps), values.shape[1] + 1))
    rows.view(np.int64)[:, 0], rows[:, 1:] = stamps, values
    return rows.tobytes()
