"""What a slow reader gives, made once and kept on disk to be gone through as often as needed."""

import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Generic, TypeVar

_Item = TypeVar("_Item")

_BATCH = 1024
_IN_MEMORY_BYTES = 4_000_000


class Spool(Generic[_Item]):
    """`read` is not called until the items are wanted."""

    def __init__(self, read: Callable[[], Iterable[_Item]]) -> None:
        self._read = read
        self._offsets: list[int] | None = None  # of each batch
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __iter__(self) -> Iterator[_Item]:
        if self._offsets is None:
            self._offsets = list(self._fill())
        for offset in self._offsets:
            self._file.seek(offset)
            yield from pickle.load(self._file)

    def _fill(self) -> Iterator[int]:
        items = iter(self._read())
        while batch := list(islice(items, _BATCH)):
            yield self._file.tell()
            pickle.dump(batch, self._file)


def lines_of_part(rows: Iterable[tuple[str, str]], part: str) -> Callable[[], Iterator[str]]:
    """For the sheet of one part of a log, given each line with the part that it belongs to."""
    return lambda: (line for owner, line in rows if owner == part)
