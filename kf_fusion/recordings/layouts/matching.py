"""Which layouts fit a table's headings, and where each finds its columns."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from kf_fusion.recordings.layouts.headings import Column, Scope, keys_of, scopes
from kf_fusion.recordings.layouts.kinds import IMU, Kind
from kf_fusion.recordings.layouts.programs import LAYOUTS, Layout
from kf_fusion.recordings.layouts.spellings import CALENDAR, FRACTIONS, USUAL, Spelling, spelt

Chosen = Mapping[str, Spelling]  # the columns that the user has named
Timing = dict[str, Column]  # "t", with any other columns that make up one time

LEFT_OUT = "none"


class Match(NamedTuple):
    layout: Layout
    prefix: str  # of its headings
    columns: dict[str, Column]
    stamps: list[Timing]  # ways to tell when the sensor measured, the best first
    times: list[Timing]  # and when the row was written

    @property
    def kind(self) -> Kind:
        return self.layout.kind

    @property
    def has_time(self) -> bool:
        return bool(self.stamps or self.times)


def matches(
    headings: Sequence[str], name: str, chosen: Chosen, notes: Collection[str] = ()
) -> list[Match]:
    """`name` is the table's, and `notes` are what else is known of it, such as platform=ios."""
    by_prefix, found = scopes(tuple(headings)), []
    finders = [_Finder(layout, chosen) for layout in LAYOUTS]
    any_key = frozenset().union(*(finder.first_keys for finder in finders))
    likely = [(prefix, scope) for prefix, scope in by_prefix.items() if scope.may_have(any_key)]
    taken: dict[int, list[Kind]] = defaultdict(list)  # by the position of the first column
    for layout, finder in zip(LAYOUTS, finders, strict=True):
        for prefix, scope in likely:
            if not scope.may_have(finder.first_keys):
                continue
            for columns in finder.column_sets(scope):
                owners = taken[columns[layout.kind.required[0]].position]
                is_free = not any(_are_rivals(layout.kind, owner) for owner in owners)
                if is_free and _fits(layout, scope, prefix if "/" in prefix else name, notes):
                    owners.append(layout.kind)
                    around = [by_prefix[outer] for outer in _outwards(prefix) if outer in by_prefix]
                    found.append(Match(layout, prefix, columns, *finder.timings(around)))
    return found


def lacking(headings: Sequence[str], kind: Kind, chosen: Chosen) -> list[str] | None:
    """The columns that keep a line from being the header of `kind`; None if it has none of them."""
    finder = _Finder(Layout("", kind), chosen)
    columns = finder.found(scopes(tuple(headings))[""], ("t", *kind.names))
    return [name for name in ("t", *kind.required) if name not in columns] if columns else None


def _are_rivals(kind: Kind, other: Kind) -> bool:
    """What is asked for by name vies with nothing but its own input."""
    return kind.input == other.input or not (kind.is_by_name or other.is_by_name)


def _fits(layout: Layout, scope: Scope, name: str, notes: Collection[str]) -> bool:
    for mark in layout.marks.split():
        heading, _, unit = mark.removeprefix("-").partition(":")
        if (heading in notes or scope.has(heading, unit)) == mark.startswith("-"):
            return False
    return re.search(layout.named, name, re.IGNORECASE) is not None


def _outwards(prefix: str) -> list[str]:
    cuts = {0, len(prefix), *(mark.start() for mark in re.finditer("[/.]", prefix))}
    return [prefix[:cut] for cut in sorted(cuts, reverse=True)]


class _Finder:
    def __init__(self, layout: Layout, chosen: Chosen) -> None:
        self._layout, self._chosen = layout, chosen
        first = layout.kind.required[0]
        self.first_keys = keys_of([*self._usual(first), *filter(None, [chosen.get(first)])])

    def column_sets(self, scope: Scope) -> Iterator[dict[str, Column]]:
        """At most one, but for an IMU: only values tell which acceleration has gravity in it."""
        kind = self._layout.kind
        for required in zip(*(self._all(scope, name) for name in kind.required), strict=False):
            yield self.found(scope, kind.names) | dict(zip(kind.required, required, strict=True))
            if kind is not IMU:
                return

    def find(self, scope: Scope, column: str) -> Column | None:
        is_extra = column in self._layout.kind.extras
        return next((c for c in self._all(scope, column) if not (is_extra and c.fault)), None)

    def found(self, scope: Scope, columns: Sequence[str]) -> dict[str, Column]:
        return {name: column for name in columns if (column := self.find(scope, name))}

    def timings(self, around: list[Scope]) -> tuple[list[Timing], list[Timing]]:
        stamps, times = [], []
        for scope in around:
            beside = self.found(scope, ("nanosec", "date"))
            stamps += [beside | {"t": column} for column in self._all(scope, "stamp")]
            calendar = self.found(scope, (*CALENDAR, *FRACTIONS))
            is_dated = calendar.keys() >= set(CALENDAR)
            for column in self._all(scope, "t"):
                if not (is_dated and column.position == calendar["second"].position):
                    times.append(beside | {"t": column})
            if is_dated:
                # A date to the nanosecond is the receiver's own.
                dated = stamps if "nanosecond" in calendar else times
                dated.append(calendar | {"t": calendar["second"]})
        is_told = around[-1].has("t") or any(self._told(scope, "t") for scope in around)
        return [] if is_told and times else stamps, times

    def _told(self, scope: Scope, column: str) -> list[Column]:
        told = self._chosen.get(column)
        return list(scope.columns(column, [told])) if told else []

    def _all(self, scope: Scope, column: str) -> Iterator[Column]:
        if column in self._chosen and self._chosen[column].name == LEFT_OUT:
            return iter(())
        told = self._told(scope, column)
        return iter(told) if told else scope.columns(column, self._usual(column))

    def _usual(self, column: str) -> tuple[Spelling, ...]:
        return spelt(self._layout.columns.get(column, USUAL[column].spellings))
