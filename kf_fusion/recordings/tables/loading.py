"""Reading one sensor's columns of a sheet into a series."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import groupby, islice
from typing import NamedTuple

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.layouts.headings import Column
from kf_fusion.recordings.layouts.kinds import GPS, GRAVITY, GYRO, IMU, LINEAR, RATE
from kf_fusion.recordings.layouts.matching import Match, Timing
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables import numbers
from kf_fusion.recordings.tables.cells import Cells
from kf_fusion.recordings.tables.clock import Clock, Row
from kf_fusion.recordings.tables.repeats import Repeats
from kf_fusion.recordings.tables.selection import rows_where
from kf_fusion.recordings.tables.series import BLOCK_ROWS, Series
from kf_fusion.recordings.tables.sheet import Sheet, split

_SAMPLE_ROWS = 100
_BLOCK_CHARACTERS = 4_000_000
_DATE_AND_TIME_VALID = 0b11  # of u-blox's flags
_FEW_BAD_ROWS, _BAD_SHARE = 5, 0.05


class Offer(NamedTuple):
    """One sensor that a sheet seems to hold."""

    sheet: Sheet
    match: Match
    inputs: frozenset[str]  # all that the sheet holds

    @property
    def name(self) -> str:
        prefix = self.match.prefix
        return self.sheet.name + (prefix and f":{prefix}")


class Table(NamedTuple):
    offer: Offer
    series: Series
    columns: dict[str, Column]  # those in use, which checks of the values may yet change
    clock: Clock
    lag_ns: int | None  # from the sensor's stamp to the row's time, if there are both


def offers_of(sheet: Sheet, found: Sequence[Match]) -> list[Offer]:
    inputs = frozenset(
        match.kind.input
        for match in found
        if not (match.kind.is_by_name or match.kind.is_occasional or match.layout.doubt)
        and not match.kind.is_incidental
    )
    return [Offer(sheet, match, inputs) for match in found]


def load(offer: Offer, notices: Notices, resources: ExitStack) -> Table:
    """Reading it all first means that a bad file is refused before any work is done on it."""
    try:
        return _Loader(offer, notices).load(resources)
    except csv.Error as error:
        source = offer.sheet.file.source
        raise RecordingError(f"{source} is not CSV ({error}): check its quotes") from None


class _Loader:
    def __init__(self, offer: Offer, notices: Notices) -> None:
        self._offer, self._notices = offer, notices
        self._sheet, self._match, self._kind = offer.sheet, offer.match, offer.match.kind
        self._source = offer.sheet.file.source
        self._columns = dict(offer.match.columns)
        self._first = self._columns[self._kind.required[0]].position
        # Where sensors share a table, a row that one of them leaves empty is no fault.
        self._is_sparse = len(offer.inputs) > 1 or bool(offer.match.prefix)
        self._is_sparse |= self._kind in (GYRO, LINEAR, GRAVITY) or self._kind.is_occasional
        self._is_sparse |= self._kind.is_incidental
        if flags := self._columns.get("time_flags"):
            self._sheet = rows_where(self._sheet, flags.position, _has_valid_time)
        self._bad_rows, self._first_bad = 0, ""

    def load(self, resources: ExitStack) -> Table:
        self._check_columns()
        start = list(islice(filter(None, self._sheet.lines()), _SAMPLE_ROWS))
        width = len(self._sheet.headings)
        head = [row for row in split(start, self._sheet.separator) if not any(row[width:])]
        self._part_from_gyro(head)
        sample = self._own_rows() if self._is_sparse else head
        mark = self._decimal_mark(sample)
        clock, is_own, lag_ns = self._clock(head, sample, mark)
        cells = Cells(self._sheet, self._columns, self._kind.extras, clock, mark)
        series = Series(list(self._columns))
        resources.callback(series.close)
        is_held = self._kind is GPS and IMU.input in self._offer.inputs
        repeats = Repeats(series.names, by_stamp=is_own, by_place=is_held and not is_own)

        lines, number = self._sheet.lines(), self._sheet.header_lines + 1
        block_rows = min(BLOCK_ROWS, 1 + _BLOCK_CHARACTERS // max(map(len, start), default=1))
        while text := list(islice(lines, block_rows)):
            if filled := list(filter(None, text)):
                block = cells.at_once(filled, self._is_sparse)
                block = block or cells.block(list(self._one_by_one(text, number, cells)))
                is_dense = len(block[0]) * 2 > len(filled)
                series.append(*(repeats.removed(*block, is_dense) if self._is_sparse else block))
            number += len(text)
        self._judge_bad_rows(max(series.count, repeats.rows_seen))
        if not series.is_sorted:
            self._notices.warn(
                f"{self._source}_order",
                f"{self._source} is not in order of time, so it has been sorted",
            )
            series.sort()
        return Table(self._offer, series, self._columns, clock, lag_ns)

    def _check_columns(self) -> None:
        if not self._match.has_time:
            raise RecordingError(
                f"{self._source} has no column for t: call the column of times t, "
                "or give --column t=HEADING"
            )
        for column in self._columns.values():
            if column.fault:
                raise RecordingError(self._source + column.fault)
        for group in self._kind.optional:
            missing = [name for name in group if name not in self._columns]
            if 0 < len(missing) < len(group):
                raise RecordingError(
                    f"{self._source} has no column for {', '.join(missing)}: "
                    f"give all of {','.join(group)}, or none"
                )

    def _part_from_gyro(self, head: list[Row]) -> None:
        """A gyro that has rows of its own is read by itself."""
        if self._kind is IMU and (rate := self._columns.get(RATE[0])):
            with_rate = [row for row in head if _is_filled(row, rate.position)]
            if sum(_is_filled(row, self._first) for row in with_rate) * 2 < len(with_rate):
                self._columns = {n: c for n, c in self._columns.items() if n not in RATE}
                self._is_sparse = True

    def _own_rows(self) -> list[Row]:
        """The first rows in which this sensor says something new."""
        timed = [column.position for timing in self._match.stamps for column in timing.values()]
        positions = [*timed, *(self._columns[name].position for name in self._kind.required)]
        rows = split(self._sheet.lines(), self._sheet.separator)
        runs = groupby(
            (row for row in rows if _is_filled(row, self._first)),
            lambda row: [row[at : at + 1] for at in positions],
        )
        return [next(run) for _, run in islice(runs, _SAMPLE_ROWS)]

    def _decimal_mark(self, sample: list[Row]) -> str:
        time = [*self._match.stamps, *self._match.times][0]["t"]
        columns = [time, *(c for n, c in self._columns.items() if n not in self._kind.extras)]
        needed = max(column.position for column in columns)
        mark = numbers.decimal_mark(
            row[column.position] for row in sample if len(row) > needed for column in columns
        )
        if mark is None:
            raise RecordingError(
                f"{self._source}: a comma as in 1,234 could mark decimals or thousands: "
                "save it with decimal points"
            )
        return mark

    def _clock(
        self, head: list[Row], sample: list[Row], mark: str
    ) -> tuple[Clock, bool, int | None]:
        """The best clock, whether it is the sensor's own, and how far the rows' clock is ahead."""
        match, step_s = self._match, self._kind.longest_step_s
        is_mixed = self._offer.inputs > {IMU.input}
        own = [Clock(timing, sample, mark, step_s, False) for timing in match.stamps]
        stamp = next((clock for clock in own if _is_sound(clock) and any(clock.stamps)), None)
        # Beside a stamp, the rows' times only bridge clocks, so either order of a date will do.
        times = [*match.times, *(map(_day_first, match.times) if stamp else ())]
        of_rows = [
            Clock(timing, head, mark, IMU.longest_step_s if is_mixed else step_s, is_mixed)
            for timing in times
        ]
        time = next(filter(_is_sound, of_rows), None)
        clock = stamp or time or [*own, *of_rows][0]
        if clock.fault:
            raise RecordingError(self._source + clock.fault)
        if clock.remark:
            self._notices.mention(f"csv_{clock.unit}", clock.remark)
        lags = sorted(_lags(stamp, time, sample)) if stamp and time else []
        # Rows are written late by varying amounts, so the promptest tell the most.
        return clock, clock is stamp, lags[len(lags) // 10] if lags else None

    def _one_by_one(
        self, lines: list[str], start: int, cells: Cells
    ) -> Iterator[tuple[int, list[float]]]:
        for number, row in enumerate(split(lines, self._sheet.separator), start):
            text = "".join(row).strip()
            if not text or text.startswith("#") or row == self._sheet.headings:
                continue
            if self._is_sparse and not _is_filled(row, self._first):
                continue
            try:
                yield cells.one(row)
            except ValueError as error:
                self._bad_rows += 1
                self._first_bad = self._first_bad or f"line {number}: {error}"
                if self._bad_rows > _SAMPLE_ROWS and self._bad_rows > number // 2:
                    raise self._refusal() from None

    def _judge_bad_rows(self, good_rows: int) -> None:
        if not self._bad_rows:
            return
        if self._bad_rows > max(min(_FEW_BAD_ROWS, good_rows), _BAD_SHARE * good_rows):
            raise self._refusal()
        rows = (
            "1 unreadable row is"
            if self._bad_rows == 1
            else f"{self._bad_rows} unreadable rows are"
        )
        self._notices.warn(
            f"{self._source}_rows", f"{self._source}: {rows} left out ({self._first_bad})"
        )

    def _refusal(self) -> RecordingError:
        return RecordingError(f"{self._source} {self._first_bad}: mend it, and the rows like it")


def _is_filled(row: Row, position: int) -> bool:
    return position < len(row) and not numbers.is_missing(row[position])


def _has_valid_time(flags: int) -> bool:
    """Until a receiver knows the time it has no fix, and its date is a guess."""
    return flags & _DATE_AND_TIME_VALID == _DATE_AND_TIME_VALID


def _day_first(timing: Timing) -> Timing:
    return timing | {"t": timing["t"]._replace(unit="dmy")}


def _is_sound(clock: Clock) -> bool:
    return clock.is_readable and not clock.fault


def _lags(stamp: Clock, time: Clock, rows: Iterable[Row]) -> Iterator[int]:
    for row in rows:
        with suppress(ValueError):
            yield time.stamp(row) - stamp.stamp(row)
