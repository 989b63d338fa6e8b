"""What the launch tests share."""

import time
from contextlib import contextmanager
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


@contextmanager
def listening_node():
    """A node on loopback, and its executor."""
    confine()
    context = rclpy.Context()
    context.init(args=[])
    node = rclpy.create_node("listener", context=context)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    try:
        yield node, executor
    finally:
        executor.shutdown()
        node.destroy_node()
        context.shutdown()


def hear(message_type, topic, count, qos=None):
    """The next `count` messages on a topic."""
    heard = []
    with listening_node() as (node, executor):
        node.create_subscription(message_type, topic, lambda m: heard.append(m), qos or count)
        deadline = time.monotonic() + 60
        while len(heard) < count and time.monotonic() < deadline:
            executor.spin_once(timeout_sec=0.1)
    assert len(heard) == count, f"{topic} gave {len(heard)} messages"
    return heard
