"""The robot_localization nodes that parameter files set up."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kf_fusion.fusion.settings import SettingError
from kf_fusion.recordings.foreign_parameters import is_of_ekf, is_of_navsat
from kf_fusion.recordings.parameters import is_true, sections_in

_EVERY_NODE = "/**"


class Node(NamedTuple):
    name: str  # with its namespace
    values: dict[str, Any]  # as text, or lists of text

    def is_on(self, name: str, default: bool = False) -> bool:
        return is_true(self.values.get(name, default))

    @property
    def is_in_map(self) -> bool:
        """A filter works in the odom frame unless it is told otherwise."""
        return bool(self.values.get("world_frame") == self.values.get("map_frame", "map"))


class Nodes(NamedTuple):
    filters: list[Node]  # those in the map frame first
    navsats: list[Node]
    others: list[str]


def read_nodes(paths: Sequence[Path]) -> Nodes:
    merged: dict[str, dict[str, Any]] = {}
    for path in paths:
        for name, values in sections_in(path):
            merged.setdefault(name or path.stem, {}).update(values)
    shared = merged.get(_EVERY_NODE, {})
    if not (is_of_ekf(shared) or is_of_navsat(shared)):
        merged = {name: shared | values for name, values in merged.items() if name != _EVERY_NODE}
    nodes = [Node(name, values) for name, values in merged.items()]
    filters = [node for node in nodes if is_of_ekf(node.values)]
    navsats = [node for node in nodes if is_of_navsat(node.values)]
    if not filters and not navsats:
        raise SettingError(
            f"{', '.join(map(str, paths))} sets up no ekf_node, ukf_node or navsat_transform_node: "
            "give robot_localization's parameter file"
        )
    filters.sort(key=lambda node: not node.is_in_map)
    return Nodes(filters, navsats, [node.name for node in nodes if node not in filters + navsats])
