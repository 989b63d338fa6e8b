"""Text files in whatever encoding they were saved in."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from kf_fusion.recordings.recording import RecordingError

MAX_LINE_CHARACTERS = 4_000_000
MAX_BLANK_LINES = 2_000_000  # a spreadsheet may write out all of its million rows

_BLOCK_CHARACTERS = 65_536
_BLANKS_A_LINE = 10  # that are allowed on top
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, which it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive: save it as plain text, or unpack it",
    b"\xd0\xcf\x11\xe0": "a spreadsheet: save it as plain text",
    b"\x1f\x8b": "compressed: unpack it with gunzip",
}


def open_text(path: Path) -> TextIO:
    """Names and numbers are ASCII, so a wrong guess among code pages can spoil only comments."""
    if path.exists() and not path.is_file():
        raise RecordingError(f"{path} is not a plain file: give a file")
    try:
        with path.open("rb") as file:
            start = file.read(65536)
        for magic, what in _NOT_TEXT.items():
            if start.startswith(magic):
                raise RecordingError(f"{path} is {what}")
        return path.open(encoding=_encoding(start), errors="replace")
    except OSError as error:
        raise RecordingError(f"cannot read {path} ({error.strerror}): check the path") from None


def lines_of(path: Path, source: str) -> Iterator[str]:
    """Without their ends. `source` is what to call the file."""
    rest, blank, filled = "", 0, 0
    with open_text(path) as file:
        while block := file.read(_BLOCK_CHARACTERS):
            # A logger that loses power leaves zeros at the end, and DOS left a Ctrl-Z.
            *lines, rest = (rest + block.replace("\0", "").replace("\x1a", "")).split("\n")
            if max(len(rest), len(lines[0]) if lines else 0) > MAX_LINE_CHARACTERS:
                raise RecordingError(
                    f"{source} has a line of over {MAX_LINE_CHARACTERS} characters: "
                    "give a file with one reading a line, and fewer columns"
                )
            blank_here = lines.count("") if block.strip(" \t\n,;") else len(lines)
            blank, filled = blank + blank_here, filled + len(lines) - blank_here
            if blank > MAX_BLANK_LINES + _BLANKS_A_LINE * filled:
                raise RecordingError(
                    f"{source} has over {MAX_BLANK_LINES} blank lines: remove them"
                )
            yield from lines
    if rest:
        yield rest


def as_text(start: bytes) -> str:
    """The first bytes of a file, decoded."""
    return start.decode(_encoding(start), errors="replace")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:200:2].count(0), start[1:200:2].count(0)
    if abs(even - odd) > len(start[:200]) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
