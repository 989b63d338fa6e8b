"""Noticing that a topic is silent, and suggesting what to listen to instead."""

from time import monotonic
from typing import Any

from kf_fusion.fusion.health import Level, Notice
from kf_fusion.ros.inputs import Inputs
from kf_fusion.wire.inputs import INPUTS

_SILENT_AFTER_S = 3.0  # of real time, since simulated time may be the thing that is missing
_MOST_LISTED = 10


class Silence:
    def __init__(self, node: Any, inputs: Inputs, needs_imu: bool) -> None:
        self._node = node
        self._inputs = inputs
        self._started_s = monotonic()
        self._groups = {
            source: [entry.topic for entry in INPUTS if entry.source == source]
            for source in (("gps", "imu") if needs_imu else ("gps",))
        }
        self._heard = dict.fromkeys(self._groups, (0, self._started_s))

    @property
    def is_early(self) -> bool:
        """Whether discovery may still be going on."""
        return monotonic() - self._started_s < _SILENT_AFTER_S

    def problems(self) -> list[Notice]:
        now, problems = monotonic(), []
        for sensor, names in self._groups.items():
            count = sum(self._inputs.topics[name].count for name in names)
            if count != self._heard[sensor][0]:
                self._heard[sensor] = (count, now)
            elif now - self._heard[sensor][1] >= _SILENT_AFTER_S:
                problems.append(self._silent(sensor, names[0], was_heard=count > 0))
        if self._inputs.now_ns() is None and not self.is_early:
            text = (
                "use_sim_time is set but /clock is silent: play the bag with --clock, or unset it"
            )
            problems.append(Notice(Level.WARN, "clock_topic_silent", text))
        return problems

    def _silent(self, sensor: str, name: str, was_heard: bool) -> Notice:
        topic = self._inputs.topics[name]
        if was_heard:
            text = f"{topic.name} has gone silent: check its driver"
            return Notice(Level.WARN, f"{sensor}_topic_stopped", text)
        graph = dict(self._node.get_topic_names_and_types())
        others = [
            other
            for other, types in sorted(graph.items())
            if topic.type_name in types and other != topic.name and self._is_theirs(other)
        ]
        offered = {p.topic_type for p in self._node.get_publishers_info_by_topic(topic.name)}
        text = f"nothing has arrived on {topic.name}"
        if topic.type_name in offered:
            text += ", though it has a publisher"
        elif offered:
            text += f", which is published as {min(offered)} and not as {topic.type_name}"
        if others:
            text += (
                f". Topics of type {topic.type_name}: {', '.join(others[:_MOST_LISTED])}. "
                f"To use one, remap it: --ros-args -r {name}:={others[0]}"
            )
        else:
            text += (
                f". No other topic has type {topic.type_name}: check the driver and ROS_DOMAIN_ID"
            )
        return Notice(Level.WARN, f"{sensor}_topic_silent", text)

    def _is_theirs(self, name: str) -> bool:
        """Whether another node publishes it: our own gps/filtered is no source of fixes."""
        us = (self._node.get_namespace(), self._node.get_name())
        publishers = self._node.get_publishers_info_by_topic(name)
        return any((p.node_namespace, p.node_name) != us for p in publishers)
