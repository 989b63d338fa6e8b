"""What the ROS graph shows of a topic on which nothing has arrived, and what to use instead."""

from typing import Any

from kf_fusion.ros.inputs import Inputs, types_of
from kf_fusion.wire.inputs import Input, launch_argument

_MOST_LISTED = 10


def why_unheard(node: Any, inputs: Inputs, entry: Input) -> str:
    types = types_of(entry)
    wanted = " or ".join(types)
    offered = {p.topic_type for p in node.get_publishers_info_by_topic(entry.topic)}
    text = f"nothing has arrived on {inputs.topics[entry].name}"
    if not offered.isdisjoint(types):
        text += ", though it has a publisher"
    elif lacking := offered.intersection(entry.optional_types):
        package = min(lacking).partition("/")[0].replace("_", "-")
        return (
            f"{text}, whose type {min(lacking)} is not installed here: "
            f"sudo apt install ros-$ROS_DISTRO-{package}"
        )
    elif offered:
        text += f", which is published as {min(offered)} and not as {wanted}"

    taken = {topic.name for topic in inputs.topics.values()}
    others = [
        other
        for other, its_types in sorted(node.get_topic_names_and_types())
        if not set(types).isdisjoint(its_types) and other not in taken and _is_theirs(node, other)
    ]
    if not others:
        return f"{text}. No other topic has type {wanted}: check the driver and ROS_DOMAIN_ID"
    return (
        f"{text}. Topics of type {wanted}: {', '.join(others[:_MOST_LISTED])}. "
        f"To use one, {_how_to_use(others[0], entry, inputs.is_remapped(entry))}"
    )


def _how_to_use(other: str, entry: Input, is_remapped: bool) -> str:
    if entry.input_name:
        return f"set {entry.input_name}.topic: {other}"
    # Of two rules for one name the first wins, so adding another would do nothing.
    return (
        f"launch with {launch_argument(entry.source)}:={other}, or "
        f"{'change the remapping to' if is_remapped else 'remap it:'} "
        f"--ros-args -r {entry.topic}:={other}"
    )


def _is_theirs(node: Any, name: str) -> bool:
    """Whether another node publishes it: our own gps/filtered is no source of fixes."""
    ours = sum(publisher.topic_name == name for publisher in node.publishers)
    # Not get_publishers_info_by_topic, which would remap the name and look at another topic.
    return bool(node.count_publishers(name) > ours)
