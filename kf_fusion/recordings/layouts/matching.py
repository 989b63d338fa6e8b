"""Which layouts fit a table's headings, and where each finds its columns."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from kf_fusion.recordings.layouts.headings import Column, Scope, scopes
from kf_fusion.recordings.layouts.kinds import Kind
from kf_fusion.recordings.layouts.programs import LAYOUTS, Layout
from kf_fusion.recordings.layouts.spellings import CALENDAR, USUAL, Spelling, spelt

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
    by_prefix, found = scopes(headings), []
    taken: set[tuple[str, int]] = set()
    for layout in LAYOUTS:
        finder = _Finder(layout, chosen)
        for prefix, scope in by_prefix.items():
            if not all(finder.find(scope, column) for column in layout.kind.required):
                continue
            columns = finder.found(scope, layout.kind.names)
            # What is asked for by name does not vie with anything else.
            rivals = layout.kind.input if layout.kind.is_by_name else ""
            claim = (rivals, columns[layout.kind.required[0]].position)
            if claim not in taken and _fits(
                layout, scope, prefix if "/" in prefix else name, notes
            ):
                taken.add(claim)
                around = [by_prefix[outer] for outer in _outwards(prefix) if outer in by_prefix]
                found.append(Match(layout, prefix, columns, *finder.timings(around)))
    return found


def lacking(headings: Sequence[str], kind: Kind, chosen: Chosen) -> list[str] | None:
    """The columns that keep a line from being the header of `kind`; None if it has none of them."""
    finder = _Finder(Layout("", kind), chosen)
    columns = finder.found(scopes(headings)[""], ("t", *kind.names))
    return [name for name in ("t", *kind.required) if name not in columns] if columns else None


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
            calendar = self.found(scope, (*CALENDAR, "millisecond"))
            is_dated = calendar.keys() >= set(CALENDAR)
            for column in self._all(scope, "t"):
                if not (is_dated and column.position == calendar["second"].position):
                    times.append(beside | {"t": column})
            if is_dated:
                times.append(calendar | {"t": calendar["second"]})
        is_told = around[-1].has("t") or any(self._told(scope, "t") for scope in around)
        return [] if is_told and times else stamps, times

    def _told(self, scope: Scope, column: str) -> list[Column]:
        told = self._chosen.get(column)
        return list(scope.columns(column, [told])) if told else []

    def _all(self, scope: Scope, column: str) -> Iterator[Column]:
        if column in self._chosen and self._chosen[column].name == LEFT_OUT:
            return iter(())
        usual = spelt(self._layout.columns.get(column, USUAL[column].spellings))
        told = self._told(scope, column)
        return iter(told) if told else scope.columns(column, usual)
