"""A differential-drive robot from its URDF to its pose. Copy this into your own package."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

KF_FUSION = Path(get_package_share_directory("kf_fusion"))
URDF = KF_FUSION / "config/example/diff_drive.urdf"
PARAMETERS = KF_FUSION / "config/example/diff_drive.yaml"
FIX, IMU, WHEELS = "ublox_gps_node/fix", "imu/data", "diff_drive_controller/odom"


def generate_launch_description():
    state_publisher = Node(
        package="robot_state_publisher",
        executable="robot_state_publisher",
        parameters=[{"robot_description": ParameterValue(URDF.read_text(), value_type=str)}],
    )
    fusion = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(KF_FUSION / "launch/fusion.launch.py")),
        launch_arguments={
            "params_file": str(PARAMETERS),
            "fix_topic": FIX,
            "imu_topic": IMU,
            "wheel_topic": WHEELS,
            "respawn": "true",
        }.items(),
    )
    # On a robot, its own drivers go here.
    drivers = Node(
        package="kf_fusion",
        executable="sim_node",
        parameters=[KF_FUSION / "config/sim/diff_drive.yaml"],
        remappings=[("gps/fix", FIX), ("imu/data", IMU), ("wheel/odom", WHEELS)],
        condition=IfCondition(LaunchConfiguration("simulate")),
    )
    simulate = DeclareLaunchArgument(
        "simulate", default_value="true", description="false leaves the sensors to your drivers"
    )
    # The group keeps the filter's arguments from whatever is included after it.
    return LaunchDescription([simulate, state_publisher, GroupAction([fusion]), drivers])
