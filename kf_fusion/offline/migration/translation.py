"""Our settings and launch arguments for a robot_localization set-up, and all that is left over."""

import re
import reprlib
from dataclasses import dataclass, field
from typing import Any

from kf_fusion.fusion.settings import SettingError, Settings
from kf_fusion.offline.migration import rules
from kf_fusion.offline.migration.nodes import Node, Nodes
from kf_fusion.offline.migration.sensors import Sensor, merit, role_of, sensors_of
from kf_fusion.wire.inputs import USUAL, launch_argument

_ROS_NAME = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_TF_SETTINGS = ("world_frame", "publish_tf")


@dataclass
class Translation:
    settings: dict[str, Any] = field(default_factory=dict)
    arguments: dict[str, str] = field(default_factory=dict)  # of fusion.launch.py
    dropped: list[tuple[str, str, str]] = field(default_factory=list)  # node, setting and reason
    advice: list[str] = field(default_factory=list)


def translate(nodes: Nodes) -> Translation:
    result = Translation()
    sensors = [(node, sensor) for node in nodes.filters for sensor in sensors_of(node)]
    _take_topics(sensors, result)
    for node in {node.name: node for node in (*nodes.filters, *nodes.navsats)}.values():
        known = rules.OF_FILTERS if node in nodes.filters else {}
        known = known | (rules.OF_NAVSAT if node in nodes.navsats else {})
        taken = {*_TF_SETTINGS, *(sensor.key for sensor in sensors_of(node))}
        for name in node.values:
            if name not in taken:
                _take_setting(node, name, known.get(name), result)
    result.settings["tf_mode"] = _tf_mode(nodes.filters)
    if not nodes.navsats and not any(sensor.is_of_gps for _, sensor in sensors):
        result.settings["gps"] = False
    namespace = [*nodes.filters, *nodes.navsats][0].name.rpartition("/")[0]
    if _ROS_NAME.fullmatch(namespace):
        result.arguments["namespace"] = namespace
    result.advice = _advice(nodes, [sensor for _, sensor in sensors], result)
    return result


def _take_topics(sensors: list[tuple[Node, Sensor]], result: Translation) -> None:
    result.arguments[launch_argument("gps")] = USUAL["gps"].topic
    for node, sensor in sorted(sensors, key=lambda pair: merit(pair[1]), reverse=True):
        _, source, reason = role_of(sensor)
        if source and not _ROS_NAME.fullmatch(sensor.topic):
            reason = f"it is not a topic's name, so give {launch_argument(source)} yourself"
        elif source:
            taken = result.arguments.setdefault(launch_argument(source), sensor.topic)
            if taken != sensor.topic:
                reason = f"there is one {USUAL[source].label} input, and it reads {taken}"
        if reason:
            result.dropped.append((node.name, f"{sensor.key} ({sensor.topic[:80]})", reason))


def _take_setting(node: Node, name: str, rule: rules.Rule | None, result: Translation) -> None:
    value = node.values[name]
    try:
        if name == "use_sim_time":
            result.settings.setdefault(name, node.is_on(name))
        elif not rule:
            raise rules.Dropped(rules.reason_to_drop(name))
        else:
            ours = Settings.specs()[rule.ours].check(rule.convert(value, node))
            if result.settings.get(rule.ours, ours) != ours:
                raise rules.Dropped(f"{rule.ours} is already {result.settings[rule.ours]}")
            known = {n: v for n, v in result.settings.items() if n in Settings.specs()}
            Settings().changed(known | {rule.ours: ours})
            result.settings[rule.ours] = ours
    except (rules.Dropped, SettingError) as reason:
        result.dropped.append((node.name, name, str(reason)))
    except (TypeError, ValueError):
        result.dropped.append((node.name, name, f"{reprlib.repr(value)} is not a number"))


def _tf_mode(filters: list[Node]) -> str:
    """We publish each link that one of the filters did."""
    links = {node.is_in_map for node in filters if node.is_on("publish_tf", default=True)}
    if not links:
        return "none" if filters else "auto"
    return "both" if False in links else "map_to_odom"


def _advice(nodes: Nodes, sensors: list[Sensor], result: Translation) -> list[str]:
    replaced = dict.fromkeys(node.name.strip("/") for node in (*nodes.filters, *nodes.navsats))
    has_gps = result.settings.get("gps", True)
    headings = [node.values["datum"][2:3] for node in nodes.navsats if "datum" in node.values]
    has_heading = launch_argument("heading") in result.arguments
    lines = {
        f"Stop launching {', '.join(replaced)}: this one node replaces them.": True,
        "Set fix_topic to what your launch file remaps navsat_transform's gps/fix to.": has_gps,
        "No GPS is set up here, so gps is false. If there is one, remove that and set "
        "fix_topic.": not has_gps,
        "No IMU is set up here: set imu_topic if there is one.": (
            launch_argument("imu") not in result.arguments
        ),
        "The third number of datum was a heading and is dropped, since ours is an altitude. "
        "The map's x is always east: convert stored poses if that heading was not 0.": (
            "datum" in result.settings and any(headings)
        ),
        "tf_mode: both publishes odom -> base as well, and what your odom filter published is "
        "now odometry/local. To keep that filter, set tf_mode: map_to_odom.": result.settings[
            "tf_mode"
        ]
        == "both",
        "Add vehicle: wheeled unless the robot can move sideways.": (
            launch_argument("wheel") in result.arguments
        ),
        "Heading is unknown until the robot moves. If the IMU's yaw is true ENU, "
        "imu_orientation: trust gives one at rest.": any(
            sensor.type == "imu" and "yaw" in sensor.fused for sensor in sensors
        )
        and not has_heading,
        "Set heading_offset unless the antennas' baseline points forward.": has_heading,
        "Of external_topic only the motion is fused. Publish its child_frame_id on /tf_static.": (
            launch_argument("external") in result.arguments
        ),
        f"Other nodes are left as they are: {', '.join(nodes.others)}.": nodes.others,
    }
    return [line for line, applies in lines.items() if applies]
