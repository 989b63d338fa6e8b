"""Our settings and launch arguments for a robot_localization set-up, and all that is left over."""

import re
import reprlib

from kf_fusion.fusion.settings import SettingError, Settings
from kf_fusion.offline.migration import frames, rules
from kf_fusion.offline.migration.account import Entry, Translation
from kf_fusion.offline.migration.nodes import Node, Nodes
from kf_fusion.offline.migration.sensors import ROS_NAME, Sensor, role_of, sensors_of, take_topics
from kf_fusion.offline.parameter_file import as_yaml
from kf_fusion.recordings.parameters import as_boolean
from kf_fusion.wire.inputs import USUAL, launch_argument

# The booleans that the result depends on.
_SWITCH = re.compile(
    r"publish_tf|two_d_mode|use_sim_time|wait_for_datum|smooth_lagged_data"
    r"|broadcast_(utm|cartesian)_transform|use_local_cartesian"
    r"|(odom|pose)\d+_(differential|relative)"
)


def translate(nodes: Nodes) -> Translation:
    result = Translation(dropped=list(nodes.unread))
    sensors = [sensor for node in nodes.filters for sensor in sensors_of(node)]
    has_gps = bool(nodes.navsats) or any(sensor.is_of_gps for sensor in sensors)
    _take_gps(has_gps, result)
    take_topics(sensors, result)
    placed = [s.node for s in sensors if s.fused and (s.gives_fixes or s.gives_a_place)]
    has_place = has_gps or launch_argument("pose") in result.arguments
    kept = frames.take_frames(nodes.filters, placed, has_place, result)
    for node in nodes.replaceable:
        _take_settings(node, nodes, result)
    _take_namespace(nodes, result)
    result.guesses += (
        f"{node.label} is taken for a node of its own, not for changes to the other of that name."
        for node in nodes.replaceable
        if node.file
    )
    result.advice = _advice(nodes, kept, sensors, result)
    return result


def _take_gps(has_gps: bool, result: Translation) -> None:
    topic = result.arguments[launch_argument("gps")] = USUAL["gps"].topic
    if has_gps:
        result.guesses.append(
            f"fix_topic:={topic}. Set it to the receiver's NavSatFix, which your launch file "
            "remaps navsat_transform's gps/fix to."
        )
    else:
        result.settings["gps"] = False
        result.guesses.append(
            "gps: false. No GPS is set up here: if there is one, give navsat_transform's file too."
        )


def _take_settings(node: Node, nodes: Nodes, result: Translation) -> None:
    known: dict[str, rules.Rule] = {}
    taken: set[str] = set()
    if node in nodes.filters:
        known, taken = rules.OF_FILTERS, {*frames.KEYS, *(s.key for s in sensors_of(node))}
    if node in nodes.navsats:
        known = known | rules.OF_NAVSAT
    for name, value in node.values.items():
        if _SWITCH.fullmatch(name) and as_boolean(value) is None:
            result.guesses.append(
                f"{name} of {node.label} is taken at its default, since {reprlib.repr(value)} is "
                "neither true nor false."
            )
        if name in taken:
            continue
        try:
            ours = _take_setting(node, name, known.get(name), result)
            text = f"{ours}: {as_yaml(result.settings[ours])}"
            result.converted.append(Entry(node.label, name, text))
        except (rules.Dropped, SettingError) as reason:
            result.dropped.append(Entry(node.label, name, str(reason)))
        except (TypeError, ValueError):
            result.dropped.append(Entry(node.label, name, f"{reprlib.repr(value)} is not a number"))


def _take_setting(node: Node, name: str, rule: rules.Rule | None, result: Translation) -> str:
    """Gives our name for it."""
    if name == "use_sim_time":
        ours, value = name, node.is_on(name)
    elif rule:
        ours = rule.ours
        value = Settings.specs()[ours].check(rule.convert(node.values[name], node))
    else:
        raise rules.Dropped(rules.reason_to_drop(name))
    if result.settings.get(ours, value) != value:
        raise rules.Dropped(f"{ours} is already {as_yaml(result.settings[ours])}")
    together = result.settings | {ours: value}
    Settings().changed({n: v for n, v in together.items() if n != "use_sim_time"})
    result.settings[ours] = value
    return ours


def _take_namespace(nodes: Nodes, result: Translation) -> None:
    namespace, *others = dict.fromkeys(node.namespace for node in nodes.replaceable)
    if ROS_NAME.fullmatch(namespace):
        result.arguments["namespace"] = namespace
    if others := [other for other in others if ROS_NAME.fullmatch(other)]:
        result.guesses.append(
            f"The nodes in {', '.join(others)} are taken to be of the same robot as those in "
            f"{namespace or '/'}. If they are not, convert each robot's by themselves."
        )


def _advice(
    nodes: Nodes, kept: list[Node], sensors: list[Sensor], result: Translation
) -> list[str]:
    replaced = ", ".join(node.label for node in nodes.replaceable if node not in kept)
    has_gps = result.settings.get("gps", True)
    is_both = result.settings["tf_mode"] == "both"
    headings = [node.values["datum"][2:3] for node in nodes.navsats if "datum" in node.values]
    has_heading = launch_argument("heading") in result.arguments
    has_pose = launch_argument("pose") in result.arguments
    has_place = has_gps or has_pose
    twists = [s for s in sensors if role_of(s).source == "twist"]
    masked = ", ".join(dict.fromkeys(s.key for s in twists if not {*s.fused} >= {"vx", "vy", "vz"}))
    lines = {
        f"Stop launching {replaced}: this one node replaces them.": replaced,
        f"Keep launching {', '.join(node.label for node in kept)} for its link on /tf, and remap "
        "its odometry/filtered. tf_mode: both would replace it, and add map -> odom.": kept,
        "Nothing that is converted gives a place in the map, so odometry/filtered and map -> odom "
        "wait for set_pose, and then drift. If you need them, keep robot_localization.": (
            any(node.is_in_map for node in nodes.filters) and not has_place
        ),
        "Turn off any map -> odom of the localiser's own, as with AMCL's tf_broadcast: false.": (
            has_pose and result.settings["tf_mode"] != "none"
        ),
        "Where the poses' map lies in ours is learnt against GPS. If it is ours, east and north of "
        "datum, set pose_origin: [0.0, 0.0, 0.0, 0.0].": has_pose and has_gps,
        f"Every axis of {masked} is fused, whatever its config left out: have the driver mark one "
        "that it does not measure with NaN, or with a variance of -1.": masked,
        "The utm frame is the parent of the map, and follows the robot so as to be exact there.": (
            result.settings.get("utm")
        ),
        "No IMU is set up here: set imu_topic if there is one, or else imu: false.": (
            launch_argument("imu") not in result.arguments
        ),
        "The third number of datum was a heading and is dropped, since ours is an altitude. "
        "The map's x is always east: convert stored poses if that heading was not 0.": (
            "datum" in result.settings and any(headings)
        ),
        "The map's origin is the first fix and its x is east, whatever the robot's first pose: "
        "set datum to keep one origin.": has_gps and "datum" not in result.settings,
        "What your odom filter published is now odometry/local.": is_both,
        "tf_mode: both publishes only odom -> base, unless a fix or a set_pose arrives.": (
            is_both and not has_place
        ),
        "To keep your odom filter, set tf_mode: map_to_odom.": is_both and has_place,
        "Add vehicle: wheeled unless the robot can move sideways.": (
            launch_argument("wheel") in result.arguments
        ),
        "Heading is unknown until the robot moves. If the IMU's yaw is true ENU, "
        "imu_orientation: trust gives one at rest.": any(
            sensor.type == "imu" and "yaw" in sensor.fused for sensor in sensors
        )
        and not has_heading,
        "Set heading_offset unless the antennas' baseline points forward.": has_heading,
        "Publish the child_frame_id of external_topic on /tf_static.": (
            launch_argument("external") in result.arguments
        ),
        f"Other nodes are left as they are: {', '.join(nodes.others)}.": nodes.others,
    }
    return [line for line, applies in lines.items() if applies]
