"""Telling what a file is from its first bytes, and what it has to offer."""

import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import NamedTuple

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.files.archive import compressed_start, decompressed
from kf_fusion.recordings.files.listing import TABLE_SUFFIXES
from kf_fusion.recordings.layouts.kinds import Kind
from kf_fusion.recordings.layouts.matching import Chosen, Match, matches
from kf_fusion.recordings.logs import ardupilot, gnss_logger, gpx, kitti, nmea, px4, rtklib
from kf_fusion.recordings.recording import MissingPackage, RecordingError
from kf_fusion.recordings.tables.header import find_sheet, why_not
from kf_fusion.recordings.tables.headless import fixed_sheet, numbered_sheet
from kf_fusion.recordings.tables.loading import Offer, offers_of
from kf_fusion.recordings.tables.selection import by_instance
from kf_fusion.recordings.tables.sheet import File, Sheet
from kf_fusion.recordings.text import as_text, open_text

_START_BYTES = 65_536
_TAR = rb".{257}ustar"


class _Log(NamedTuple):
    what: str
    is_one: Callable[[File, bytes, str], bool]  # given its start, as bytes and as text
    sheets: Callable[[File, str, Notices], list[Sheet]]


_LOGS = (
    _Log("a PX4 log", px4.is_one, px4.sheets),
    _Log("an ArduPilot log", ardupilot.is_one, ardupilot.sheets),
    _Log("an ArduPilot log", ardupilot.is_text, ardupilot.text_sheets),
    _Log("a GnssLogger log", gnss_logger.is_one, gnss_logger.sheets),
    _Log("a GPX file", gpx.is_one, gpx.sheets),
    _Log("an RTKLIB solution", rtklib.is_one, rtklib.sheets),
    _Log("KITTI's oxts", kitti.is_one, kitti.sheets),
)
# A table may have NMEA sentences in a column, so it is tried first.
_LAST_LOG = _Log("an NMEA log", nmea.is_one, nmea.sheets)

# What people also have, by its start, and what to do with it.
_NOT_READ = (
    (rb"\x1f\x8b|BZh[1-9]|\xfd7zXZ|7z\xbc\xaf|Rar!|" + _TAR, "an archive: unpack it"),
    (rb"#ROSBAG|\x89MCAP", "a bag: give it by itself, and not compressed"),
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "a spreadsheet or a zip: export it as CSV, or unpack it"),
    (rb".{60}RINEX VERSION", "RINEX, which has no positions: solve it with RTKLIB"),
    (rb".{8}\.FIT", "a FIT file: export it as GPX"),
    (rb".{0,500}<(kml|TrainingCenterDatabase)\b", "KML or TCX: convert it to GPX"),
    (rb".{0,500}\xb5\x62[\x01\x02\x0a\x10]", "u-blox's UBX, with no NMEA: export it as CSV"),
    (rb"\x00[\x04-\x07].{6}[\xfd\xfe]", "a telemetry log: give the autopilot's .bin or .ulg"),
    (rb"\s*[\[{]\s*[\"{]", "JSON: export it as CSV"),
)


def readable(file: File, notices: Notices, resources: ExitStack) -> File:
    """The file, or an unpacked copy of it if it is a compressed table or log."""
    start = compressed_start(file.path, _START_BYTES) if file.path.is_file() else None
    if not start or re.match(_TAR, start, re.DOTALL):
        return file
    text = as_text(start)
    if _is_text(text) or any(log.is_one(file, start, text) for log in (*_LOGS, _LAST_LOG)):
        return resources.enter_context(decompressed(file, notices))
    return file


def offers_in(file: File, chosen: Chosen, notices: Notices) -> list[Offer]:
    """Only the start of the file is read, unless it has rows of several sensors in turn."""
    start = _start(file)
    text = as_text(start)
    log = next((log for log in _LOGS if log.is_one(file, start, text)), None)
    if not log and _is_text(text) and (table := _table(file, chosen)):
        found = _matches(table, chosen)
        sheets = by_instance(table) if found else []
        return [offer for sheet in sheets for offer in offers_of(sheet, found)]
    if not log and not _LAST_LOG.is_one(file, start, text):
        return []
    log = log or _LAST_LOG
    try:
        sheets = log.sheets(file, text, notices)
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        cause = f"{file.source} is {log.what}, which needs {package} from kf_fusion[logs]"
        raise MissingPackage(cause, package) from error
    return [offer for sheet in sheets for offer in offers_of(sheet, _matches(sheet, chosen))]


def why_unusable(file: File, kinds: Sequence[Kind], chosen: Chosen) -> RecordingError:
    """Why a file offers none of these kinds."""
    start = _start(file)
    text = as_text(start)
    for log in _LOGS:
        if log.is_one(file, start, text):
            return RecordingError(
                f"{file.source} is {log.what} with no {kinds[0].label} in it: give one that has"
            )
    for pattern, what in _NOT_READ:
        if re.match(pattern, start, re.DOTALL):
            return RecordingError(f"{file.source} is {what}")
    is_table = file.plain_name.lower().endswith(TABLE_SUFFIXES)
    is_table |= re.search(r"\d[,;\t ]+-?\d", text) is not None
    if _is_text(text) and (is_table or not start):
        return why_not(file, kinds, chosen)
    return RecordingError(
        f"{file.source} is not a bag, a table or a log that is known: give a ROS bag, CSV, NMEA, "
        "GPX, RTKLIB's .pos, PX4's .ulg or ArduPilot's .bin"
    )


def _table(file: File, chosen: Chosen) -> Sheet | None:
    # With positions, any line at all would pass for a header.
    if any(spelling.is_position for spelling in chosen.values()):
        return numbered_sheet(file)
    return find_sheet(file, chosen) or fixed_sheet(file)


def _matches(sheet: Sheet, chosen: Chosen) -> list[Match]:
    return matches(sheet.headings, sheet.title, chosen, sheet.notes)


def _start(file: File) -> bytes:
    if not file.path.is_file():
        open_text(file.path)  # raises, with the cause
    with file.path.open("rb") as opened:
        return opened.read(_START_BYTES)


def _is_text(text: str) -> bool:
    return len(re.findall(r"[\x01-\x08\x0e-\x19]", text)) * 200 <= len(text)
