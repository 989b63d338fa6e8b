"""Looking up columns among a table's headings, which may be paths such as /imu/data/gyro/x."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from kf_fusion.recordings.layouts import units
from kf_fusion.recordings.layouts.spellings import USUAL, Spelling, bare_name, name_and_unit

_DEEPEST_NAME = 5  # parts of a path that one spelling can span
_LONGEST_UNIT = max(map(len, units.ANY))
# Words before a name that add nothing to it.
_DEVICE = re.compile(r"^(gps|gnss|location|imu|mpu\d*|raw)(?=..)")
_AFTER_DEVICE = "~"


class Column(NamedTuple):
    position: int
    factor: float  # to SI, degrees or nanoseconds
    unit: str  # "" if nothing says
    element: int | None = None
    fault: str = ""  # why it cannot be used, worded to follow the name of the file


class _Entry(NamedTuple):
    position: int
    unit: str
    is_cut: bool  # the unit is the end of the name, so may be no unit at all


class Scope:
    """The headings under one prefix, such as a topic."""

    def __init__(self, headings: Sequence[str], is_whole: bool = False) -> None:
        self._headings, self._is_whole = headings, is_whole
        self._entries: dict[str, list[_Entry]] = defaultdict(list)

    def add(self, position: int, name: str, unit: str) -> None:
        for form in {name, _DEVICE.sub(_AFTER_DEVICE, name)}:
            self._entries[form].append(_Entry(position, unit, False))
            for cut in range(max(1, len(form) - _LONGEST_UNIT), len(form)):
                if form[cut:] in units.ANY:
                    self._entries[form[:cut]].append(_Entry(position, form[cut:], True))

    def has(self, name: str, unit: str = "") -> bool:
        return any(
            not entry.is_cut and units.bare_unit(unit) in ("", units.bare_unit(entry.unit))
            for entry in self._entries.get(bare_name(name), ())
        )

    def may_have(self, keys: frozenset[str]) -> bool:
        """A quick test, for tables with thousands of prefixes. `keys` come from `keys_of`."""
        return self._is_whole or not keys.isdisjoint(self._entries)

    def columns(self, column: str, spellings: Iterable[Spelling]) -> Iterator[Column]:
        """Each heading that could be `column`, the best first."""
        known = USUAL[column].units
        for start in ("", _AFTER_DEVICE):
            for spelling in spellings:
                entries = self._entries.get(start + spelling.name) or self._at(spelling, start)
                if entries := [e for e in entries if not e.is_cut or e.unit in known]:
                    yield self._column(column, spelling, entries)

    def _at(self, spelling: Spelling, start: str) -> list[_Entry]:
        is_meant = self._is_whole and spelling.is_position and not start
        is_there = is_meant and 0 < int(spelling.name) <= len(self._headings)
        return [_Entry(int(spelling.name) - 1, "", False)] if is_there else []

    def _column(self, column: str, spelling: Spelling, entries: list[_Entry]) -> Column:
        known, entry = USUAL[column].units, entries[0]
        heading = self._headings[entry.position]
        labelled = name_and_unit(heading)[1]
        unit = "" if known is units.NONE else spelling.unit or labelled or entry.unit
        fault = ""
        if len(entries) > 1 and _is_same(heading, self._headings[entries[1].position]):
            fault = f" has two columns called {heading!r}: remove one"
        elif units.bare_unit(unit) not in known:
            fault = (
                f": the unit of {heading!r} is not known: "
                f"give the column in SI units, and call it {column}"
            )
        factor = spelling.sign * known.get(units.bare_unit(unit), 1.0)
        return Column(entry.position, factor, unit, spelling.element, fault)


def keys_of(spellings: Iterable[Spelling]) -> frozenset[str]:
    return frozenset(start + s.name for s in spellings for start in ("", _AFTER_DEVICE))


@lru_cache(maxsize=1)  # a header is matched once to find it, and once more to use it
def scopes(headings: tuple[str, ...]) -> dict[str, Scope]:
    """By prefix, the shortest first. The prefix "" has every heading whole."""
    found: dict[str, Scope] = defaultdict(lambda: Scope(headings))
    found[""] = Scope(headings, is_whole=True)
    for position, heading in enumerate(headings):
        path, unit = name_and_unit(heading)
        cuts = [mark.start() for mark in re.finditer(r"(?<=.)[/.]", path)][-_DEEPEST_NAME:]
        for cut in (0, *cuts):
            name = bare_name(path[cut:])
            # A lone x or t says nothing without the words before it.
            if len(name) > (cut > 0):
                found[path[:cut]].add(position, name, unit)
    return dict(sorted(found.items(), key=lambda item: len(item[0])))


def _is_same(one: str, other: str) -> bool:
    return len({tuple(map(bare_name, name_and_unit(heading))) for heading in (one, other)}) == 1
