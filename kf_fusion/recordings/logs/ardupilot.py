"""ArduPilot's DataFlash logs: the first IMU and each receiver, as the drivers gave them."""

import mmap
import os
import re
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.logs.damage import library_at_work, warn_of_damage
from kf_fusion.recordings.tables.series import BLOCK_ROWS
from kf_fusion.recordings.tables.sheet import File, Sheet, line_of

_FORMAT_MESSAGE = b"\xa3\x95\x80"
# pymavlink would never get past a message that is declared shorter than its own header.
_TOO_SHORT = re.compile(re.escape(_FORMAT_MESSAGE) + rb".[\x00-\x02]", re.DOTALL)
_IMU = ("GyrX", "GyrY", "GyrZ", "AccX", "AccY", "AccZ")
_GPS = ("Status", "NSats", "HDop", "Lat", "Lng", "Alt", "Spd", "GCrs")
_ACCURACY = ("HAcc", "VAcc", "SAcc")
_RECEIVERS = ("GPS", "GPS2")


def is_one(_: File, start: bytes, __: str) -> bool:
    return re.search(re.escape(_FORMAT_MESSAGE) + rb"\x80YFMT", start) is not None or (
        start.startswith(_FORMAT_MESSAGE)
    )


def sheets(file: File, _: str, notices: Notices) -> list[Sheet]:
    # The compiled indexer ends the process when it meets some kinds of damage.
    os.environ.setdefault("PYMAVLINK_FAST_INDEX", "0")
    from pymavlink.DFReader import DFReader_binary

    def messages(*types: str) -> Iterator[Any]:
        with library_at_work(file) as chatter:
            _check_formats(file)
            log = DFReader_binary(str(file.path), zero_time_base=True)
        is_damaged = chatter.is_heard or not _is_whole(log)
        with closing(log):
            source = iter(lambda: log.recv_match(type=set(types), strict=True), None)
            while True:
                with library_at_work(file):
                    batch = list(islice(source, BLOCK_ROWS))
                if not batch:
                    break
                yield from batch
        if is_damaged:
            warn_of_damage(file, notices)

    def receiver(number: int) -> Sheet:
        types = ("GPS", "GPA", "GPS2", "GPA2") if number else ("GPS", "GPA")
        headings = ("TimeUS", *_GPS, *_ACCURACY)
        return Sheet(file, headings, lambda: _fixes(messages(*types), number), _RECEIVERS[number])

    imu = Sheet(file, ("TimeUS", *_IMU), lambda: _samples(messages("IMU")), "IMU")
    return [receiver(0), receiver(1), imu]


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


def _field(message: Any, name: str) -> float | None:
    """None if the message has no such number, as in other versions, or with a damaged format."""
    try:
        value = getattr(message, name)
    except (AttributeError, IndexError):
        return None
    return value if isinstance(value, int | float) else None


def _instance(message: Any) -> float:
    """Newer logs number their sensors in a field, and older ones in the message's name."""
    return _field(message, "I") or message.get_type().endswith("2")


def _microseconds(message: Any, old_field: str) -> float | None:
    old = _field(message, old_field)
    new = _field(message, "TimeUS")
    return old * 1000 if new is None and old is not None else new


def _samples(messages: Iterator[Any]) -> Iterator[str]:
    for message in messages:
        if _instance(message) == 0:
            values = (_field(message, name) for name in _IMU)
            yield line_of((_microseconds(message, "TimeMS"), *values))


def _fixes(messages: Iterator[Any], number: int) -> Iterator[str]:
    """A GPA message, with the accuracies, follows each GPS message."""
    row: list[Any] = []
    for message in messages:
        if _instance(message) != number:
            continue
        if message.get_type().startswith("GPA"):
            row[-len(_ACCURACY) :] = (_field(message, n) for n in _ACCURACY) if row else ()
            continue
        if row:
            yield line_of(row)
        # An old GPS message's TimeMS is the time of the week; T is since boot, as the IMU's is.
        values = (_field(message, name) for name in _GPS)
        row = [_microseconds(message, "T"), *values, *[None] * len(_ACCURACY)]
    if row:
        yield line_of(row)
