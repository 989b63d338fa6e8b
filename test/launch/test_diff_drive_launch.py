"""The worked example of docs/example.md, as it is installed."""

import math
import time
import unittest

import pytest

pytest.importorskip(
    "launch_testing", reason="launch has no wheel: run colcon test in a ROS install"
)

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from launch_support import hear, include
from launch_testing import asserts, post_shutdown_test
from launch_testing.actions import ReadyToTest
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from kf_fusion.models.rotations import wrap, yaw_of
from kf_fusion.wire.messages import quaternion, vector
from launch import LaunchDescription


@pytest.mark.launch_test
def generate_test_description():
    return LaunchDescription([include("diff_drive.launch.py"), ReadyToTest()])


def filter_status():
    status = hear(DiagnosticArray, "/diagnostics", 1)[0].status[0]
    return {"level": status.level, **{pair.key: pair.value for pair in status.values}}


def is_near_the_truth():
    ours, truth = (hear(Odometry, topic, 1)[0] for topic in ("odometry/filtered", "ground_truth"))
    places = [vector(message.pose.pose.position)[:2] for message in (ours, truth)]
    yaws = [yaw_of(quaternion(message.pose.pose.orientation)) for message in (ours, truth)]
    return math.dist(*places) < 2 and abs(wrap(yaws[0] - yaws[1])) < math.radians(15)


class TestRunning(unittest.TestCase):
    def test_the_heading_is_found_with_the_mounting_from_the_urdf(self, proc_output):
        deadline = time.monotonic() + 60
        while not (filter_status()["heading"] == "known" and is_near_the_truth()):
            assert time.monotonic() < deadline, "waited in vain"
        status = filter_status()
        assert status["level"] == DiagnosticStatus.OK
        assert "wheel scale" in status
        links = [link for message in hear(TFMessage, "/tf", 10) for link in message.transforms]
        assert {link.child_frame_id for link in links} == {"odom", "base_link"}
        assert not any(b"no static transform" in event.text for event in proc_output)


@post_shutdown_test()
class TestAfterwards(unittest.TestCase):
    def test_the_nodes_exit_cleanly(self, proc_info):
        asserts.assertExitCodes(proc_info)
