"""The worked example of docs/example.md, as it is installed."""

import math
import subprocess
import time
import unittest
from pathlib import Path
from tempfile import TemporaryDirectory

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
from kf_fusion.recordings.state import read_state
from kf_fusion.wire.messages import quaternion, vector
from launch import LaunchDescription

# As in docs/nav2.md, but for --no-daemon.
WAIT_UNTIL_READY = ["ros2", "topic", "echo", "/ready", "std_msgs/msg/Bool", "--no-daemon"]
WAIT_UNTIL_READY += ["--qos-durability", "transient_local", "--qos-reliability", "reliable"]
WAIT_UNTIL_READY += ["--filter", "m.data", "--once"]


@pytest.mark.launch_test
def generate_test_description():
    folder = TemporaryDirectory(prefix="kf_fusion_")
    example = include("diff_drive.launch.py", state_file=str(state_file(folder)))
    return LaunchDescription([example, ReadyToTest()]), {"folder": folder}


def state_file(folder):
    return Path(folder.name, "state.json")


def filter_status():
    status = hear(DiagnosticArray, "/diagnostics", 1)[0].status[0]
    return {"level": status.level, **{pair.key: pair.value for pair in status.values}}


def is_near_the_truth():
    ours, truth = (hear(Odometry, topic, 1)[0] for topic in ("odometry/filtered", "ground_truth"))
    places = [vector(message.pose.pose.position)[:2] for message in (ours, truth)]
    yaws = [yaw_of(quaternion(message.pose.pose.orientation)) for message in (ours, truth)]
    return math.dist(*places) < 2 and abs(wrap(yaws[0] - yaws[1])) < math.radians(15)


class TestRunning(unittest.TestCase):
    def test_it_gets_ready_with_the_mounting_from_the_urdf(self, proc_output):
        waited = subprocess.run(WAIT_UNTIL_READY, capture_output=True, text=True, timeout=90)
        assert (waited.returncode, waited.stdout.split()) == (0, ["data:", "true", "---"])
        deadline = time.monotonic() + 60
        while not (filter_status()["ready"] == "yes" and is_near_the_truth()):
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

    def test_the_state_file_has_what_was_learnt(self, folder):
        state = read_state(state_file(folder))
        assert state["datum"] == [47.4, 8.5, 450.0]
        assert "gyro_bias" in state["imu"]["beliefs"]
        assert state["heading"] is None  # it was switched off under way
