"""A table whose rows are yet to be read: a CSV file, or one sensor of a log."""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")


class File(NamedTuple):
    path: Path  # of its content
    name: str  # within the recording
    source: str  # for messages: the whole path, as the user knows it
    compressed: Path | None = None  # the file itself, if `path` is an unpacked copy

    @property
    def original(self) -> Path:
        return self.compressed or self.path

    @property
    def plain_name(self) -> str:
        return uncompressed_name(self.name)


class Sheet(NamedTuple):
    file: File
    headings: Sequence[str]
    lines: Callable[[], Iterator[str]]  # those below the header
    part: str = ""  # of a file that has several
    about: str = ""  # what a log's rows are made from, if the headings are not its own
    notes: frozenset[str] = frozenset()
    separator: str = ","
    header_lines: int = 0
    instance: str = ""  # which of several sensors of one kind, if the table has their rows in turn

    @property
    def name(self) -> str:
        return ":".join(filter(None, (self.file.name, self.part, self.instance)))

    @property
    def title(self) -> str:
        """The piece of its name that says what it holds."""
        path = PurePosixPath(self.file.plain_name)
        return self.part or (path.parent.name if path.stem == "data" else path.stem)


def uncompressed_name(name: str) -> str:
    return name.rpartition(".")[0] if name.lower().endswith(COMPRESSED_SUFFIXES) else name


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        return map(str.split, lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def line_of(values: Iterable[object]) -> str:
    """A row of a log. None is a missing value."""
    return ",".join("nan" if value is None else str(value) for value in values)
