"""PX4's ULog. Its topics become the tables that ulog2csv would write."""

import mmap
from collections.abc import Iterator
from functools import cache
from typing import Any

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.logs.damage import library_at_work, warn_of_damage
from kf_fusion.recordings.logs.unread import mention_unread
from kf_fusion.recordings.tables.series import BLOCK_ROWS
from kf_fusion.recordings.tables.sheet import File, Sheet, line_of

_MAGIC = b"ULog\x01\x12\x35"
_HEADER_BYTES = 16
# A vehicle_ topic is of the sensor that the autopilot selected: at full rate, in the body's axes.
_TOPICS = (
    *("vehicle_gps_position", "sensor_gps", "sensor_combined"),
    *("vehicle_magnetometer", "vehicle_air_data"),
)
_MOST_RECEIVERS = 2
_NOT_READ = {
    "wheel_encoders": "wheel",
    "vehicle_visual_odometry": "external",
    "vehicle_mocap_odometry": "external",
    "sensor_gnss_relative": "heading",
}
_LONGEST_ARRAY = 3


def is_one(_: File, start: bytes, __: str) -> bool:
    return start.startswith(_MAGIC)


def sheets(file: File, _: str, notices: Notices) -> list[Sheet]:
    from pyulog import ULog

    @cache
    def topics() -> list[Any]:
        with library_at_work(file), file.path.open("rb") as opened:
            log = ULog(opened, [*_TOPICS, *_NOT_READ])
        if log.file_corruption or not _is_whole(file):
            warn_of_damage(file, notices)
        for topic in log.data_list:
            if topic.name in _NOT_READ:
                mention_unread(file, topic.name, _NOT_READ[topic.name], notices)
        return list(log.data_list)

    def sheet(name: str, instance: int, headings: list[str]) -> Sheet:
        def lines() -> Iterator[str]:
            found = (t.data for t in topics() if (t.name, t.multi_id) == (name, instance))
            data: dict[str, Any] = next(found, {})
            if not data.keys() >= set(headings):
                return
            for start in range(0, len(data[headings[0]]), BLOCK_ROWS):
                columns = (data[field][start : start + BLOCK_ROWS].tolist() for field in headings)
                yield from map(line_of, zip(*columns, strict=True))

        return Sheet(file, headings, lines, f"{name}_{instance}" if instance else name)

    with library_at_work(file), file.path.open("rb") as opened:
        formats = ULog(opened, parse_header_only=True).message_formats
    return [
        sheet(name, instance, _headings(formats[name], formats))
        for name in _TOPICS
        if name in formats
        for instance in range(_MOST_RECEIVERS if name == "sensor_gps" else 1)
    ]


def _headings(message: Any, formats: dict[str, Any]) -> list[str]:
    return [
        f"{name}[{index}]" if length else name
        for kind, length, name in message.fields
        if kind not in formats and length <= _LONGEST_ARRAY and not name.startswith("_padding")
        for index in range(length or 1)
    ]


def _is_whole(file: File) -> bool:
    """pyulog does not say when the last message is cut short. Each starts with its size."""
    with (
        file.path.open("rb") as opened,
        mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        at, size = _HEADER_BYTES, len(data)
        while at + 3 <= size:
            at += 3 + data[at] + (data[at + 1] << 8)
    return at == size
