"""A bag of any format, as topics and their decoded messages."""

import struct
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.bags import ublox
from kf_fusion.recordings.bags.definitions import TRANSFORMS, typestore
from kf_fusion.recordings.bags.files import METADATA, open_storage, storage_files
from kf_fusion.recordings.bags.storage import ZSTD_MAGIC, Storage, decompressed
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.wire import cdr, messages
from kf_fusion.wire.inputs import GPS_FIX

LINKS, WHOLE = "links", "whole"

_TOPICS_SHOWN = 40
_RENAMED = {"tf/msg/tfMessage": TRANSFORMS, "gps_common/msg/GPSFix": GPS_FIX}


class Topic(NamedTuple):
    name: str
    type: str
    messages: int


class Bag:
    def __init__(self, path: Path, notices: Notices) -> None:
        self.path, self._notices = path, notices
        parts = storage_files(path, notices)
        self.files = [*parts, parts[0].parent / METADATA]
        self._scratch = tempfile.TemporaryDirectory(prefix="kf_fusion_")
        try:
            self._storages = self._open(parts)
        except BaseException:
            self.close()
            raise
        counts: Counter[tuple[str, str]] = Counter()
        for storage in self._storages:
            for channel, (name, kind) in storage.channels.items():
                counts[_identity(name, kind)] += storage.counts[channel]
        self.topics = [Topic(*identity, count) for identity, count in sorted(counts.items())]

    def close(self) -> None:
        self._scratch.cleanup()

    def named(self, name: str, types: Collection[str]) -> Topic:
        """The topic that a user asked for, which must be of one of these types."""
        name = "/" + name.strip("/")
        suitable = [topic for topic in self.topics if topic.type in types and topic.messages]
        if found := [topic for topic in suitable if topic.name == name]:
            return found[0]
        fault = f"has no topic {name}"
        for topic in self.topics:
            if topic.name == name:
                fault = f"has {topic.type if topic.messages else 'no'} messages on {name}"
        kinds = " or ".join(kind.rpartition("/")[2] for kind in types)
        cure = f"give one of {', '.join(topic.name for topic in suitable)}"
        raise RecordingError(
            f"{self.path} {fault}: {cure if suitable else f'it has no {kinds} to give instead'}"
        )

    def listing(self) -> str:
        shown = [
            f"{topic.name} ({topic.type}{'' if topic.messages else ', empty'})"
            for topic in self.topics[:_TOPICS_SHOWN]
        ]
        more = len(self.topics) - len(shown)
        return (", ".join(shown) or "none") + (f" and {more} more" if more else "")

    def read(self, topics: Collection[tuple[str, Topic]]) -> Iterator[tuple[int, Any]]:
        """(arrival_ns, reading), given each topic with the input that it serves.

        In place of an input, `LINKS` gives a list of transforms, and `WHOLE` the message itself.
        """
        return (item[:2] for item in self.read_named([(*pair, None) for pair in topics]))

    def read_named(
        self, topics: Collection[tuple[str, Topic, str | None]]
    ) -> Iterator[tuple[int, Any, str | None]]:
        """The same, where each topic has a name that comes back with its readings."""
        for storage in self._storages:
            decoders = defaultdict(list)
            for (channel, about), (use, topic, name) in product(storage.channels.items(), topics):
                if _identity(*about) == (topic.name, topic.type):
                    decoders[channel].append((_decoder(use, topic.type, storage.is_ros1), name))
            if not any(storage.counts[channel] for channel in decoders):
                continue
            for arrival_ns, channel, data in storage.messages(decoders):
                try:
                    if data[:4] == ZSTD_MAGIC:
                        data = decompressed(data, "zstd", storage.path) or data
                    for decode, name in decoders[channel]:
                        if (decoded := decode(data, arrival_ns)) is not None:
                            yield arrival_ns, decoded, name
                except (_Undecodable, TypeError, struct.error):
                    name = storage.channels[channel][0]
                    self._notices.warn(
                        f"undecodable_{name}",
                        f"messages on {name} that cannot be decoded are left out: "
                        "the bag is damaged, or their type is not the standard one",
                    )

    def _open(self, parts: list[Path]) -> list[Storage]:
        storages, errors = [], []
        for part in parts:
            try:
                scratch = Path(tempfile.mkdtemp(dir=self._scratch.name))
                storages.append(open_storage(part, scratch, self._notices))
            except RecordingError as error:
                errors.append((part, error))
        if not storages:
            raise errors[0][1]
        for part, reason in errors:
            cause = str(reason).rpartition(": ")[0]
            self._notices.warn(f"damaged_{part.name}", f"{cause}: reading the other files")
        return storages


class _Undecodable(Exception):
    pass


def _identity(name: str, kind: str) -> tuple[str, str]:
    """A topic's name and type as ROS 2 spells them now."""
    if kind.count("/") == 1:
        kind = kind.replace("/", "/msg/")
    return "/" + name.strip("/"), _RENAMED.get(kind, kind)


def _decoder(use: str, kind: str, is_ros1: bool) -> Callable[[bytes, int], Any]:
    """It is given a message's bytes and its time of arrival."""
    if kind in ublox.NAV_PVT:
        return ublox.decoder(use, kind, is_ros1)
    converters: Any = {**messages.CONVERTERS, LINKS: {TRANSFORMS: messages.static_transforms}}

    def general(data: bytes, _: int) -> Any:
        store = typestore(is_ros1)
        try:
            message = (store.deserialize_ros1 if is_ros1 else store.deserialize_cdr)(data, kind)
        except Exception as error:  # rosbags lets many kinds through
            raise _Undecodable from error
        return message if use == WHOLE else converters[use][kind](message)

    if is_ros1 or use == WHOLE:
        return general
    quick = _transforms if use == LINKS else cdr.decoder(use, kind)

    def decode(data: bytes, arrival_ns: int) -> Any:
        try:
            return quick(data)
        except cdr.UnknownEncoding:
            return general(data, arrival_ns)

    return decode


def _transforms(data: bytes) -> Any:
    return [link for _, link in cdr.decode_transforms(data)]
