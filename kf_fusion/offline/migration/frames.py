"""Frames and a tf_mode under which we publish no link that the filters did not."""

import re
from collections.abc import Sequence

from kf_fusion.fusion.settings import SettingError, Settings
from kf_fusion.offline.migration.account import Entry, Translation
from kf_fusion.offline.migration.nodes import Node

KEYS = ("world_frame", "publish_tf")
OURS = {"map_frame": "map_frame", "odom_frame": "odom_frame", "base_link_frame": "base_frame"}
PLAIN_FRAME = re.compile(r"[\w./-]+")


def take_frames(
    filters: Sequence[Node], placed: Sequence[Node], has_place: bool, result: Translation
) -> list[Node]:
    """`placed` are the filters that fuse fixes or map poses. Gives those that must go on."""
    if not filters:
        result.settings["tf_mode"] = "auto"
        result.guesses.append("tf_mode: auto, since no filter's file says what went on /tf.")
        return []
    main = next((n for n in filters if n.is_in_map), [*placed, *filters][0])
    is_global = main.is_in_map or main in placed
    in_odom = [n for n in filters if n.is_in_odom and n.publishes_tf and n is not main]
    if not _take_names(main, is_global, result):
        mode, kept = "none", [node for node in filters if node.publishes_tf]
    elif is_global and main.publishes_tf and main.is_in_map:
        mode, kept = "both" if in_odom else "map_to_odom", []
    elif is_global and main.publishes_tf:
        mode, kept = "map_to_base", []
    elif in_odom or main.publishes_tf:
        # No mode has odom -> base alone, and given a place, both would add map -> odom.
        mode, kept = ("none", in_odom or [main]) if has_place else ("both", [])
    else:
        mode, kept = "none", []
    result.settings["tf_mode"] = mode
    for node in filters:
        keys = ", ".join(key for key in KEYS if key in node.values) or "the default world_frame"
        text = f"tf_mode: {mode}. The filter published {_link(node)}"
        result.converted.append(Entry(node.label, keys, text))
    return kept


def _take_names(main: Node, is_global: bool, result: Translation) -> bool:
    """Whether the main filter's pose stays in the frame that it was in."""
    given = {ours: main.frame(key) for key, ours in OURS.items() if key in main.values}
    given = {name: frame for name, frame in given.items() if PLAIN_FRAME.fullmatch(frame)}
    world, moved, why = main.frame("world_frame"), {}, ""
    if is_global and main.is_in_odom:
        moved = {"map_frame": world, "odom_frame": f"{world}_local"}
        why = (
            f"fused GPS or a map pose in {world}, so that frame serves as our map: it jumps as it "
            f"did, and with GPS starts at the first fix. For REP-105's map -> {world} -> base, "
            "remove map_frame and odom_frame, and set tf_mode: both"
        )
    elif not (main.is_in_map or main.is_in_odom):
        moved = {"map_frame" if is_global else "odom_frame": world}
        why = "had that as world_frame, though it was neither its map_frame nor its odom_frame"
    try:
        if not all(map(PLAIN_FRAME.fullmatch, moved.values())):
            raise SettingError(world)
        Settings().changed(given | moved)
    except SettingError:
        if moved:
            result.guesses.append(
                f"tf_mode: none, since {world[:80]} cannot be our map_frame: set both yourself."
            )
        return not moved
    result.settings |= given | moved
    if moved:
        result.guesses.append(f"{next(iter(moved))}: {world}, since {main.label} {why}.")
    return True


def _link(node: Node) -> str:
    if not node.publishes_tf:
        return "nothing on /tf"
    child = node.frame("base_link_frame" if node.is_in_odom else "odom_frame")
    return f"{node.frame('world_frame')[:80]} -> {child[:80]}"
