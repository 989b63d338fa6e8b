"""Finding the header of a table, and from it the separator and the columns."""

import csv
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables.columns import Column, find_columns

MAX_LINES_BEFORE_HEADER = 100

_SEPARATORS = ",;\t| "
_TIME_COLUMNS = ("t", "nanosec", "date")


class Schema(NamedTuple):
    """The columns of one kind of table, besides the time."""

    required: tuple[str, ...]
    optional: tuple[tuple[str, ...], ...] = ()  # each group is there whole, or not at all
    longest_step_s: float = 60.0  # a longer usual step means that the time is in another unit

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.required, *(name for group in self.optional for name in group))


class Layout(NamedTuple):
    schema: Schema
    separator: str
    header_lines: int
    headings: list[str]
    columns: dict[str, Column]

    def unused(self) -> list[str]:
        used = {column.position for column in self.columns.values()}
        return [name for at, name in enumerate(self.headings) if at not in used and name.strip()]


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        return map(str.split, lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def find_layout(lines: Sequence[str], schemas: Sequence[Schema], source: str) -> Layout:
    """The first line that names the time and all that one of the schemas requires."""
    nearest: tuple[list[str], list[str]] | None = None
    for number, line in enumerate(lines[:MAX_LINES_BEFORE_HEADER], start=1):
        for separator in _SEPARATORS:
            if separator not in line:
                continue
            headings = next(split([line.lstrip("\ufeff#% ")], separator), [])
            for schema in schemas:
                columns = find_columns(headings, (*_TIME_COLUMNS, *schema.names), source)
                missing = [name for name in ("t", *schema.required) if name not in columns]
                if not missing:
                    _check_groups(schema, columns, source)
                    return Layout(schema, separator, number, headings, columns)
                if columns and (nearest is None or len(missing) < len(nearest[0])):
                    nearest = missing, headings
    header = " or ".join(",".join(("t", *schema.required)) for schema in schemas)
    if not any(map(str.strip, lines)):
        raise RecordingError(f"{source} is empty: it needs the header {header}, and rows")
    if nearest is None:
        raise RecordingError(f"{source} has no header: start it with a line such as {header}")
    has = ", ".join(map(reprlib.repr, nearest[1][:20]))
    raise RecordingError(
        f"{source} has no column for {', '.join(nearest[0])} (it has {has}): "
        f"name the columns {header}"
    )


def _check_groups(schema: Schema, columns: dict[str, Column], source: str) -> None:
    for group in schema.optional:
        missing = [name for name in group if name not in columns]
        if 0 < len(missing) < len(group):
            raise RecordingError(
                f"{source} has no column for {', '.join(missing)}: "
                f"give all of {','.join(group)}, or none"
            )
