"""From the cells of a row to its stamp, in the way that the first rows suggest."""

import math
import reprlib
import statistics
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise

from kf_fusion.fusion.readings import SECOND
from kf_fusion.recordings.layouts.matching import Timing
from kf_fusion.recordings.layouts.spellings import CALENDAR, FRACTIONS
from kf_fusion.recordings.tables import numbers, stamps

Row = list[str]

_UNITS = {SECOND: "s", 1_000_000: "ms", 1000: "us", 1: "ns"}
_SHORTEST_STEP_NS = 20_000
_IMU_STEPS_NS = (600_000, 500_000_000)  # less than a thousandfold, so that only one unit fits
_ENOUGH_TO_JUDGE = 10
_HOUR_NS = 3600 * SECOND


class Clock:
    """`fault` says why these columns cannot be trusted, worded to follow the name of the file."""

    def __init__(
        self, timing: Timing, sample: Sequence[Row], mark: str, longest_step_s: float, has_imu: bool
    ) -> None:
        self.position = timing["t"].position
        self.positions = [self.position]  # all that it reads
        self.unit = self.remark = ""
        self.is_plain_seconds = False
        self._timing, self._mark = timing, mark
        self._unit_ns: int | None = None
        needed = max(column.position for column in timing.values())
        sample = [row for row in sample if len(row) > needed]
        self._read = (
            self._calendar() or self._dates(sample) or self._times_of_day(sample)
        ) or self._counts(sample, has_imu)
        self.stamps = self._stamps(sample)
        self.is_readable = len(self.stamps) * 2 >= len(sample)
        self.fault = timing["t"].fault or self._fault_in_steps(longest_step_s)

    def stamp(self, row: Row) -> int:
        with suppress(ValueError, IndexError, OverflowError):
            if abs(stamp_ns := self._read(row)) <= stamps.MAX_STAMP_NS:
                return stamp_ns
        cell = "".join(row[self.position : self.position + 1])
        is_date = stamps.is_date(stamps.as_iso(numbers.tidied(cell), "dmy"))
        raise ValueError(
            f"{reprlib.repr(cell)} is not a time in seconds, or a date like 2025-01-31T12:00:00.25Z"
            + " (--column t=HEADING:dmy or :mdy says whether day or month comes first)" * is_date
        )

    def _stamps(self, sample: Sequence[Row]) -> list[int]:
        found = []
        for row in sample:
            with suppress(ValueError):
                found.append(self.stamp(row))
        return found

    def _calendar(self) -> Callable[[Row], int] | None:
        if "year" not in self._timing:
            return None
        *whole, second = (self._timing[part].position for part in CALENDAR)
        parts = {second: SECOND}
        parts |= {self._timing[n].position: ns for n, ns in FRACTIONS.items() if n in self._timing}
        self.positions, self.unit = [*whole, *parts], "date"

        def read(row: Row) -> int:
            year, month, day, hour, minute = (self._number(row[at], 1) for at in whole)
            start = f"{year + 2000 * (year < 100)}-{month}-{day} {hour}:{minute:02}:00"
            rest_ns = sum(self._number(row[at], ns) for at, ns in parts.items())
            return stamps.from_date(start) + rest_ns

        return read

    def _dates(self, sample: Sequence[Row]) -> Callable[[Row], int] | None:
        time = self._timing["t"]
        day = self._timing.get("date", time)
        for columns in [[time]] if day.position == time.position else [[time], [day, time]]:
            positions = [column.position for column in columns]

            def text(row: Row, positions: list[int] = positions) -> str:
                return " ".join(numbers.tidied(row[at]) for at in positions)

            order = columns[0].unit.lower()
            order = order if order in ("dmy", "mdy") else stamps.date_order(map(text, sample))
            dates = (stamps.as_iso(text(row), order) for row in sample)
            if example := next(filter(stamps.is_date, dates), None):
                self.positions, self.unit = positions, "date"
                if not stamps.has_zone(example):
                    self.remark = "the dates name no time zone, so are taken as UTC"
                return lambda row: stamps.from_date(stamps.as_iso(text(row), order))
        return None

    def _times_of_day(self, sample: Sequence[Row]) -> Callable[[Row], int] | None:
        def since_midnight(row: Row) -> int:
            cell = numbers.tidied(row[self.position])
            if self._timing["t"].unit == "hhmmss":
                digits, _, fraction = numbers.plain(cell, self._mark).partition(".")
                cell = f"{digits.zfill(6)}.{fraction or 0}"
            elif ":" not in cell:
                raise ValueError(cell)
            return stamps.from_date(stamps.as_iso(f"1970-01-01 {cell}", ""))

        self._read = since_midnight
        if not (found := self._stamps(sample)):
            return None
        self.unit, start_ns = "time of day", statistics.median_low(found[:3]) - _HOUR_NS
        if "date" in self._timing:
            self.remark = (
                "the date could be read in several ways, so only the time of day is used: "
                "--column date=HEADING:dmy or :mdy says whether day or month comes first"
            )
        return lambda row: (since_midnight(row) - start_ns) % stamps.DAY_NS + start_ns

    def _counts(self, sample: Sequence[Row], has_imu: bool) -> Callable[[Row], int]:
        sizes = []
        for row in sample:
            with suppress(ValueError):
                sizes.append(numbers.number(row[self.position], self._mark))
        sizes = list(filter(math.isfinite, sizes))
        unit_ns, usual = abs(int(self._timing["t"].factor)), statistics.median_low(sizes or [0.0])
        if not 0 < unit_ns <= stamps.MAX_STAMP_NS / max(usual, 1):
            unit_ns = stamps.unit_by_size(usual)
            step = _usual_step(sizes)
            if has_imu and step >= 1:
                low, high = _IMU_STEPS_NS
                unit_ns = next((ns for ns in _UNITS if low <= step * ns <= high), unit_ns)
            self._unit_ns = unit_ns
        self.unit = _UNITS[unit_ns]
        is_whole = all(size % (SECOND // unit_ns) == 0 for size in sizes)
        if is_whole and (nanosec := self._timing.get("nanosec")):
            self.positions.append(nanosec.position)
            return lambda row: (
                self._number(row[self.position], unit_ns) + self._number(row[nanosec.position], 1)
            )
        self.is_plain_seconds = unit_ns == SECOND
        return lambda row: self._number(row[self.position], unit_ns)

    def _number(self, cell: str, unit_ns: int) -> int:
        if cell.isdecimal():
            return int(cell) * unit_ns
        return stamps.from_number(numbers.plain(cell, self._mark), unit_ns)

    def _fault_in_steps(self, longest_step_s: float) -> str:
        """Times that were rounded away, or whose unit is not what it seems."""
        count, distinct = len(self.stamps), len(set(self.stamps))
        if count < _ENOUGH_TO_JUDGE:
            return ""
        if distinct * 3 < count:
            return (
                f": its first {count} rows have only {distinct} different "
                "times, as when a spreadsheet has rounded them: export it with all their digits"
            )
        step_ns = _usual_step(self.stamps)
        if self._unit_ns and not _SHORTEST_STEP_NS <= step_ns <= longest_step_s * SECOND:
            return (
                f": its rows would be {step_ns / SECOND:g} s apart, so the unit of time is in "
                "doubt: call that column t_s, t_ms, t_us or t_ns, or give --column t=HEADING:ms"
            )
        return ""


def _usual_step(times: Sequence[float]) -> float:
    return statistics.median_low([b - a for a, b in pairwise(sorted(set(times)))] or [0.0])
