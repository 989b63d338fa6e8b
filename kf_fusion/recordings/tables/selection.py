"""Sheets of only some of a table's rows, going by a whole number in one column."""

import csv
from collections import Counter
from collections.abc import Callable, Iterator
from functools import lru_cache

from kf_fusion.recordings.layouts.spellings import bare_name
from kf_fusion.recordings.tables import numbers
from kf_fusion.recordings.tables.sheet import Sheet, split

# A column with more than a few other numbers is a count of something else.
_INSTANCES, _FEW = range(16), 5


def by_instance(sheet: Sheet) -> list[Sheet]:
    """A sheet for each sensor, if a column says which of several a row is from."""
    names = list(map(bare_name, sheet.headings))
    # Outside ArduPilot's logs, I is more likely a current or an index.
    known = ("instance", "i") if "timeus" in names else ("instance",)
    position = next((names.index(name) for name in known if name in names), None)
    if position is None:
        return [sheet]
    counts: Counter[int] = Counter()
    strays = 0
    for line in sheet.lines():
        number = _number_at(line, sheet.separator, position)
        if number is not None and number in _INSTANCES:
            counts[number] += 1
        elif number is not None and (strays := strays + 1) > _FEW + counts.total() // 20:
            return [sheet]
    instances = {number for number, count in counts.items() if count > 1}
    if len(instances) < 2:
        return [sheet]

    def part(own: int) -> Sheet:
        rows = rows_where(sheet, position, lambda number: number == own or number not in instances)
        return rows._replace(instance=str(own))

    return [part(number) for number in sorted(instances)]


def rows_where(sheet: Sheet, position: int, is_kept: Callable[[int], bool]) -> Sheet:
    """Other rows are left blank, so that each keeps its line number."""

    def lines() -> Iterator[str]:
        for line in sheet.lines():
            number = _number_at(line, sheet.separator, position)
            yield line if number is None or is_kept(number) else ""

    return sheet._replace(lines=lines)


def _number_at(line: str, separator: str, position: int) -> int | None:
    try:
        if '"' in line or separator == " ":
            return _whole_number(next(split([line], separator))[position])
        return _whole_number(line.split(separator, position + 1)[position])
    except (IndexError, csv.Error):
        return None


@lru_cache(maxsize=64)
def _whole_number(cell: str) -> int | None:
    try:
        return int(float(numbers.tidied(cell).replace(",", ".")))
    except (ValueError, OverflowError):
        return None
