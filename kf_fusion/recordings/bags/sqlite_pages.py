"""Messages from a .db3 that SQLite cannot walk, because pages of its tree are missing.

Each leaf page stands alone, so those that are left can be read one by one.
The layout is specified at https://www.sqlite.org/fileformat2.html.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.bags.storage import Chunk, ChunkedStorage, Message

_TABLE_LEAF = 13
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type
_RUN_BYTES = 1 << 20
_LARGEST_MESSAGE_BYTES = 1 << 18  # none that we use is larger, and images are slow to gather


def is_cut_off(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(32)
    return _page_size(header) * int.from_bytes(header[28:], "big") > path.stat().st_size


def _page_size(header: bytes) -> int:
    size = int.from_bytes(header[16:18], "big")
    return size if size >= 512 else 65536


class SqlitePages(ChunkedStorage):
    def __init__(self, path: Path, notices: Notices, channels: dict[int, tuple[str, str]]) -> None:
        self._known = channels
        super().__init__(path, notices)

    def _find_chunks(self, file: BinaryIO) -> list[Chunk]:
        self._page_size = _page_size(file.read(32))
        return [Chunk(offset, _RUN_BYTES) for offset in range(0, self._size, _RUN_BYTES)]

    def _read(self, file: BinaryIO, chunk: Chunk) -> Iterator[Message]:
        data, size = self._content(file, chunk), self._page_size
        for start in range(0, len(data) - size + 1, size):
            page = data[start : start + size]
            cells = int.from_bytes(page[3:5], "big")
            if page[0] != _TABLE_LEAF or 8 + 2 * cells > size:
                continue
            for cell in struct.unpack_from(f">{cells}H", page, 8):
                try:
                    message = _message(self._record(file, page, cell))
                except (IndexError, KeyError):
                    continue
                if message and message[1] in self._known:
                    yield message

    def _record(self, file: BinaryIO, page: bytes, cell: int) -> bytes:
        """A row's bytes, with the part that spilled on to other pages."""
        length, start = _varint(page, cell)
        _, start = _varint(page, start)
        size = self._page_size
        if length <= size - 35:
            return page[start : start + length]
        least = (size - 12) * 32 // 255 - 23
        local = least + (length - least) % (size - 4)
        end = start + (local if local <= size - 35 else least)
        record, following = page[start:end], page[end : end + 4]
        while len(record) < length <= _LARGEST_MESSAGE_BYTES and any(following):
            file.seek((int.from_bytes(following, "big") - 1) * size)
            spilt = file.read(size)
            record, following = record + spilt[4:], spilt[:4]
        return record[:length]


def _message(record: bytes) -> Message | None:
    """A whole row of the shape (id, topic_id, timestamp, data), or None."""
    start, offset = _varint(record, 0)
    kinds: list[int] = []
    while offset < start and len(kinds) < 5:
        kind, offset = _varint(record, offset)
        kinds.append(kind)
    if len(kinds) != 4 or kinds[0] != 0 or kinds[3] < 12 or kinds[3] % 2:
        return None
    integers = []
    for kind in kinds[1:3]:
        end = start + _INTEGER_BYTES[kind]
        integers.append(int.from_bytes(record[start:end], "big", signed=True) + (kind == 9))
        start = end
    is_whole = len(record) - start == (kinds[3] - 12) // 2
    return (integers[1], integers[0], record[start:]) if is_whole else None


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    value = 0
    for at in range(offset, offset + 8):
        value = value << 7 | data[at] & 0x7F
        if data[at] < 0x80:
            return value, at + 1
    return value << 8 | data[offset + 8], offset + 9
