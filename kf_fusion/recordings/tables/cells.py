"""From the cells of rows to stamps and numbers."""

import math
import re
import reprlib
from collections.abc import Collection, Mapping

import numpy as np

from kf_fusion.recordings.layouts.headings import Column
from kf_fusion.recordings.tables import numbers, stamps
from kf_fusion.recordings.tables.clock import Clock, Row
from kf_fusion.recordings.tables.series import Block
from kf_fusion.recordings.tables.sheet import Sheet

_WORDS = {
    **dict.fromkeys(("true", "yes", "a", "n", "e"), 1.0),  # NMEA's A is valid, and V is void
    **dict.fromkeys(("false", "no", "v"), 0.0),
    **dict.fromkeys(("s", "w"), -1.0),
}
_SUMMARY = re.compile(r"\W*(total|sum|mean|average)\b", re.IGNORECASE)
_NUMBER_IN_LIST = re.compile(r"(?<![\w.])[-+]?(?:\d+\.?\d*(?:[eE][-+]?\d+)?|nan)")


class Cells:
    """A cell of one of the `extras` that makes no sense is missing. Any other spoils its row."""

    def __init__(
        self,
        sheet: Sheet,
        columns: Mapping[str, Column],
        extras: Collection[str],
        clock: Clock,
        mark: str,
    ) -> None:
        self._columns, self._extras, self._clock, self._mark = columns, extras, clock, mark
        self._separator, self._width = sheet.separator, len(sheet.headings)
        self._positions = [column.position for column in columns.values()]
        self._factors = [column.factor for column in columns.values()]
        essential = [column.position for name, column in columns.items() if name not in extras]
        self._needed = max(*essential, *clock.positions) + 1
        has_lists = any(column.element is not None for column in columns.values())
        self._may_be_plain = mark == "." and sheet.separator != " " and not has_lists

    def at_once(self, lines: list[str], is_sparse: bool) -> Block | None:
        """Many rows quickly; None unless all are perfectly plain."""
        separator, clock, text = self._separator, self._clock, "".join(lines)
        is_plain = self._may_be_plain and '"' not in text and not _SUMMARY.match(lines[-1])
        if not is_plain or text.count(separator) != (self._width - 1) * len(lines):
            return None
        time, first = clock.position, self._positions[0]
        try:
            if is_sparse:
                lines = [line for line in lines if line.split(separator, first + 1)[first]]
            if not lines:
                return self.block([])
            times = np.array(
                [stamps.from_seconds(line.split(separator, time + 1)[time]) for line in lines]
                if clock.is_plain_seconds
                else [clock.stamp(line.split(separator)) for line in lines],
                np.int64,
            )
            values = np.loadtxt(
                lines, comments=None, delimiter=separator, usecols=self._positions, ndmin=2
            )
        except (ValueError, IndexError, OverflowError):
            return None
        with np.errstate(all="ignore"):
            return times, values * self._factors

    def one(self, row: Row) -> tuple[int, list[float]]:
        """Raises ValueError, with the reason, for a row that makes no sense."""
        if len(row) < self._needed or any(map(str.strip, row[self._width :])):
            hint = ", as when decimal commas are not quoted" if len(row) > self._width else ""
            raise ValueError(f"it has {len(row)} cells under {self._width} headings{hint}")
        stamp_ns = self._clock.stamp(row)
        if _SUMMARY.match(row[0]):
            raise ValueError("it is a spreadsheet's summary")
        return stamp_ns, [self._value(row, name) for name in self._columns]

    def block(self, rows: list[tuple[int, list[float]]]) -> Block:
        values = np.array([row[1] for row in rows]).reshape(-1, len(self._columns))
        return np.array([row[0] for row in rows], np.int64), values

    def _value(self, row: Row, name: str) -> float:
        column = self._columns[name]
        cell = row[column.position] if column.position < len(row) else ""
        try:
            if column.element is not None:
                return float(_NUMBER_IN_LIST.findall(cell)[column.element])
            return numbers.number(cell, self._mark, column.unit) * column.factor
        except (ValueError, IndexError):
            if name in self._extras:
                return _WORDS.get(cell.strip().lower(), math.nan)
            raise ValueError(f"{name} is {reprlib.repr(cell)}, not a number") from None
