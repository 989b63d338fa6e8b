"""Telling the user which columns were taken for what, and in which units."""

import reprlib
from collections.abc import Sequence
from itertools import groupby

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.layouts.headings import Column
from kf_fusion.recordings.layouts.spellings import USUAL, name_and_unit
from kf_fusion.recordings.tables.loading import Table

_UNUSED_SHOWN = 12


def described(table: Table) -> str:
    """As in: run.csv (PX4): t = timestamp [us]; lat, lon [deg]; alt = height [mm]."""
    sheet, program = table.offer.sheet, table.offer.match.layout.program
    if sheet.about:
        return f"{sheet.name} ({sheet.about})"
    time = ", ".join(_heading(table, position) for position in table.clock.positions)
    parts = [_part("t", time, table.clock.unit)]
    for unit, run in groupby(table.columns, lambda name: _unit(name, table.columns[name])):
        columns = {name: table.columns[name] for name in run}
        headings = ("-" * (c.factor < 0) + _heading(table, c.position) for c in columns.values())
        parts.append(_part(", ".join(columns), ", ".join(headings), unit))
    return f"{table.offer.name}{program and f' ({program})'}: {'; '.join(parts)}"


def mention_unused(tables: Sequence[Table], notices: Notices) -> None:
    for sheet in (table.offer.sheet for table in tables):
        used = {
            position
            for table in tables
            if table.offer.sheet is sheet
            for position in (*table.clock.positions, *(c.position for c in table.columns.values()))
        }
        unused = [name for at, name in enumerate(sheet.headings) if at not in used and name.strip()]
        if unused and not sheet.about and not sheet.part:
            names = ", ".join(map(reprlib.repr, unused[:_UNUSED_SHOWN]))
            more = ", ..." if unused[_UNUSED_SHOWN:] else ""
            notices.mention(f"{sheet.name}_columns", f"{sheet.name}: not using {names}{more}")


def _unit(name: str, column: Column) -> str:
    usual = USUAL[name]
    return usual.unit if usual.units.get(column.unit) == 1 else column.unit


def _heading(table: Table, position: int) -> str:
    name = name_and_unit(table.offer.sheet.headings[position])[0].strip()
    prefix = table.offer.match.prefix
    return name[len(prefix) + 1 :] if prefix and name.startswith(prefix) else name


def _part(ours: str, theirs: str, unit: str) -> str:
    return ours + (f" = {theirs}" if theirs != ours else "") + (unit and f" [{unit}]")
