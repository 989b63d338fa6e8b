"""Telling the user which columns were taken for what, in which units, and what was left."""

import reprlib
from collections.abc import Mapping, Sequence
from itertools import groupby

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.files.picking import Picker
from kf_fusion.recordings.files.survey import listed
from kf_fusion.recordings.layouts.headings import Column
from kf_fusion.recordings.layouts.kinds import FEEDS, GYRO, IMU, Feed
from kf_fusion.recordings.layouts.spellings import USUAL, name_and_unit
from kf_fusion.recordings.names import words
from kf_fusion.recordings.tables.loading import Offer, Table

_UNUSED_SHOWN = 12
_OF_A_SENSOR = words("wheels?", "encoders?", "odom(etry)?", "heading")


def tell(
    picker: Picker,
    picked: Mapping[Feed, list[Table]],
    named: Mapping[str, Table],
    beside: Sequence[Offer],
    notices: Notices,
) -> None:
    """`beside` is what the folder's other files hold."""
    tables = [table for parts in picked.values() for table in parts]
    for table in tables:
        kind = table.offer.match.kind
        texts = filter(None, (_described(table), picker.passed_over(kind, table, beside)))
        notices.mention(f"{kind.label}_file", f"{kind.label}: {'; '.join(texts)}")
        picker.warn_of_doubts(table)
    for name, table in named.items():
        notices.mention(f"{name}_file", f"{name}: {_described(table)}")
    taken = {feed.kind.input: parts[0].offer.name for feed, parts in picked.items()}
    for kind in (feed.kind for feed in FEEDS):
        if others := picker.passed_over(kind, None, beside):
            source = taken.get(kind.input, "none")
            notices.mention(f"{kind.label}_file", f"{kind.label}: {source}, {others}")
    if IMU.input not in taken and IMU.input not in picker.asked:
        _mention_lone_gyros(picker.survey.offers, notices)
    _mention_unknown(picker.unknown_tables(), IMU.input in taken, notices)
    _mention_unused([*tables, *named.values()], notices)


def _mention_lone_gyros(offers: Sequence[Offer], notices: Notices) -> None:
    # A part of a log may be empty.
    if gyros := [o.name for o in offers if o.match.kind is GYRO and not o.sheet.part]:
        notices.mention(
            "lone_gyro",
            f"the gyro in {listed(gyros)} is not used, since no accelerometer was found: name its "
            "columns with --column ax=HEADING and so on",
        )


def _mention_unknown(names: Sequence[str], has_imu: bool, notices: Notices) -> None:
    if likely := [name for name in names if not has_imu or _OF_A_SENSOR.search(name)]:
        sensor, column = ("the wheels'", "wheel_speed") if has_imu else ("the IMU's", "ax")
        notices.mention(
            "unknown_tables",
            f"no sensor's columns are known in {listed(likely)}: if one is {sensor}, name them "
            f"with --column {column}=HEADING and so on",
        )


def _described(table: Table) -> str:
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


def _mention_unused(tables: Sequence[Table], notices: Notices) -> None:
    for sheet in (table.offer.sheet for table in tables):
        used = {
            position
            for table in tables
            if table.offer.sheet.name == sheet.name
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
