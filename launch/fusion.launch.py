"""The filter, for a robot whose drivers are already running."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription

CONFIG = Path(get_package_share_directory("kf_fusion"), "config")
TOPICS = {
    "imu_topic": "imu/data",
    "fix_topic": "gps/fix",
    "velocity_topic": "gps/vel",
    "wheel_topic": "wheel/odom",
}


def find_params_file(name):
    """A path, or the name of a file that ships in config/."""
    for path in (Path(name).expanduser(), CONFIG / name, CONFIG / f"{name}.yaml"):
        if path.is_file():
            return str(path.resolve())
    # launch_ros would only warn, and run the robot on defaults.
    shipped = ", ".join(sorted(path.stem for path in CONFIG.glob("*.yaml")))
    raise FileNotFoundError(f"there is no params_file {name!r}: give a path, or one of {shipped}")


def nodes(context):
    given = context.launch_configurations
    clock = []
    if given["use_sim_time"]:
        clock = [{"use_sim_time": IfCondition(given["use_sim_time"]).evaluate(context)}]
    files = [find_params_file(given["params_file"])] if given["params_file"] else []
    datum = []
    if given["datum"]:
        datum = [{"datum": [float(number) for number in given["datum"].strip("[]").split(",")]}]
    common = {"namespace": given["namespace"] or None, "output": "screen"}
    return [
        Node(
            package="kf_fusion",
            executable="fusion_node",
            parameters=files + clock + datum,
            remappings=[(topic, given[argument]) for argument, topic in TOPICS.items()],
            on_exit=Shutdown(reason="fusion_node stopped"),
            **common,
        ),
        Node(
            package="rviz2",
            executable="rviz2",
            arguments=["-d", str(CONFIG / "kf_fusion.rviz")],
            parameters=clock,
            condition=IfCondition(LaunchConfiguration("rviz")),
            **common,
        ),
    ]


def generate_launch_description():
    arguments = [
        ("params_file", "", "A parameter file, or a preset such as ground_vehicle"),
        ("namespace", "", "The namespace of the node and its topics"),
        ("use_sim_time", "", "true follows /clock. Unset: as the parameter file says"),
        ("datum", "", "The map's origin, as [latitude, longitude, altitude]"),
        ("rviz", "false", "Show the track in RViz"),
        *((argument, topic, f"Where {topic} really is") for argument, topic in TOPICS.items()),
    ]
    return LaunchDescription(
        [
            *(DeclareLaunchArgument(n, default_value=v, description=d) for n, v, d in arguments),
            OpaqueFunction(function=nodes),
        ]
    )
