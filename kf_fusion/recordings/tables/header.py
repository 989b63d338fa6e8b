"""Finding the header of a text file, and from it the separator."""

import csv
import re
import reprlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from kf_fusion.recordings.layouts.kinds import Kind
from kf_fusion.recordings.layouts.matching import Chosen, lacking, matches
from kf_fusion.recordings.layouts.spellings import bare_name
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables.numbers import tidied
from kf_fusion.recordings.tables.sheet import File, Sheet, split
from kf_fusion.recordings.text import lines_of

MAX_LINES_BEFORE_HEADER = 100
MAX_COLUMNS = 50_000
SEPARATORS = ",;\t| "

_WORD = re.compile(r"[^\W\d_eE]")
_SEARCHED_CHARACTERS = 100_000
_METADATA = "metadata.csv"


def find_sheet(file: File, chosen: Chosen) -> Sheet | None:
    """From the first line that fits a layout, or failing that one that lacks only the time."""
    timeless = None
    for sheet in _possible_sheets(file):
        found = matches(sheet.headings, sheet.title, chosen)
        if any(match.has_time for match in found):
            return sheet._replace(notes=_notes(file))
        if found and not timeless:
            timeless = sheet
    return timeless


def sheet_of(file: File, headings: Sequence[str], separator: str, header_lines: int = 0) -> Sheet:
    if len(headings) > MAX_COLUMNS:
        raise RecordingError(
            f"{file.source} has over {MAX_COLUMNS} columns: export only the sensors' topics"
        )

    def lines() -> Iterator[str]:
        return islice(lines_of(file.path, file.source), header_lines, None)

    return Sheet(file, headings, lines, separator=separator, header_lines=header_lines)


def why_not(file: File, kinds: Sequence[Kind], chosen: Chosen) -> RecordingError:
    """Why a text file is a table of none of these kinds."""
    header = " or ".join(",".join(("t", *kind.required)) for kind in kinds)
    near = [
        (missing, sheet.headings)
        for sheet in _possible_sheets(file)
        for kind in kinds
        if (missing := lacking(sheet.headings, kind, chosen))
    ]
    if near:
        missing, headings = min(near, key=lambda pair: len(pair[0]))
        has = ", ".join(map(reprlib.repr, headings[:20]))
        return RecordingError(
            f"{file.source} has no column for {', '.join(missing)} (it has {has}): "
            f"name the columns {header}, or give --column {missing[0]}=HEADING"
        )
    if not any(map(str.strip, islice(lines_of(file.path, file.source), MAX_LINES_BEFORE_HEADER))):
        return RecordingError(f"{file.source} is empty: it needs the header {header}, and rows")
    names = ("t", *kinds[0].required)
    by_position = " ".join(f"--column {name}={at}" for at, name in enumerate(names, start=1))
    return RecordingError(
        f"{file.source} has no header that is known: start it with a line such as {header}, "
        f"or give each column's heading or position, as in {by_position}"
    )


def _possible_sheets(file: File) -> Iterator[Sheet]:
    searched = 0
    start = islice(lines_of(file.path, file.source), MAX_LINES_BEFORE_HEADER)
    for number, line in enumerate(start, start=1):
        for separator in SEPARATORS if _WORD.search(line) else "":
            with suppress(csv.Error):
                if separator in line:
                    headings = next(split([line.lstrip("\ufeff#% ")], separator), [])
                    yield sheet_of(file, headings, separator, number)
        if (searched := searched + len(line)) > _SEARCHED_CHARACTERS:
            return


def _notes(file: File) -> frozenset[str]:
    """Sensor Logger says in a file of its own which phone it ran on, and how it was set."""
    for name in (_METADATA.capitalize(), _METADATA):
        with suppress(RecordingError, csv.Error, ValueError):
            lines = list(
                islice(lines_of(file.original.with_name(name), name), MAX_LINES_BEFORE_HEADER)
            )
            header = "".join([line for line in lines if "platform" in _word(line)][:1])
            rows = split(lines[lines.index(header) :], max(SEPARATORS[:4], key=header.count))
            keys = list(map(_word, next(rows)))
            pairs = (pair for row in rows for pair in zip(keys, map(_word, row), strict=False))
            return frozenset(f"{key}={value}" for key, value in pairs)
    return frozenset()


def _word(text: str) -> str:
    return bare_name(tidied(text))
