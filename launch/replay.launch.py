"""A bag played into the filter, on the bag's time. Both stop at the end of the bag."""

from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.substitutions import FindPackageShare

from launch import LaunchDescription

FUSION = PathJoinSubstitution([FindPackageShare("kf_fusion"), "launch", "fusion.launch.py"])


def generate_launch_description():
    bag, rate = LaunchConfiguration("bag"), LaunchConfiguration("rate")
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag to play"),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time"),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(FUSION),
                launch_arguments={"use_sim_time": "true"}.items(),
            ),
            ExecuteProcess(
                # The delay lets the node start and find the player's topics.
                cmd=["ros2", "bag", "play", bag, "--rate", rate, "--delay", "2", "--clock"],
                output="screen",
                on_exit=Shutdown(reason="the bag ended"),
            ),
        ]
    )
