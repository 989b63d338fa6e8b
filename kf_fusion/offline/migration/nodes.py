"""The robot_localization nodes that parameter files set up."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kf_fusion.fusion.settings import SettingError
from kf_fusion.offline.migration.account import Entry
from kf_fusion.recordings.foreign_parameters import is_of_ekf, is_of_navsat
from kf_fusion.recordings.parameters import as_boolean, sections_in, unread_keys

SENSOR_KEY = re.compile(r"(imu|odom|pose|twist)(\d{1,9})")

_EVERY_NODE = "/**"
_USUAL_FRAMES = {"map_frame": "map", "odom_frame": "odom", "base_link_frame": "base_link"}


class Node(NamedTuple):
    name: str  # with its namespace
    values: dict[str, Any]  # as text, or lists of text
    file: str = ""  # if another node has the same name

    @property
    def label(self) -> str:
        return self.name.strip("/") + (self.file and f" in {self.file}")

    @property
    def namespace(self) -> str:
        return self.name.rpartition("/")[0]

    def is_on(self, name: str, default: bool = False) -> bool:
        value = as_boolean(self.values.get(name))
        return default if value is None else value

    def frame(self, name: str) -> str:
        """A filter works in the odom frame unless it is told otherwise."""
        usual = _USUAL_FRAMES.get(name) or self.frame("odom_frame")
        return str(self.values.get(name, usual)).lstrip("/")

    @property
    def is_in_odom(self) -> bool:
        return self.frame("world_frame") == self.frame("odom_frame")

    @property
    def is_in_map(self) -> bool:
        return not self.is_in_odom and self.frame("world_frame") == self.frame("map_frame")

    @property
    def publishes_tf(self) -> bool:
        """In any third frame a filter logs an error instead."""
        return self.is_on("publish_tf", default=True) and (self.is_in_odom or self.is_in_map)


class Nodes(NamedTuple):
    filters: list[Node]  # those in the map frame first
    navsats: list[Node]
    others: list[str]
    unread: list[Entry]  # keys that no node was given

    @property
    def replaceable(self) -> list[Node]:
        return [*self.filters, *(node for node in self.navsats if node not in self.filters)]


def read_nodes(paths: Sequence[Path]) -> Nodes:
    nodes: list[Node] = []
    unread = [Entry(str(path), *pair) for path in paths for pair in unread_keys(path)]
    for path in paths:
        for name, values in sections_in(path):
            unread += _add(nodes, Node(name or path.stem, values), path)
    nodes = _with_shared(nodes)
    filters = [node for node in nodes if is_of_ekf(node.values)]
    navsats = [node for node in nodes if is_of_navsat(node.values)]
    if not filters and not navsats:
        raise SettingError(
            f"{', '.join(map(str, paths))} sets up no ekf_node, ukf_node or navsat_transform_node: "
            "give robot_localization's parameter file"
        )
    filters.sort(key=lambda node: (not node.is_in_map, node.is_in_odom))
    others = [node.name for node in nodes if node not in filters + navsats]
    return Nodes(filters, navsats, others, unread)


def _add(nodes: list[Node], new: Node, path: Path) -> list[Entry]:
    """A later section wins, as in ROS. Gives the values that it has replaced."""
    old = next((node for node in reversed(nodes) if node.name == new.name), None)
    if old is None or _are_two_nodes(old, new):
        nodes.append(new._replace(file=path.name) if old else new)
        return []
    changed = [key for key, value in new.values.items() if old.values.get(key, value) != value]
    old.values.update(new.values)
    return [Entry(old.label, key, f"its first value is replaced in {path}") for key in changed]


def _are_two_nodes(old: Node, new: Node) -> bool:
    """Launch files often give each node a file of its own, under one name or under /**."""
    both = old.values, new.values
    if all(map(is_of_ekf, both)):
        return all(map(_has_sensors, both)) and old.frame("world_frame") != new.frame("world_frame")
    return any(map(is_of_ekf, both)) and any(is_of_navsat(v) and not is_of_ekf(v) for v in both)


def _with_shared(nodes: list[Node]) -> list[Node]:
    """What is under /** goes to the named nodes, unless it sets up a node by itself."""
    named = [node for node in nodes if node.name != _EVERY_NODE]
    has_filter = any(is_of_ekf(node.values) for node in named)
    whole: list[Node] = []
    shared: dict[str, Any] = {}
    for node in (node for node in nodes if node.name == _EVERY_NODE):
        is_filter = is_of_ekf(node.values) and (_has_sensors(node.values) or not has_filter)
        if is_filter or is_of_navsat(node.values):
            whole.append(node)
        else:
            shared |= node.values

    def given(node: Node) -> Node:
        if is_of_ekf(node.values):
            return node._replace(values=shared | node.values)
        # A filter's own settings would make any node pass for one.
        common = {key: value for key, value in shared.items() if not is_of_ekf([key])}
        return node._replace(values=common | node.values)

    return [*whole, *map(given, named)]


def _has_sensors(values: dict[str, Any]) -> bool:
    return any(map(SENSOR_KEY.fullmatch, values))
