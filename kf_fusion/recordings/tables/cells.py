"""From the cells of a row to a stamp and numbers, in the way that the first rows suggest."""

import math
import reprlib
import statistics
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise

import numpy as np

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import SECOND
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables import numbers, stamps
from kf_fusion.recordings.tables.layout import Layout

_SHORTEST_STEP_NS = 20_000
_ENOUGH_TO_JUDGE = 10


class Cells:
    """`stamp` and `values` raise ValueError, with the reason, for a row that makes no sense."""

    def __init__(
        self, layout: Layout, sample: list[list[str]], source: str, notices: Notices
    ) -> None:
        self._layout, self._source = layout, source
        self.names = [name for name in layout.schema.names if name in layout.columns]
        self._columns = [layout.columns[name] for name in self.names]
        self._positions = [column.position for column in self._columns]
        self._time_position = layout.columns["t"].position
        self._width = len(layout.headings)
        self._needed = max(column.position for column in layout.columns.values()) + 1
        sample = [row for row in sample if len(row) >= self._needed]
        mark = numbers.decimal_mark(
            row[position] for row in sample for position in (self._time_position, *self._positions)
        )
        if mark is None:
            raise RecordingError(
                f"{source}: a comma as in 1,234 could mark decimals or thousands: "
                "save it with decimal points"
            )
        self._mark = mark
        self._unit_ns: int | None = None
        self._read_stamp = self._stamp_reader(sample, notices)
        self._check_steps(sample)

    def packed(self, lines: list[str]) -> bytes | None:
        """Many rows at once, as an int64 and doubles each; None unless all are perfectly plain."""
        separator, time, text = self._layout.separator, self._time_position, "".join(lines)
        is_plain = self._mark == "." and separator != " " and '"' not in text
        if not is_plain or text.count(separator) != (self._width - 1) * len(lines):
            return None
        is_in_seconds = self._unit_ns == SECOND and "nanosec" not in self._layout.columns
        rows = np.empty((len(lines), 1 + len(self.names)))
        try:
            rows.view(np.int64)[:, 0] = (
                [stamps.from_seconds(line.split(separator, time + 1)[time]) for line in lines]
                if is_in_seconds
                else [self.stamp(line.split(separator)) for line in lines]
            )
            values = np.loadtxt(lines, comments=None, delimiter=separator, usecols=self._positions)
        except (ValueError, IndexError, OverflowError):
            return None
        rows[:, 1:] = values * [column.scale or 1.0 for column in self._columns]
        return rows.tobytes()

    def stamp(self, row: list[str]) -> int:
        if len(row) < self._needed or any(map(str.strip, row[self._width :])):
            hint = ", as when decimal commas are not quoted" if len(row) > self._width else ""
            raise ValueError(f"it has {len(row)} cells under {self._width} headings{hint}")
        try:
            stamp_ns = self._read_stamp(row)
            if abs(stamp_ns) <= stamps.MAX_STAMP_NS:
                return stamp_ns
        except ValueError:
            pass
        raise ValueError(
            f"{reprlib.repr(row[self._time_position])} is not a time in seconds, "
            "or a date like 2025-01-31T12:00:00.25Z"
        )

    def values(self, row: list[str]) -> list[float]:
        values = []
        for name, (position, scale) in zip(self.names, self._columns, strict=True):
            try:
                values.append(numbers.number(row[position], self._mark) * (scale or 1.0))
            except ValueError:
                raise ValueError(f"{name} is {reprlib.repr(row[position])}, not a number") from None
        return values

    def _stamp_reader(
        self, sample: list[list[str]], notices: Notices
    ) -> Callable[[list[str]], int]:
        columns, time, mark = self._layout.columns, self._time_position, self._mark
        day = columns.get("date", columns["t"]).position
        for parts in [(time,)] if day == time else [(time,), (day, time)]:

            def date(row: list[str], parts: tuple[int, ...] = parts) -> str:
                return " ".join(numbers.tidied(row[part]) for part in parts)

            if example := next(filter(stamps.is_date, map(date, sample)), None):
                if not stamps.has_zone(example):
                    notices.mention("csv_zone", "the dates name no time zone, so are taken as UTC")
                return lambda row: stamps.from_date(date(row))

        sizes = []
        for row in sample:
            with suppress(ValueError):
                sizes.append(numbers.number(row[time], mark))
        usual = statistics.median_low(list(filter(math.isfinite, sizes)) or [0.0])
        unit_ns = self._unit_ns = int(columns["t"].scale or stamps.unit_by_size(usual))

        def count(row: list[str]) -> int:
            stamp_ns = stamps.from_number(numbers.plain(row[time], mark), unit_ns)
            if "nanosec" in columns and unit_ns == SECOND:
                stamp_ns += int(numbers.plain(row[columns["nanosec"].position], mark))
            return stamp_ns

        return count

    def _check_steps(self, sample: list[list[str]]) -> None:
        """Refuse times that were rounded away, or whose unit is not what it seems."""
        times = []
        for row in sample:
            with suppress(ValueError):
                times.append(self.stamp(row))
        if len(times) < _ENOUGH_TO_JUDGE:
            return
        distinct = sorted(set(times))
        if len(distinct) * 3 < len(times):
            raise RecordingError(
                f"{self._source}: its first {len(times)} rows have only {len(distinct)} different "
                "times, as when a spreadsheet has rounded them: export it with all their digits"
            )
        step_ns = statistics.median_low(b - a for a, b in pairwise(distinct))
        is_guess = self._unit_ns is not None and self._layout.columns["t"].scale is None
        longest_ns = self._layout.schema.longest_step_s * SECOND
        if is_guess and not _SHORTEST_STEP_NS <= step_ns <= longest_ns:
            raise RecordingError(
                f"{self._source}: its rows would be {step_ns / SECOND:g} s apart, so the unit of "
                "time is in doubt: call that column t_s, t_ms, t_us or t_ns"
            )
