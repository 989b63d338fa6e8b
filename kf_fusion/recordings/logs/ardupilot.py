"""ArduPilot's logs, binary or as Mission Planner's text: each sensor, as it measured."""

import mmap
import os
import re
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from types import SimpleNamespace
from typing import Any

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.logs.damage import library_at_work, warn_of_damage
from kf_fusion.recordings.logs.spool import Spool, lines_of_part
from kf_fusion.recordings.logs.unread import mention_unread
from kf_fusion.recordings.tables.series import BLOCK_ROWS
from kf_fusion.recordings.tables.sheet import File, Sheet, line_of
from kf_fusion.recordings.text import lines_of

_FORMAT_MESSAGE = b"\xa3\x95\x80"
_FORMAT_LINE = re.compile(r"^FMT, ?\d+, ?\d+, ?\w+, ?\w+,", re.MULTILINE)
# pymavlink would never get past a message that is declared shorter than its own header.
_TOO_SHORT = re.compile(re.escape(_FORMAT_MESSAGE) + rb".[\x00-\x02]", re.DOTALL)
_IMU = ("GyrX", "GyrY", "GyrZ", "AccX", "AccY", "AccZ")
_GPS = ("Status", "NSats", "HDop", "Lat", "Lng", "Alt", "Spd", "GCrs", "Yaw", "U")
_MAG, _BARO = ("MagX", "MagY", "MagZ"), ("Press",)
_ACCURACY = ("HAcc", "VAcc", "SAcc", "YAcc")
# The parts, which are named as old logs name each sensor's messages.
_HEADINGS = {
    **dict.fromkeys(("GPS", "GPS2"), ("TimeUS", *_GPS, *_ACCURACY)),
    **dict.fromkeys(("IMU", "IMU2", "IMU3"), ("TimeUS", *_IMU)),
    **dict.fromkeys(("MAG", "MAG2", "MAG3"), ("TimeUS", *_MAG)),
    **dict.fromkeys(("BARO", "BAR2", "BAR3"), ("TimeUS", *_BARO)),
}
_NOT_READ = {"WENC": "wheel", "VISP": "external", "VISO": "external"}
_TYPES = {*_HEADINGS, "GPA", "GPA2", *_NOT_READ}

_Messages = Iterator[tuple[str, Any]]  # each one's type, and an object with its fields


def is_one(_: File, start: bytes, __: str) -> bool:
    return re.search(re.escape(_FORMAT_MESSAGE) + rb"\x80YFMT", start) is not None or (
        start.startswith(_FORMAT_MESSAGE)
    )


def is_text(_: File, __: bytes, text: str) -> bool:
    return _FORMAT_LINE.search(text) is not None


def sheets(file: File, _: str, notices: Notices) -> list[Sheet]:
    # The compiled indexer ends the process when it meets some kinds of damage.
    os.environ.setdefault("PYMAVLINK_FAST_INDEX", "0")
    from pymavlink.DFReader import DFReader_binary

    def messages() -> _Messages:
        with library_at_work(file) as chatter:
            _check_formats(file)
            log = DFReader_binary(str(file.path), zero_time_base=True)
        is_damaged = chatter.is_heard or not _is_whole(log)
        with closing(log):
            source = iter(lambda: log.recv_match(type=set(_TYPES), strict=True), None)
            while True:
                with library_at_work(file):
                    batch = list(islice(source, BLOCK_ROWS))
                if not batch:
                    break
                yield from ((message.get_type(), message) for message in batch)
        if is_damaged:
            warn_of_damage(file, notices)

    return _sheets(file, messages, notices)


def text_sheets(file: File, _: str, notices: Notices) -> list[Sheet]:
    return _sheets(file, partial(_text_messages, file, notices), notices)


def _sheets(file: File, messages: Callable[[], _Messages], notices: Notices) -> list[Sheet]:
    rows = Spool(lambda: _rows(messages(), file, notices))
    return [
        Sheet(file, names, lines_of_part(rows, part), part) for part, names in _HEADINGS.items()
    ]


def _text_messages(file: File, notices: Notices) -> _Messages:
    """A line is a message's type and its values. A FMT line names the fields of a type."""
    fields: dict[str, list[str]] = {}
    spoilt = 0
    for line in lines_of(file.path, file.source):
        kind, _, rest = line.partition(",")
        if kind == "FMT":
            with suppress(ValueError):
                _, _, name, _, *names = map(str.strip, rest.split(","))
                fields |= {name: names} if name in _TYPES else {}
        elif kind in fields:
            values = list(map(_number, rest.split(",")))
            if len(values) >= len(fields[kind]):
                yield kind, SimpleNamespace(**dict(zip(fields[kind], values, strict=False)))
            else:
                spoilt += 1
    if spoilt:
        warn_of_damage(file, notices, f"bad lines: {spoilt}")


def _number(text: str) -> float | None:
    try:
        return int(text) if text.strip().isdecimal() else float(text)
    except ValueError:
        return None


def _check_formats(file: File) -> None:
    with file.path.open("rb") as opened:
        data = mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ)
    with data:
        if _TOO_SHORT.search(data):
            raise ValueError("a message is declared with no length")


def _is_whole(log: Any) -> bool:
    """Whether its last message is. Flash memory may leave padding after that."""
    ends = (
        offsets[-1] + log.formats[kind].len
        for kind, offsets in enumerate(log.offsets)
        if offsets and kind in log.formats
    )
    return bool(max(ends, default=0) <= log.data_len)


def _rows(messages: _Messages, file: File, notices: Notices) -> Iterator[tuple[str, str]]:
    """Each line, with its part. A GPA message, with the accuracies, follows each GPS message."""
    fixes: dict[str, list[float | None]] = {}  # the latest of each receiver
    for kind, message in messages:
        part = _part(kind, message)
        if kind in _NOT_READ:
            mention_unread(file, kind, _NOT_READ[kind], notices)
        elif not kind.startswith("GP"):
            values = _fields(message, _HEADINGS[kind][1:])
            yield part, line_of((_microseconds(message, "TimeMS"), *values))
        elif kind.startswith("GPS"):
            if part in fixes:
                yield part, line_of(fixes[part])
            # An old GPS message's TimeMS is the time of the week; T is since boot, as the IMU's is.
            fixes[part] = [_microseconds(message, "T"), *_fields(message, _GPS + _ACCURACY)]
        elif part in fixes:
            fixes[part][-len(_ACCURACY) :] = _fields(message, _ACCURACY)
    yield from ((part, line_of(fix)) for part, fix in fixes.items())


def _part(kind: str, message: Any) -> str:
    """Newer logs number their sensors in a field, and older ones in the message's name."""
    instance = _field(message, "I")
    name = kind.replace("GPA", "GPS")
    return f"{name[:3]}{instance + 1:g}" if instance else name


def _field(message: Any, name: str) -> float | None:
    """None if the message has no such number, as in other versions, or with a damaged format."""
    try:
        value = getattr(message, name)
    except (AttributeError, IndexError):
        return None
    return value if isinstance(value, int | float) else None


def _fields(message: Any, names: tuple[str, ...]) -> list[float | None]:
    return [_field(message, name) for name in names]


def _microseconds(message: Any, old_field: str) -> float | None:
    old = _field(message, old_field)
    new = _field(message, "TimeUS")
    return old * 1000 if new is None and old is not None else new
