"""Numbers with either decimal mark, and with or without grouped thousands."""

import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "null", "none", "nan", "-nan(ind)"}
_TIDY = str.maketrans({"−": "-", "–": "-", "’": "'"})
_SHAPES = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other} ']\d{{2,3}})*[{other} ']\d{{3}})"
        rf"([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_AS_ACCOUNTANTS_DO = re.compile(r"\((.+)\)|(.+)-")
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the cells use, or None if "1,234" is all there is to go by."""
    votes, doubtful = {".": 0, ",": 0}, False
    for cell in map(tidied, cells):
        fits = [mark for mark, shape in _SHAPES.items() if shape.fullmatch(cell)]
        if len(fits) == 1:
            votes[fits[0]] += 1
        doubtful |= len(fits) == 2 and "," in cell
    if doubtful and not any(votes.values()):
        return None
    return "," if votes[","] > votes["."] else "."


def tidied(cell: str) -> str:
    """Without the padding, and the quoting by which spreadsheets keep a number as text."""
    return (
        unicodedata.normalize("NFKC", cell)
        .translate(_TIDY)
        .strip()
        .lstrip("='")
        .strip("\"'")
        .strip()
    )


def plain(cell: str, mark: str) -> str:
    """The number as Python spells it."""
    text = tidied(cell)
    if _SHAPES[mark].fullmatch(text):
        return text.translate(_TO_PLAIN[mark])
    # A point in a file of decimal commas is a decimal point, unless it could group thousands.
    return text


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def number(cell: str, mark: str, unit: str = "") -> float:
    """The cell may repeat the `unit` of its heading."""
    text = plain(cell, mark)
    try:
        return math.nan if text.lower() in _MISSING else float(text)
    except ValueError:
        text = tidied(cell).removesuffix(unit).rstrip(" °")
    negative = _AS_ACCOUNTANTS_DO.fullmatch(text)
    return -float(plain(negative[1] or negative[2], mark)) if negative else float(plain(text, mark))
