"""MCAP files. The layout is specified at https://mcap.dev/spec."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

from kf_fusion.recordings.bags.storage import Chunk, ChunkedStorage, Message

MAGIC = b"\x89MCAP0\r\n"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _MESSAGE_INDEX = range(2, 8)
_RECORD = struct.Struct("<BQ")  # kind, length
_MESSAGE_START = struct.Struct("<H4xQ8x")  # channel, log time
_CHUNK_START = struct.Struct(
    "<Q16xII"
)  # first log time, checksum, length of the compression's name
_INDEX_START = struct.Struct("<HI")  # channel, length of its entries
_INDEX_ENTRY_BYTES = 16
_LOOSE_RUN_BYTES = 1 << 20
_DEFINITION_BYTES = 4096  # the names come first; the rest is not needed


class McapStorage(ChunkedStorage):
    def _find_chunks(self, file: BinaryIO) -> list[Chunk]:
        self._types: dict[int, str] = {}
        chunks: list[Chunk] = []
        loose: Chunk | None = None  # messages outside any chunk are read in runs
        offset, kind = len(MAGIC), 0
        try:
            while kind != _FOOTER:
                file.seek(min(offset, self._size))
                kind, length = _RECORD.unpack(file.read(_RECORD.size))
                end = offset + _RECORD.size + length
                if kind == 0:
                    raise struct.error
                if kind == _MESSAGE:
                    if loose is None or loose.size > _LOOSE_RUN_BYTES:
                        chunks.append(loose := Chunk(offset, 0))
                    loose.size = end - loose.offset
                elif kind == _CHUNK:
                    loose = None
                    chunks.append(_chunk(file))
                elif kind == _MESSAGE_INDEX and chunks:
                    channel, size = _INDEX_START.unpack(file.read(_INDEX_START.size))
                    chunks[-1].counts[channel] += size // _INDEX_ENTRY_BYTES
                elif kind in (_SCHEMA, _CHANNEL):
                    self._define(kind, file.read(min(length, _DEFINITION_BYTES)))
                offset = end
        except struct.error:
            self._warn_damaged()
            if chunks:
                chunks[-1].counts.clear()  # its index may be there only in part
        return chunks

    def _read(self, file: BinaryIO, chunk: Chunk) -> Iterator[Message]:
        data, offset = self._content(file, chunk), 0
        try:
            while offset < len(data):
                kind, length = _RECORD.unpack_from(data, offset)
                start = offset + _RECORD.size
                offset = start + length
                if offset > len(data) or kind == 0:
                    raise struct.error
                if kind == _MESSAGE:
                    channel, arrival_ns = _MESSAGE_START.unpack_from(data, start)
                    yield arrival_ns, channel, data[start + _MESSAGE_START.size : offset]
                elif kind in (_SCHEMA, _CHANNEL):
                    self._define(kind, data[start:offset])
        except struct.error:
            self._warn_damaged()

    def _define(self, kind: int, record: bytes) -> None:
        if kind == _SCHEMA:
            schema, length = struct.unpack_from("<HI", record)
            self._types[schema] = record[6 : 6 + length].decode(errors="replace")
        else:
            channel, schema, length = struct.unpack_from("<HHI", record)
            topic = record[8 : 8 + length].decode(errors="replace")
            self.channels[channel] = (topic, self._types.get(schema, "unknown"))
            self.is_ros1 |= record[8 + length :].startswith(b"\x04\0\0\0ros1")


def _chunk(file: BinaryIO) -> Chunk:
    start_ns, crc, length = _CHUNK_START.unpack(file.read(_CHUNK_START.size))
    compression, size = struct.unpack(f"<{min(length, 64)}sQ", file.read(min(length, 64) + 8))
    return Chunk(file.tell(), size, compression.decode(errors="replace"), crc, start_ns)
