"""Times as text to integer nanoseconds and back, never by way of a float."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from functools import lru_cache

from kf_fusion.fusion.readings import SECOND

MAX_STAMP_NS = 2**63 - 1
DAY_NS = 86_400 * SECOND

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_DATE = re.compile(
    r"(\d{4})[-/.]?(\d\d?)[-/.]?(\d\d?)[T _]+(\d\d?):?(\d\d):?(\d\d)(?:[.,](\d+))?"
    r" ?(Z|UTC|GMT)? ?(?:([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d),?([T _].*)")
_HALF_DAY = re.compile(r"(.*?)(\d\d?)(:\d\d:[\d.,]+) ?([AP])M(.*)", re.IGNORECASE)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_NAMED_MONTH = re.compile(
    rf"(?:(\d\d?)\.?[- ])?({_MONTHS.replace(' ', '|')})[a-z]*\.?[- ]"
    r"(?:(\d\d?),? )?(\d{4}),?( .*)",
    re.IGNORECASE,
)
_LONGEST_DATE = 60


def is_date(text: str) -> bool:
    try:
        return abs(from_date(text)) <= MAX_STAMP_NS
    except ValueError:
        return False


def has_zone(date: str) -> bool:
    match = _DATE.fullmatch(date)
    return bool(match and (match[8] or match[9]))


def date_order(dates: Iterable[str]) -> str:
    """Of dates that end in the year: dmy or mdy, or nothing if they can be read both ways."""
    for match in filter(None, map(_YEAR_LAST.fullmatch, dates)):
        if len(match[4]) == 4 and (int(match[1]) > 12 or match[2] == "."):
            return "dmy"
        if len(match[4]) == 4 and (int(match[3]) > 12 or int(match[1]) == int(match[3])):
            return "mdy"
    return ""


def as_iso(text: str, order: str) -> str:
    """With the year first, and 24 hours."""
    if order in ("dmy", "mdy") and (match := _YEAR_LAST.fullmatch(text)):
        day, month = (match[1], match[3]) if order == "dmy" else (match[3], match[1])
        text = f"{('20' + match[4])[-4:]}-{month}-{day}{match[5]}"
    if match := _NAMED_MONTH.fullmatch(text):
        number = _MONTHS.split().index(match[2].lower()) + 1
        text = f"{match[4]}-{number}-{match[1] or match[3]}{match[5]}"
    if len(text) < _LONGEST_DATE and (match := _HALF_DAY.fullmatch(text)):
        hour = int(match[2]) % 12 + 12 * (match[4].upper() == "P")
        text = f"{match[1]}{hour}{match[3]}{match[5]}"
    return text


def from_date(text: str) -> int:
    """An ISO 8601 date and time. Without a zone it is UTC."""
    match = _DATE.fullmatch(text)
    if not match:
        raise ValueError(text)
    seconds = _start_of_minute(*match.group(1, 2, 3, 4, 5)) + int(match[6])
    if match[9]:
        seconds -= int(match[9] + "1") * (int(match[10]) * 3600 + int(match[11] or 0) * 60)
    return seconds * SECOND + int((match[7] or "").ljust(9, "0")[:9])


@lru_cache(maxsize=4)  # rows come in order, so mostly share it
def _start_of_minute(*parts: str) -> int:
    year, month, day, hour, minute = map(int, parts)
    when = datetime(year, month, day, hour, minute, tzinfo=timezone.utc)
    return (when - _EPOCH) // timedelta(seconds=1)


def from_seconds(text: str) -> int:
    """The common case, quickly."""
    whole, _, fraction = text.partition(".")
    if len(fraction) <= 9 and fraction.isdigit():
        return int(whole + fraction.ljust(9, "0"))
    return from_number(text, SECOND)


def from_number(text: str, unit_ns: int) -> int:
    try:
        value = Decimal(text) * unit_ns
        if abs(value) <= MAX_STAMP_NS:
            return round(value)
    except ArithmeticError:
        pass
    raise ValueError(text)


def unit_by_size(value: float) -> int:
    """Nanoseconds in the unit that makes `value` a Unix time after 1973; else in a second."""
    sizes = ((1e17, 1), (1e14, 1000), (1e11, 1_000_000))
    return next((unit for size, unit in sizes if abs(value) >= size), SECOND)


def as_seconds(stamp_ns: int) -> str:
    digits = str(abs(stamp_ns)).zfill(10)
    return f"{'-' if stamp_ns < 0 else ''}{digits[:-9]}.{digits[-9:]}"


def as_date(stamp_ns: int) -> str:
    when = _EPOCH + timedelta(microseconds=stamp_ns // 1000)
    return when.isoformat(timespec="microseconds").replace("+00:00", "Z")
