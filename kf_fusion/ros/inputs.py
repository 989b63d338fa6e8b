"""The sensor topics: taken as bytes, and passed on as readings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from kf_fusion.fusion.engine import Engine
from kf_fusion.ros import transport
from kf_fusion.ros.overload import Shedder
from kf_fusion.ros.ports import Ports
from kf_fusion.wire.inputs import Input


@dataclass
class Topic:
    name: str  # after namespace and remapping
    type_name: str = ""
    subscription: Any = None
    count: int = 0
    count_at_beat: int = 0


class Inputs:
    def __init__(
        self,
        ports: Ports,
        entries: Sequence[Input],
        engine: Engine,
        shedder: Shedder,
        feed: Callable[[Any], None],
    ) -> None:
        self._node = node = ports.node
        self.entries = entries
        self.topics = {
            entry.topic: Topic(node.resolve_topic_name(entry.topic)) for entry in entries
        }
        self._ports, self._engine, self._shedder, self._feed = ports, engine, shedder, feed
        for entry in entries:
            if len(entry.types) == 1:
                self._subscribe(entry, entry.types[0])

    def beat(self) -> None:
        for entry in self.entries:
            topic = self.topics[entry.topic]
            is_quiet, topic.count_at_beat = topic.count == topic.count_at_beat, topic.count
            if len(entry.types) > 1 and is_quiet and self._node.count_publishers(topic.name):
                self._follow_type(entry, topic)

    def _follow_type(self, entry: Input, topic: Topic) -> None:
        """DDS lets a process hold a topic under one type only, so take the publisher's."""
        publishers = self._node.get_publishers_info_by_topic(topic.name)
        offered = [p.topic_type for p in publishers if p.topic_type in entry.types]
        if offered and topic.subscription is None:
            self._subscribe(entry, offered[0])
        elif offered and topic.type_name not in offered:
            # Whatever spins the node lets go of it before the next beat, which subscribes afresh.
            self._ports.destroy(topic.subscription)
            topic.subscription = None

    def _subscribe(self, entry: Input, type_name: str) -> None:
        topic, decode = self.topics[entry.topic], transport.decoder(entry.source, type_name)
        admits, feed = self._shedder.admits if entry.source == "imu" else None, self._feed

        def handle(data: bytes) -> None:
            topic.count += 1
            if admits and not admits():
                self._engine.count_dropped(entry.source, "overload")
            elif (reading := decode(data)) is None:
                self._engine.count_dropped(entry.source, "unreadable")
            else:
                feed(reading)

        topic.type_name = type_name
        topic.subscription = self._ports.subscription(
            transport.optional_type(type_name), entry.topic, handle, transport.SENSOR
        )
