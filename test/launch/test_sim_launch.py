import math
import unittest

import pytest

pytest.importorskip(
    "launch_testing", reason="launch has no wheel: run colcon test in a ROS install"
)

from launch_support import hear, include
from launch_testing import asserts, post_shutdown_test
from launch_testing.actions import ReadyToTest
from nav_msgs.msg import Odometry

from kf_fusion.sim import Scenario, truth_at
from kf_fusion.wire.messages import stamp_ns, vector
from launch import LaunchDescription


@pytest.mark.launch_test
def generate_test_description():
    return LaunchDescription([include("sim.launch.py", real_time_factor="5"), ReadyToTest()])


class TestRunning(unittest.TestCase):
    def test_nav_2d_follows_the_simulated_drive(self, proc_output):
        proc_output.assertWaitFor("model nav_2d", timeout=60)
        scenario = Scenario(rest_time=2)
        for message in hear(Odometry, "odometry/filtered", 750)[-250:]:
            truth = truth_at(scenario, stamp_ns(message))
            assert math.dist(vector(message.pose.pose.position)[:2], truth.position[:2]) < 3


@post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_both_nodes_exit_cleanly(self, proc_info):
        asserts.assertExitCodes(proc_info)
