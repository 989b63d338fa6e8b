"""A table whose rows are yet to be read: a CSV file, or one sensor of a log."""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple


class File(NamedTuple):
    path: Path
    name: str  # within the recording
    source: str  # for messages: the whole path, as the user knows it


class Sheet(NamedTuple):
    file: File
    headings: Sequence[str]
    lines: Callable[[], Iterator[str]]  # those below the header
    part: str = ""  # of a file that has several
    about: str = ""  # what a log's rows are made from, if the headings are not its own
    notes: frozenset[str] = frozenset()
    separator: str = ","
    header_lines: int = 0

    @property
    def name(self) -> str:
        return self.file.name + (self.part and f":{self.part}")

    @property
    def title(self) -> str:
        """The piece of its name that says what it holds."""
        path = PurePosixPath(self.file.name)
        return self.part or (path.parent.name if path.stem == "data" else path.stem)


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        return map(str.split, lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def line_of(values: Iterable[object]) -> str:
    """A row of a log. None is a missing value."""
    return ",".join("nan" if value is None else str(value) for value in values)
