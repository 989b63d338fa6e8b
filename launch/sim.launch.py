"""The simulator and the filter, on simulated time. Both stop at the end of the drive."""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterFile, ParameterValue
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

SHARE = FindPackageShare("kf_fusion")


def generate_launch_description():
    arguments = [
        ("params_file", "nav_2d", "The filter's parameter file, or a preset"),
        (
            "scenario_file",
            PathJoinSubstitution([SHARE, "config", "sim", "figure_eight.yaml"]),
            "The simulator's parameter file",
        ),
        ("datum", "[47.4, 8.5, 450.0]", "The scenario's origin, so that map matches ground_truth"),
        ("real_time_factor", "1.0", "Simulated seconds in a real second"),
    ]
    fusion = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(PathJoinSubstitution([SHARE, "launch", "fusion.launch.py"])),
        launch_arguments={"use_sim_time": "true"}.items(),
    )
    pace = ParameterValue(LaunchConfiguration("real_time_factor"), value_type=float)
    simulator = Node(
        package="kf_fusion",
        executable="sim_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[
            ParameterFile(LaunchConfiguration("scenario_file")),
            {"publish_clock": True, "wait_for_subscribers": 1, "real_time_factor": pace},
        ],
        output="screen",
        on_exit=Shutdown(reason="the simulator stopped"),
    )
    return LaunchDescription(
        [
            *(DeclareLaunchArgument(n, default_value=v, description=d) for n, v, d in arguments),
            fusion,
            simulator,
        ]
    )
