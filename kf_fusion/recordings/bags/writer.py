"""ROS 2 bags that ros2 bag play, Foxglove and PlotJuggler open."""

import re
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import Any

from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.readings import SECOND, Fix, Reading, StaticTransform
from kf_fusion.recordings.atomic import atomically
from kf_fusion.recordings.bags.definitions import TRANSFORMS, typestore
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.wire import cdr
from kf_fusion.wire.inputs import FIX, ODOMETRY
from kf_fusion.wire.outlets import outlet_of

_UNSET = interfaces.QosTime(0, 0)
_LATCHED = interfaces.Qos(
    interfaces.QosHistory.KEEP_LAST,
    1,
    interfaces.QosReliability.RELIABLE,
    interfaces.QosDurability.TRANSIENT_LOCAL,
    _UNSET,
    _UNSET,
    interfaces.QosLiveliness.AUTOMATIC,
    _UNSET,
    avoid_ros_namespace_conventions=False,
)


class BagWriter:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._connections: dict[str, Any] = {}

    def write(self, topic: str, kind: str, arrival_ns: int, data: bytes) -> None:
        if not 0 <= arrival_ns < 2**31 * SECOND:
            raise RecordingError(
                f"a bag cannot hold the time {arrival_ns / SECOND:g} s: write CSV instead"
            )
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic,
                kind,
                typestore=typestore(),
                offered_qos_profiles=[_LATCHED] if kind == TRANSFORMS else [],
            )
        self._writer.write(self._connections[topic], arrival_ns, data)

    def write_estimate(
        self, estimate: Estimate, topics: tuple[str, str], frames: tuple[str, str]
    ) -> None:
        """As an Odometry and a NavSatFix on these topics, given the map and base frames."""
        stamp_ns = estimate.stamp_ns
        self.write(topics[0], ODOMETRY, stamp_ns, cdr.encode_odometry(estimate, *frames))
        if place := estimate.geodetic():
            covariance = estimate.covariance[:3, :3].ravel().tolist()
            fix = Fix(stamp_ns, *place, covariance, frame_id=frames[1])
            self.write(topics[1], FIX, stamp_ns, cdr.encode_fix(fix))


@contextmanager
def open_bag_writer(path: Path) -> Iterator[BagWriter]:
    """One .mcap or .db3 file, or else a folder in sqlite3, which every distribution plays."""
    suffix = path.suffix.lower()
    is_file = suffix in (".mcap", ".db3")
    plugin = StoragePlugin.MCAP if suffix == ".mcap" else StoragePlugin.SQLITE3
    # rosbags puts the path in a URI unescaped, and SQLite would write somewhere else.
    if suffix != ".mcap" and re.search(r"[?#]|%[0-9a-fA-F]{2}", str(path.resolve())):
        raise RecordingError(f"cannot write {path}, with ?, # or % in its path: write .mcap")
    with atomically(path, is_folder=not is_file) as draft:
        # rosbags names the file after its folder, and records that name inside it.
        folder = draft.parent / "parts" / draft.stem if is_file else draft
        try:
            with Writer(folder, version=8, storage_plugin=plugin) as writer:
                yield BagWriter(writer)
        except sqlite3.OperationalError as error:
            raise RecordingError(f"cannot write {path} ({error}): choose another place") from None
        if is_file:
            (folder / f"{folder.name}{suffix}").rename(draft)


def write_bag(path: Path, stream: Iterable[tuple[int, Reading | Estimate]]) -> None:
    """On the topics that the node subscribes to."""
    links: list[Any] = []
    with open_bag_writer(path) as bag:
        for kind, run in groupby(stream, key=lambda item: type(item[1])):
            if kind is StaticTransform:
                # Only the last message of a latched topic is kept, so each has every link so far.
                arrivals, new_links = zip(*run, strict=True)
                links += new_links
                data = cdr.encode_transforms(arrivals[0], links)
                bag.write("/tf_static", TRANSFORMS, arrivals[0], data)
                continue
            for arrival_ns, reading in run:
                if isinstance(reading, Estimate):
                    topics = ("/ground_truth", "/ground_truth/fix")
                    bag.write_estimate(reading, topics, ("map", "base_link"))
                else:
                    topic, type_name, encode = outlet_of(reading)
                    bag.write(f"/{topic}", type_name, arrival_ns, encode(reading))
