"""The sensor topics: taken as bytes, and passed on as readings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kf_fusion.fusion.engine import Engine
from kf_fusion.ros import transport
from kf_fusion.ros.overload import Shedder
from kf_fusion.wire.inputs import INPUTS, Input


@dataclass
class Topic:
    name: str  # after namespace and remapping
    type_name: str = ""
    subscription: Any = None
    count: int = 0
    count_at_beat: int = 0


class Inputs:
    def __init__(
        self, node: Any, engine: Engine, shedder: Shedder, feed: Callable[[Any], None]
    ) -> None:
        self.topics = {entry.topic: Topic(node.resolve_topic_name(entry.topic)) for entry in INPUTS}
        self._node, self._engine, self._shedder, self._feed = node, engine, shedder, feed
        for entry in INPUTS:
            if len(entry.types) == 1:
                self._subscribe(entry, entry.types[0])

    def beat(self) -> None:
        for entry in INPUTS:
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
            # The loop lets go of it before the next beat, which subscribes afresh.
            self._node.destroy_subscription(topic.subscription)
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
        topic.subscription = self._node.create_subscription(
            transport.optional_type(type_name), entry.topic, handle, transport.SENSOR, raw=True
        )
