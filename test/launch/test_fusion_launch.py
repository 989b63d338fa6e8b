import unittest

import pytest

pytest.importorskip(
    "launch_testing", reason="launch has no wheel: run colcon test in a ROS install"
)

from launch_ros.actions import Node
from launch_support import hear, include
from launch_testing import asserts, post_shutdown_test
from launch_testing.actions import ReadyToTest
from nav_msgs.msg import Odometry

from launch import LaunchDescription


@pytest.mark.launch_test
def generate_test_description():
    fusion = include(
        "fusion.launch.py", params_file="ground_vehicle", namespace="robot", fix_topic="/ublox/fix"
    )
    drivers = Node(
        package="kf_fusion",
        executable="sim_node",
        namespace="robot",
        remappings=[("gps/fix", "/ublox/fix")],
    )
    return LaunchDescription([fusion, drivers, ReadyToTest()])


class TestRunning(unittest.TestCase):
    def test_the_parameter_file_is_loaded(self, proc_output):
        proc_output.assertWaitFor("model inertial, wheeled vehicle", timeout=60)

    def test_remapped_fixes_give_odometry_in_the_namespace(self):
        last = hear(Odometry, "/robot/odometry/filtered", 50)[-1]
        assert (last.header.frame_id, last.child_frame_id) == ("map", "base_link")
        assert abs(last.pose.pose.position.x) < 5


@post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_the_nodes_exit_cleanly(self, proc_info):
        asserts.assertExitCodes(proc_info)
