"""A table read once, and then kept as packed numbers in order of time."""

import csv
import struct
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables.cells import Cells
from kf_fusion.recordings.tables.layout import (
    MAX_LINES_BEFORE_HEADER,
    Layout,
    Schema,
    find_layout,
    split,
)
from kf_fusion.recordings.tables.stamps import MAX_STAMP_NS
from kf_fusion.recordings.text import open_text

MAX_LINE_CHARACTERS = 65_536

_SAMPLE_ROWS = 100
_BLOCK_ROWS = 4096
_IN_MEMORY_BYTES = 8_000_000
_FEW_BAD_ROWS, _BAD_SHARE = 5, 0.05


class Table:
    """Iterates (stamp_ns, *values), with a value for each of `names`.

    Reading it all first means that a bad file is refused before any work is done on it.
    `header` stands in for the header of a format that has none.
    """

    def __init__(
        self, path: Path, schemas: Sequence[Schema], notices: Notices, header: str | None = None
    ) -> None:
        self.count = 0
        self.first_ns, self.last_ns = MAX_STAMP_NS, -MAX_STAMP_NS
        self._path, self._notices = path, notices
        self._is_sorted = True
        self._bad_rows, self._first_bad = 0, ""
        self._spool = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        try:
            with open_text(path) as file:
                self._load(self._lines(file), schemas, header)
        except BaseException as error:
            self.close()
            if isinstance(error, csv.Error):
                raise RecordingError(f"{path} is not CSV ({error}): check its quotes") from None
            raise

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        size = _BLOCK_ROWS * self._row.size
        for start in range(0, self.count * self._row.size, size):
            self._spool.seek(start)
            yield from self._row.iter_unpack(self._spool.read(size))

    def close(self) -> None:
        self._spool.close()

    def _lines(self, file: TextIO) -> Iterator[str]:
        rest = ""
        while block := file.read(MAX_LINE_CHARACTERS):
            # A logger that loses power leaves zeros at the end, and DOS left a Ctrl-Z.
            *lines, rest = (rest + block.replace("\0", "").replace("\x1a", "")).split("\n")
            if max(len(rest), len(lines[0]) if lines else 0) > MAX_LINE_CHARACTERS:
                raise RecordingError(
                    f"{self._path} has a line of over {MAX_LINE_CHARACTERS} characters: "
                    "give a CSV file with one reading a line"
                )
            yield from lines
        if rest:
            yield rest

    def _load(self, lines: Iterator[str], schemas: Sequence[Schema], header: str | None) -> None:
        source = str(self._path)
        start = list(islice(lines, MAX_LINES_BEFORE_HEADER + _SAMPLE_ROWS))
        layout = find_layout([header] if header else start, schemas, source)
        skipped = 0 if header else layout.header_lines
        sample = list(split(start[skipped:][:_SAMPLE_ROWS], layout.separator))
        cells = Cells(layout, sample, source, self._notices)
        self.names = cells.names
        self._row = struct.Struct(f"=q{len(self.names)}d")
        lines, number = chain(start[skipped:], lines), skipped + 1
        while block := list(islice(lines, _BLOCK_ROWS)):
            rows = enumerate(split(block, layout.separator), number)
            self._keep(cells.packed(block) or b"".join(self._packed(rows, cells, layout)))
            number += len(block)
        self._judge_bad_rows()
        self.unused = layout.unused()
        if not self._is_sorted:
            self._sort()

    def _packed(
        self, rows: Iterable[tuple[int, list[str]]], cells: Cells, layout: Layout
    ) -> Iterator[bytes]:
        for number, row in rows:
            text = "".join(row).strip()
            if not text or text.startswith("#") or row == layout.headings:
                continue
            try:
                yield self._row.pack(cells.stamp(row), *cells.values(row))
            except ValueError as error:
                self._bad_rows += 1
                self._first_bad = self._first_bad or f"line {number}: {error}"
                if self._bad_rows > _SAMPLE_ROWS and self._bad_rows > number // 2:
                    raise self._refusal() from None

    def _keep(self, block: bytes) -> None:
        if not block:
            return
        times = np.frombuffer(block, np.int64)[:: len(self.names) + 1]
        self._is_sorted &= bool(times[0] >= self.last_ns and (times[1:] >= times[:-1]).all())
        self.first_ns = min(self.first_ns, int(times.min()))
        self.last_ns = max(self.last_ns, int(times.max()))
        self.count += len(times)
        self._spool.write(block)

    def _sort(self) -> None:
        self._notices.warn(
            f"{self._path}_order", f"{self._path} is not in order of time, so it has been sorted"
        )
        self._spool.seek(0)
        rows = np.frombuffer(self._spool.read(), np.int64).reshape(self.count, -1)
        order = rows[:, 0].argsort(kind="stable")
        self._spool.seek(0)
        for start in range(0, self.count, _BLOCK_ROWS):
            self._spool.write(rows[order[start : start + _BLOCK_ROWS]].tobytes())

    def _judge_bad_rows(self) -> None:
        if not self._bad_rows:
            return
        if self._bad_rows > max(min(_FEW_BAD_ROWS, self.count), _BAD_SHARE * self.count):
            raise self._refusal()
        rows = (
            "1 unreadable row is"
            if self._bad_rows == 1
            else f"{self._bad_rows} unreadable rows are"
        )
        self._notices.warn(
            f"{self._path}_rows", f"{self._path}: {rows} left out ({self._first_bad})"
        )

    def _refusal(self) -> RecordingError:
        return RecordingError(f"{self._path} {self._first_bad}: mend it, and the rows like it")
