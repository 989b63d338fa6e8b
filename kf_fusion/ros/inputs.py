"""The sensor topics: taken as bytes, and passed on as readings."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.settings import SettingError
from kf_fusion.ros import transport
from kf_fusion.ros.overload import Shedder
from kf_fusion.ros.ports import Ports
from kf_fusion.wire.inputs import ALSO_SERVES, INPUTS, USUAL, Input, named_inputs

# The others wait for a publisher, since an idle subscription costs an empty read for each output.
_ALWAYS_SUBSCRIBED = ("imu/data", "gps/fix", "gps/position", "wheel/odom")
_QUIET_BEATS = 6  # after which a topic that was heard may have come back in another type

Handler = Callable[[bytes], None]


@dataclass
class Topic:
    """One subscription, which several inputs may share."""

    name: str  # after namespace and remapping
    entries: list[Input] = field(default_factory=list)
    types: list[str] = field(default_factory=list)  # that one of them takes
    type_name: str = ""
    subscription: Any = None
    count: int = 0
    count_at_beat: int = 0
    quiet_beats: int = _QUIET_BEATS


def types_of(entry: Input) -> list[str]:
    """Those that are installed."""
    return [*entry.types, *filter(transport.optional_type, entry.optional_types)]


class Inputs:
    def __init__(
        self,
        ports: Ports,
        engine: Engine,
        shedder: Shedder,
        feed: Callable[[Any, str | None], None],
    ) -> None:
        self._node = ports.node
        self._ports, self._engine, self._shedder, self._feed = ports, engine, shedder, feed
        self.barren: set[str] = set()  # inputs whose last message gave no reading
        self._by_name: dict[str, Topic] = {}
        self._types = {e: types_of(e) for e in (*INPUTS, *named_inputs(engine.settings))}
        self.topics = {entry: self._join(entry) for entry in self._types}
        for entry, topic in self.topics.items():
            if entry in INPUTS and entry.topic in _ALWAYS_SUBSCRIBED and not topic.subscription:
                self._subscribe(topic, entry.types[0])

    def count(self, entry: Input) -> int:
        """Of the messages that have come for an input."""
        topic = self.topics[entry]
        return topic.count if topic.type_name in self._types[entry] else 0

    def is_remapped(self, entry: Input) -> bool:
        usual = self._node.resolve_topic_name(entry.topic, only_expand=True)
        # A rule that maps a name to itself shows only on the command line.
        rules = (rule for flag, rule in pairwise(sys.argv) if flag in ("-r", "--remap"))
        has_rule = any(rule.partition(":=")[0] in (entry.topic, usual) for rule in rules)
        return has_rule or self.topics[entry].name != usual

    def beat(self) -> None:
        for topic in self._by_name.values():
            is_quiet, topic.count_at_beat = topic.count == topic.count_at_beat, topic.count
            topic.quiet_beats = topic.quiet_beats + 1 if is_quiet else 0
            may_change = topic.subscription is None or len(topic.types) > 1
            is_due = may_change and topic.quiet_beats >= _QUIET_BEATS
            if is_due and self._node.count_publishers(topic.name):
                self._follow_type(topic)

    def _join(self, entry: Input) -> Topic:
        name = transport.resolved(self._node, entry.topic)
        if name is None:
            raise SettingError(
                f"{entry.name}.topic cannot be {entry.topic[:80]!r}: give a ROS topic name, "
                "such as /rear/fix"
            )
        topic = self._by_name.setdefault(name, Topic(name))
        topic.entries.append(entry)
        topic.types += [each for each in self._types[entry] if each not in topic.types]
        return topic

    def _follow_type(self, topic: Topic) -> None:
        """DDS lets a process hold a topic under one type only, so take the publisher's."""
        publishers = self._node.get_publishers_info_by_topic(topic.entries[0].topic)
        offered = [p.topic_type for p in publishers if p.topic_type in topic.types]
        if offered and topic.subscription is None:
            self._subscribe(topic, offered[0])
        elif offered and topic.type_name not in offered:
            # Whatever spins the node lets go of it before the next beat, which subscribes afresh.
            self._ports.destroy(topic.subscription)
            topic.subscription = None

    def _subscribe(self, topic: Topic, type_name: str) -> None:
        entries = [entry for entry in topic.entries if type_name in self._types[entry]]
        handlers = [self._handler(entry, type_name) for entry in entries]
        if type_name in ALSO_SERVES and USUAL["gps"] in entries:
            handlers += self._stand_ins(USUAL[ALSO_SERVES[type_name]], type_name)

        def handle(data: bytes) -> None:
            topic.count += 1
            for handler in handlers:
                handler(data)

        topic.type_name = type_name
        topic.subscription = self._ports.subscription(
            transport.optional_type(type_name), topic.entries[0].topic, handle, transport.SENSOR
        )

    def _stand_ins(self, entry: Input, type_name: str) -> list[Handler]:
        """What feeds an input from another's messages, for as long as it has none of its own."""
        handler, own = self._handler(entry, type_name), self.topics[entry]

        def handle(data: bytes) -> None:
            if not own.count:
                handler(data)

        return [] if self.is_remapped(entry) else [handle]

    def _handler(self, entry: Input, type_name: str) -> Handler:
        decode, feed = transport.decoder(entry.source, type_name), self._feed
        admits = self._shedder.admits if entry.source == "imu" else None
        name, input_name, barren = entry.name, entry.input_name, self.barren

        def handle(data: bytes) -> None:
            if admits and not admits():
                self._engine.count_dropped(name, "overload")
                return
            try:
                reading = decode(data)
            except transport.Unreadable:
                self._engine.count_dropped(name, "unreadable")
                reading = None
            if reading is None:
                barren.add(name)
            else:
                barren.discard(name)
                feed(reading, input_name)

        return handle
