"""What the launch files share."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.logging import get_logger
from launch_ros.actions import Node

from kf_fusion.ros.launch_parameters import overriding_file, parameters_in
from kf_fusion.wire.inputs import USUAL, launch_argument
from launch import LaunchDescription

Argument = tuple[str, str | None, str]  # name, default and description

CONFIG = Path(get_package_share_directory("kf_fusion"), "config")
_TOPICS = {launch_argument(source): entry.topic for source, entry in USUAL.items()}
_FILTER_ARGUMENTS: list[Argument] = [
    ("params_file", "", "A parameter file, or a preset such as ground_vehicle or nav2"),
    ("namespace", "", "The namespace of the node and its topics"),
    ("namespaced_tf", "false", "Keep TF in the namespace, as Nav2 does for several robots"),
    ("from_ll_service", "fromLL", "Where to serve fromLL. Nav2 calls /fromLL from any namespace"),
    ("datum", "", "The map's origin, as [latitude, longitude, altitude]"),
    ("state_file", "", "Where to keep the datum, calibration and heading from run to run"),
    ("respawn", "false", "Start the filter again if it dies, rather than end the launch"),
    ("log_level", "info", "The filter's: debug, info, warn, error or fatal"),
    ("lifecycle", "false", "Run a managed node, which waits to be configured and activated"),
    ("rviz", "false", "Show the track in RViz"),
    *((argument, "", f"Where {topic} really is") for argument, topic in _TOPICS.items()),
]
_LOG_LEVELS = ("debug", "info", "warn", "error", "fatal")
_RESPAWN_DELAY_S = 1.0


def description(own_arguments: Iterable[Argument], actions: Callable[[Any], list[Any]]) -> Any:
    """A launch file with the filter's arguments, whose defaults reach no file included after it.

    No process starts until `actions` has returned, so a refusal from it leaves none behind.
    """
    declarations: dict[str, Any] = {}
    for name, default, text in (*own_arguments, *_FILTER_ARGUMENTS):
        declared = DeclareLaunchArgument(name, default_value=default, description=text)
        declarations.setdefault(name, declared)
    scope = GroupAction([*declarations.values(), OpaqueFunction(function=actions)])
    return LaunchDescription([scope])


def filter_nodes(context: Any, use_sim_time: str, is_on_robot: bool = True) -> list[Any]:
    """fusion_node, and RViz if asked for. An empty `use_sim_time` leaves it to the file."""
    given = context.launch_configurations
    clock = {"use_sim_time": _is_true(context, use_sim_time)} if use_sim_time else {}
    overrides: dict[str, Any] = dict(clock)
    # A bag or a simulation must not write over the state that a robot's parameter file names.
    if given["state_file"] or not is_on_robot:
        overrides["state_file"] = given["state_file"]
    nodes = [_fusion_node(context, overrides)]
    if _is_true(context, given["rviz"]):
        if "rviz2" not in get_packages_with_prefixes():
            raise RuntimeError("rviz:=true needs RViz: sudo apt install ros-$ROS_DISTRO-rviz2")
        view = ["-d", str(CONFIG / "kf_fusion.rviz")]
        parameters = [clock] if clock else []
        nodes.append(_node(context, "rviz2", "rviz2", arguments=view, parameters=parameters))
    return nodes


def our_node(context: Any, executable: str, parameters: list[Any]) -> Any:
    return _node(
        context, "kf_fusion", executable, parameters=parameters, on_exit=end_with(executable)
    )


def end_with(name: str) -> Callable[[Any, Any], Any]:
    """An `on_exit` that ends the launch, and fails it if the process failed."""

    def on_exit(event: Any, context: Any) -> Any:
        if context.is_shutdown:
            return None
        if event.returncode:
            # Only an exception gives ros2 launch an exit status other than 0.
            raise RuntimeError(f"{name} failed with status {event.returncode}: see its line above")
        return Shutdown(reason=f"{name} ended")

    return on_exit


def find_file(argument: str, name: str, presets: Path) -> str:
    """A path, or the name of a file that ships in `presets`."""
    for path in (Path(name).expanduser(), presets / name, presets / f"{name}.yaml"):
        if path.is_file():
            return str(path.resolve())
    # launch_ros would only warn, and run on defaults.
    shipped = ", ".join(sorted(path.stem for path in presets.glob("*.yaml")))
    raise FileNotFoundError(f"there is no {argument} {name!r}: give a path, or one of {shipped}")


def _fusion_node(context: Any, overrides: dict[str, Any]) -> Any:
    given, log = context.launch_configurations, get_logger("kf_fusion")
    files = [find_file("params_file", given["params_file"], CONFIG)] if given["params_file"] else []
    values = parameters_in(given, [name for name, *_ in _FILTER_ARGUMENTS], log.warning)
    if values:
        listing = ", ".join(f"{name}: {value}" for name, value in values.items())
        log.info(f"parameters from launch arguments: {listing}")
    if origin := _datum(given["datum"]):
        values["datum"] = origin
    if values | overrides:
        files.append(overriding_file(values | overrides))
    respawn = _is_true(context, given["respawn"])
    return _node(
        context,
        "kf_fusion",
        "fusion_node",
        parameters=files,
        arguments=["--lifecycle"] if _is_true(context, given["lifecycle"]) else [],
        ros_arguments=["--log-level", _log_level(given["log_level"], log.warning)],
        respawn=respawn,
        respawn_delay=_RESPAWN_DELAY_S,
        on_exit=None if respawn else end_with("fusion_node"),
    )


def _node(context: Any, package: str, executable: str, **details: Any) -> Any:
    given = context.launch_configurations
    # Even a topic's usual name is remapped, which tells the node to expect it.
    names = {topic: given[argument] for argument, topic in _TOPICS.items()}
    names["fromLL"] = given["from_ll_service"]
    if _is_true(context, given["namespaced_tf"]):
        names |= {"/tf": "tf", "/tf_static": "tf_static"}
    return Node(
        package=package,
        executable=executable,
        namespace=_namespace(given),
        remappings=[(ours, theirs) for ours, theirs in names.items() if theirs],
        output="screen",
        **details,
    )


def _namespace(given: dict[str, Any]) -> str | None:
    """A parent's `namespace` argument reaches us too, though the parent may have pushed it."""
    namespace, pushed = given["namespace"], given.get("ros_namespace") or ""
    return namespace if namespace and f"/{namespace.rstrip('/')}/" not in f"{pushed}/" else None


def _log_level(text: str, warn: Callable[[str], object]) -> str:
    """ROS also takes a level for one logger, as NAME:=LEVEL."""
    if text.rpartition(":=")[2].lower() in _LOG_LEVELS:
        return text
    warn(f"ignoring log_level {text!r}: give one of {', '.join(_LOG_LEVELS)}")
    return "info"


def _is_true(context: Any, text: str) -> bool:
    return bool(IfCondition(text).evaluate(context))


def _datum(text: str) -> list[float]:
    try:
        return [float(number) for number in text.strip("[] ").replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"datum cannot be {text!r}: give, say, [47.4,8.5,450.0]") from None
