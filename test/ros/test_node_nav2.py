"""What Nav2 needs of TF, judged by the real tf2 buffer."""

import json
import math
import subprocess
from pathlib import Path

import pytest

pytest.importorskip("rclpy")

from ros_probe import Drivers

from kf_fusion import Imu, Settings, StaticTransform
from kf_fusion.fusion.readings import SECOND
from kf_fusion.models.rotations import from_yaw, wrap, yaw_of
from kf_fusion.recordings.parameters import load_parameters
from kf_fusion.ros.odom import compose, invert
from kf_fusion.sim import Scenario, simulate, truth_at
from kf_fusion.wire import cdr
from kf_fusion.wire.messages import stamp_ns, static_transforms

PRESET = Path(__file__).parents[2] / "config" / "nav2.yaml"
SYSTEM_PYTHON = Path("/usr/bin/python3")
DRIVE = Scenario(duration=60, rest_time=2, imu_rate=50, gps_sigma=0.3)
IMU_PAUSES, GPS_PAUSES = [(20, 30), (45, 55)], [(33, 43), (45, 55)]
ODOM_IN_MAP = ((30.0, -20.0, 0.0), from_yaw(1.0))
LONGEST_DELAY_NS = SECOND // 5


def on_system_python(*arguments, stdin=""):
    command = [SYSTEM_PYTHON, "-I", *arguments]
    return subprocess.run(command, input=stdin, env={}, capture_output=True, text=True)


@pytest.fixture(scope="module")
def look_up():
    if not SYSTEM_PYTHON.exists() or on_system_python("-c", "import tf2_py, rospy").returncode:
        pytest.skip("the real tf2 buffer is absent: apt install python3-tf2")

    def look_up(messages):
        links = [
            (stamp_ns(stamped), *link)
            for message in messages
            for stamped, link in zip(message.transforms, static_transforms(message), strict=True)
        ]
        done = on_system_python(Path(__file__).with_name("tf2_lookups.py"), stdin=json.dumps(links))
        assert not done.stderr
        return dict(json.loads(done.stdout))

    return look_up


def seconds(stamp):
    return (stamp - DRIVE.start_ns) / SECOND


def test_no_lookup_fails_while_the_sensors_pause(start, probe, tf2, look_up):
    ahead_ns = round(load_parameters(Settings(), [PRESET]).transform_tolerance * SECOND)
    wheels = probe.node.create_publisher(tf2.TFMessage, "/tf", 100)
    heard = probe.listen(tf2.TFMessage, "/tf")
    node = start("fusion_node", "--params-file", PRESET, datum=[*DRIVE.origin[:2], 400.0])
    drivers = Drivers(probe)
    probe.wait(lambda: wheels.get_subscription_count() == 2)

    def publish_odom(stamp):
        truth = truth_at(DRIVE, stamp)
        pose = compose(invert(ODOM_IN_MAP), (truth.position, truth.orientation))
        wheels.publish(cdr.encode_transforms(stamp, [StaticTransform("odom", "base_link", *pose)]))

    def newest(parent):
        links = (message.transforms[0] for message in reversed(heard))
        return next((stamp_ns(link) for link in links if link.header.frame_id == parent), 0)

    arrivals = simulate(DRIVE)

    def step():
        _, reading = next(arrivals)
        is_imu = isinstance(reading, Imu)
        if is_imu:
            publish_odom(reading.stamp_ns)
        pauses = IMU_PAUSES if is_imu else GPS_PAUSES
        if not any(begin <= seconds(reading.stamp_ns) < end for begin, end in pauses):
            (drivers.imu if is_imu else drivers.fix).publish(
                (cdr.encode_imu if is_imu else cdr.encode_fix)(reading)
            )
        return reading.stamp_ns

    probe.wait(lambda: newest("map"), meanwhile=step)
    first = len(heard)
    # Time runs as fast as the node answers, which makes a busy computer a 0.2 s delay and no more.
    while seconds(now_ns := step()) < DRIVE.duration - 1:
        probe.wait(lambda: newest("map") - ahead_ns >= now_ns - LONGEST_DELAY_NS)
    probe.wait(lambda: newest("odom") >= now_ns)

    too_soon = look_up(heard[:first])
    poses = {stamp: pose for stamp, pose in look_up(heard).items() if stamp not in too_soon}
    assert len(poses) > 50 * 50
    assert [error for error in poses.values() if isinstance(error, str)] == []
    for stamp, (position, rotation) in poses.items():
        assert (position[2], *rotation[:2]) == pytest.approx((0, 0, 0), abs=1e-9)
        if seconds(stamp) > 19:
            truth = truth_at(DRIVE, stamp)
            assert math.dist(position[:2], truth.position[:2]) < 5, seconds(stamp)
            assert abs(wrap(yaw_of(rotation) - truth.yaw)) < math.radians(10), seconds(stamp)
    assert {message.pose.pose.position.z for message in drivers.odometry} == {0}
    assert "jumps between" not in node.log
