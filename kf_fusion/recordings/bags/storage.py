"""What the container formats have in common."""

import sys
from abc import ABC, abstractmethod
from binascii import crc32
from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from importlib import import_module
from operator import itemgetter
from pathlib import Path
from typing import Any, BinaryIO

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.recording import RecordingError

MAX_CHUNK_BYTES = 1 << 30
_PIECE_BYTES = 1 << 22
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

Message = tuple[int, int, bytes]  # the time of arrival, the channel, and the serialised message


class Storage(ABC):
    """One file of a bag. It is held open only while it is being read."""

    is_ros1 = False

    def __init__(self, path: Path, notices: Notices) -> None:
        self.path = path
        self.channels: dict[int, tuple[str, str]] = {}  # the topic and type of each
        self.counts: Counter[int] = Counter()
        self._notices = notices

    @abstractmethod
    def messages(self, channels: Collection[int]) -> Iterator[Message]:
        """In order of arrival."""

    def _warn_damaged(self) -> None:
        self._notices.warn(
            f"damaged_{self.path.name}",
            f"{self.path.name} is cut off or damaged: using all that can be read of it",
        )


@dataclass
class Chunk:
    """A run of bytes that holds messages, in any order."""

    offset: int
    size: int
    compression: str = ""
    crc: int = 0
    start_ns: int = 2**64
    counts: Counter[int] = field(default_factory=Counter)  # by channel; empty if not known yet


class ChunkedStorage(Storage):
    """Holds in memory only the chunks that overlap in time."""

    def __init__(self, path: Path, notices: Notices) -> None:
        super().__init__(path, notices)
        self._size = path.stat().st_size
        with path.open("rb") as file:
            self._chunks = self._find_chunks(file)
            for chunk in self._chunks:
                # Without an index, or with a channel that is defined only inside it, look inside.
                if not chunk.counts or chunk.counts.keys() - self.channels.keys():
                    chunk.counts.clear()
                    for arrival_ns, channel, _ in self._read(file, chunk):
                        chunk.counts[channel] += 1
                        chunk.start_ns = min(chunk.start_ns, arrival_ns)
                self.counts.update(chunk.counts)
        self._chunks.sort(key=lambda chunk: chunk.start_ns)

    @abstractmethod
    def _find_chunks(self, file: BinaryIO) -> list[Chunk]: ...

    @abstractmethod
    def _read(self, file: BinaryIO, chunk: Chunk) -> Iterable[Message]: ...

    def messages(self, channels: Collection[int]) -> Iterator[Message]:
        waiting: list[Message] = []
        with self.path.open("rb") as file:
            for chunk in self._chunks:
                if chunk.counts.keys().isdisjoint(channels):
                    continue
                due = bisect_right(waiting, chunk.start_ns, key=itemgetter(0))
                yield from waiting[:due]
                del waiting[:due]
                waiting += [found for found in self._read(file, chunk) if found[1] in channels]
                waiting.sort(key=itemgetter(0))
        yield from waiting

    def _content(self, file: BinaryIO, chunk: Chunk) -> bytes:
        """As much of a chunk as can be had."""
        if min(chunk.size, self._size - chunk.offset) > MAX_CHUNK_BYTES:
            raise _too_large(self.path)
        file.seek(chunk.offset)
        data = file.read(min(chunk.size, MAX_CHUNK_BYTES, max(self._size - chunk.offset, 0)))
        is_whole = len(data) == chunk.size
        if chunk.compression:
            data = decompressed(data, chunk.compression, self.path)
        if not data or (is_whole and chunk.crc and crc32(data) != chunk.crc):
            self._warn_damaged()
            return b""
        return data


def decompressed(data: bytes, compression: str, path: Path) -> bytes:
    """Of data that is cut short, its start; of data that is corrupt, nothing."""
    decompressor, error = _decompressor(compression, path)
    pieces: list[bytes] = []
    try:
        while not decompressor.eof and (piece := decompressor.decompress(data, _PIECE_BYTES)):
            pieces.append(piece)
            data = b""
            if len(pieces) * _PIECE_BYTES > MAX_CHUNK_BYTES:
                raise _too_large(path)
    except error:
        return b""
    return b"".join(pieces)


def zstd() -> Any:
    return import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def _decompressor(compression: str, path: Path) -> tuple[Any, type[Exception]]:
    if compression == "zstd":
        return zstd().ZstdDecompressor(), zstd().ZstdError
    if compression == "lz4":
        return import_module("lz4.frame").LZ4FrameDecompressor(), RuntimeError
    if compression == "bz2":
        return import_module("bz2").BZ2Decompressor(), OSError
    raise RecordingError(
        f"{path} is compressed with {compression[:20]!r}: convert it to zstd, lz4 or none"
    )


def _too_large(path: Path) -> RecordingError:
    return RecordingError(f"{path} has a chunk of over 1 GiB: rewrite it with smaller chunks")
