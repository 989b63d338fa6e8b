"""The sensor topics: taken as bytes, and passed to the engine in the order that they arrived."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.readings import Velocity
from kf_fusion.ros import transport
from kf_fusion.ros.overload import Shedder
from kf_fusion.wire.inputs import INPUTS, Input


@dataclass
class Topic:
    name: str  # after namespace and remapping
    type_name: str
    handle: Callable[[bytes], None]
    subscription: Any = None
    count: int = 0


class Inputs:
    """`in_order` says whether the executor delivers messages in order of arrival across topics."""

    def __init__(
        self, node: Any, engine: Engine, publish: Callable[[Estimate], None], in_order: bool
    ) -> None:
        self.topics: dict[str, Topic] = {}
        self.shedder = Shedder()
        self._node = node
        self._engine = engine
        self._publish = publish
        self._in_order = in_order
        self._choose_clock()
        for entry in INPUTS:
            if len(entry.types) == 1:
                self._subscribe(entry, entry.types[0])

    def beat(self) -> None:
        self.shedder.beat()
        self._choose_clock()
        for entry in INPUTS:
            if len(entry.types) > 1:
                self._follow_type(entry)

    def _choose_clock(self) -> None:
        clock = self._node.get_clock()
        # Simulated time is zero until /clock is heard. Real time is cheaper to ask of Python.
        self.now_ns: Callable[[], int | None] = (
            (lambda: clock.now().nanoseconds or None) if clock.ros_time_is_active else time.time_ns
        )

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
            # The executor lets go of it before the next beat, which subscribes afresh.
            self._node.destroy_subscription(self.topics.pop(entry.topic).subscription)

    def _subscribe(self, entry: Input, type_name: str) -> None:
        name, input_name = entry.topic, entry.source
        engine, decode = self._engine, transport.decoder(type_name)
        admits = self.shedder.admits if input_name == "imu" else None

        def handle(data: bytes) -> None:
            topic.count += 1
            if admits and not admits():
                engine.count_dropped(input_name, "overload")
            elif (reading := decode(data)) is None:
                engine.count_dropped(input_name, "unreadable")
            elif isinstance(reading, Velocity) and _has_no_course(reading):
                engine.count_dropped(input_name, "no course")
            elif estimate := engine.feed(reading, self.now_ns()):
                self._publish(estimate)

        def handle_and_catch_up(data: bytes) -> None:
            handle(data)
            self._catch_up()

        topic = self.topics[name] = Topic(self._node.resolve_topic_name(name), type_name, handle)
        callback = handle if self._in_order else handle_and_catch_up
        topic.subscription = self._node.create_subscription(
            transport.optional_type(type_name), name, callback, transport.SENSOR, raw=True
        )

    def _catch_up(self) -> None:
        """Take the backlog and order it.

        The default executor serves topics in turn, which would let fixes overtake a queue of IMU
        samples, and it pays its whole cost for each message.
        """
        while backlog := self._take_all():
            for _, handle, data in sorted(backlog, key=lambda entry: entry[0]):
                handle(data)
            if self.shedder.is_overloaded:
                return

    def _take_all(self) -> list[tuple[int, Callable[[bytes], None], bytes]]:
        backlog = []
        for topic in self.topics.values():
            subscription = topic.subscription
            with subscription.handle:
                for _ in range(transport.SENSOR.depth):
                    taken = subscription.handle.take_message(subscription.msg_type, True)
                    if taken is None:
                        break
                    data, info = taken
                    arrived = info["received_timestamp"] or info["source_timestamp"]
                    backlog.append((arrived, topic.handle, data))
        return backlog


def _has_no_course(reading: Velocity) -> bool:
    """At rest NMEA leaves the course empty, and its driver then sends NaN east and north."""
    return all(map(math.isnan, reading.velocity[:2]))
