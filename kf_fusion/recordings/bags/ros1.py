"""ROS 1 bags, of format 2.0. The layout is specified at https://wiki.ros.org/Bags/Format/2.0."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

from kf_fusion.fusion.readings import SECOND
from kf_fusion.recordings.bags.storage import Chunk, ChunkedStorage, Message
from kf_fusion.recordings.recording import RecordingError

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _BAG_HEADER, _INDEX, _CHUNK, _CONNECTION = b"\x02", b"\x03", b"\x04", b"\x05", b"\x07"
_LENGTH = struct.Struct("<I")
_TIME = struct.Struct("<II")
_INDEX_ENTRY = struct.Struct("<II4x")
_MAX_HEADER_BYTES = 1 << 20


class Ros1Storage(ChunkedStorage):
    is_ros1 = True

    def _find_chunks(self, file: BinaryIO) -> list[Chunk]:
        chunks: list[Chunk] = []
        offset, is_closed = len(MAGIC), False
        try:
            while offset < self._size:
                file.seek(offset)
                header = _fields(file.read(min(_number(file.read(4)), _MAX_HEADER_BYTES)))
                kind, size = header[b"op"], _number(file.read(4))
                start = file.tell()
                if kind == _CHUNK:
                    # The size of the chunk that was being written is still zero.
                    size = size or self._size - start
                    compression = header[b"compression"].decode(errors="replace")
                    chunks.append(Chunk(start, size, compression.replace("none", "")))
                elif kind == _INDEX and chunks and size:
                    entries = file.read(min(size, self._size))
                    first_ns = _nanoseconds(*min(_INDEX_ENTRY.iter_unpack(entries)))
                    chunks[-1].start_ns = min(chunks[-1].start_ns, first_ns)
                    chunks[-1].counts[_number(header[b"conn"])] += _number(header[b"count"])
                elif kind == _CONNECTION:
                    self._define(header, file.read(min(size, _MAX_HEADER_BYTES)))
                elif kind == _BAG_HEADER:
                    if header.get(b"encryptor"):
                        raise RecordingError(f"{self.path} is encrypted: run rosbag decrypt on it")
                    is_closed = 0 < int.from_bytes(header[b"index_pos"], "little") <= self._size
                offset = start + size
        except RecordingError:
            raise
        except (struct.error, KeyError, ValueError):
            is_closed = False
        if not is_closed or offset != self._size:
            self._warn_damaged()
            if chunks:
                chunks[-1].counts.clear()  # its index may be there only in part
        return chunks

    def _read(self, file: BinaryIO, chunk: Chunk) -> Iterator[Message]:
        data, offset = self._content(file, chunk), 0
        try:
            while offset < len(data):
                header_end = offset + 4 + _number(data, offset)
                header, start = _fields(data[offset + 4 : header_end]), header_end + 4
                offset = start + _number(data, header_end)
                if offset > len(data):
                    raise struct.error
                if header[b"op"] == _MESSAGE:
                    arrival_ns = _nanoseconds(*_TIME.unpack(header[b"time"]))
                    yield arrival_ns, _number(header[b"conn"]), data[start:offset]
                elif header[b"op"] == _CONNECTION:
                    self._define(header, data[start:offset])
        except (struct.error, KeyError):
            self._warn_damaged()

    def _define(self, header: dict[bytes, bytes], record: bytes) -> None:
        topic, kind = header[b"topic"], _fields(record)[b"type"]
        self.channels[_number(header[b"conn"])] = (
            topic.decode(errors="replace"),
            kind.decode(errors="replace"),
        )


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, end = {}, 0
    while end < len(header):
        start, end = end + 4, end + 4 + _number(header, end)
        name, _, value = header[start:end].partition(b"=")
        fields[name] = value
    return fields


def _number(data: bytes, offset: int = 0) -> int:
    number: int = _LENGTH.unpack_from(data, offset)[0]
    return number


def _nanoseconds(seconds: int, nanoseconds: int) -> int:
    return seconds * SECOND + nanoseconds
