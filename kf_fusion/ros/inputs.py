"""The sensor topics: taken as bytes, and passed to the engine."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.readings import Velocity
from kf_fusion.ros import transport
from kf_fusion.ros.loop import Loop
from kf_fusion.wire.inputs import INPUTS, Input


@dataclass
class Topic:
    name: str  # after namespace and remapping
    type_name: str
    subscription: Any = None
    count: int = 0


class Inputs:
    def __init__(
        self, node: Any, engine: Engine, loop: Loop, publish: Callable[[Estimate], None]
    ) -> None:
        self.topics: dict[str, Topic] = {}
        self._node, self._engine, self._loop, self._publish = node, engine, loop, publish
        for entry in INPUTS:
            if len(entry.types) == 1:
                self._subscribe(entry, entry.types[0])

    def beat(self) -> None:
        for entry in INPUTS:
            if len(entry.types) > 1:
                self._follow_type(entry)

    def _follow_type(self, entry: Input) -> None:
        """DDS lets a process hold a topic under one type only, so take the publisher's."""
        publishers = self._node.get_publishers_info_by_topic(
            self._node.resolve_topic_name(entry.topic)
        )
        offered = [p.topic_type for p in publishers if p.topic_type in entry.types]
        current = self.topics.get(entry.topic)
        if offered and current is None:
            self._subscribe(entry, offered[0])
        elif offered and current and current.type_name not in offered:
            # The loop lets go of it before the next beat, which subscribes afresh.
            self._node.destroy_subscription(self.topics.pop(entry.topic).subscription)

    def _subscribe(self, entry: Input, type_name: str) -> None:
        name, input_name = entry.topic, entry.source
        engine, decode = self._engine, transport.decoder(input_name, type_name)
        admits = self._loop.shedder.admits if input_name == "imu" else None
        now_ns = self._loop.now_ns

        def handle(data: bytes) -> None:
            topic.count += 1
            if admits and not admits():
                engine.count_dropped(input_name, "overload")
            elif (reading := decode(data)) is None:
                engine.count_dropped(input_name, "unreadable")
            elif isinstance(reading, Velocity) and _has_no_course(reading):
                engine.count_dropped(input_name, "no course")
            elif estimate := engine.feed(reading, now_ns()):
                self._publish(estimate)

        topic = self.topics[name] = Topic(self._node.resolve_topic_name(name), type_name)
        topic.subscription = self._node.create_subscription(
            transport.optional_type(type_name), name, handle, transport.SENSOR, raw=True
        )


def _has_no_course(reading: Velocity) -> bool:
    """At rest NMEA leaves the course empty, and its driver then sends NaN east and north."""
    return all(map(math.isnan, reading.velocity[:2]))
