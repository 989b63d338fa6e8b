"""What the launch tests share."""

import time
from pathlib import Path

import rclpy
from ament_index_python.packages import get_package_share_directory
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from rclpy.executors import SingleThreadedExecutor

from scripts.loopback import confine


def include(name, **arguments):
    """An installed launch file, kept on loopback."""
    confine()
    path = Path(get_package_share_directory("kf_fusion"), "launch", name)
    source = PythonLaunchDescriptionSource(str(path))
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())


def hear(message_type, topic, count):
    """The next `count` messages on a topic."""
    context = rclpy.Context()
    context.init(args=[])
    node = rclpy.create_node("listener", context=context)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    heard = []
    node.create_subscription(message_type, topic, lambda message: heard.append(message), count)
    deadline = time.monotonic() + 60
    while len(heard) < count and time.monotonic() < deadline:
        executor.spin_once(timeout_sec=0.1)
    executor.shutdown()
    node.destroy_node()
    context.shutdown()
    assert len(heard) == count, f"{topic} gave {len(heard)} messages"
    return heard
