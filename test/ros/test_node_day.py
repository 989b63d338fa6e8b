"""A robot's day: it gets ready, loses its drivers, is switched off, and starts again."""

import json
import math
import sys

import pytest

pytest.importorskip("rclpy")

from simulated_robot import SimulatedRobot
from std_srvs.srv import Empty

from kf_fusion import Level
from kf_fusion.fusion.readings import SECOND
from kf_fusion.models.rotations import wrap, yaw_of
from kf_fusion.sim import Scenario, truth_at
from kf_fusion.wire.messages import quaternion
from scripts.loopback import executable, ros_arguments

RTK = {"gps_sigma": 0.02, "gps_vertical_sigma": 0.04}
ROVER = Scenario(duration=3600, rest_time=1, imu_rate=50, imu_orientation="absent", **RTK)
FILTER = {"use_sim_time": True, "vehicle": "wheeled", "output_rate": 5, "tf_mode": "none"}
# The executable, on a disk that does not answer while a given file exists.
ON_A_SLOW_DISK = """
import os, runpy, sys, time
stall, sync = sys.argv[1], os.fsync
def slow_sync(descriptor):
    print("syncing", flush=True)
    while os.path.exists(stall):
        time.sleep(0.01)
    sync(descriptor)
os.fsync, sys.argv = slow_sync, sys.argv[2:]
runpy.run_path(sys.argv[0], run_name="__main__")
"""
TOPICS = {
    "gps": "gps/fix",
    "gps_velocity": "gps/vel",
    "wheel": "wheel/odom",
    "heading": "gps/heading",
    "external": "external/odom",
    "pose": "map/pose",
    "twist": "base/twist",
    "magnetometer": "imu/mag",
    "pressure": "pressure",
    "imu": "imu/data",
}


def test_killed_while_parked_it_starts_again_ready_in_the_same_map(
    start, run_process, probe, tmp_path
):
    def run_to(seconds):
        robot.run(seconds - (robot.now_ns - drive.start_ns) / SECOND)

    def saved():
        return json.loads(path.read_text()) if path.exists() else {}

    def on_disk():
        return path.stat().st_ino, path.stat().st_mtime_ns

    # It stands from 23 to 29 s, and the clock stops there for as long as a step takes.
    drive = ROVER.changed({"trajectory": "stop_and_go", "start_heading": 120, "wheel_rate": 10})
    robot, path, stall = SimulatedRobot(probe, drive), tmp_path / "state.json", tmp_path / "stall"
    stall.touch()
    command = [sys.executable, "-c", ON_A_SLOW_DISK, stall, executable("fusion_node")]
    first = run_process(command + ros_arguments(state_file=path, **FILTER))
    robot.connect()
    robot.start()
    probe.wait(lambda: "syncing" in first.log)
    run_to(25)
    assert not path.exists()  # and yet the output has kept coming
    stall.unlink()
    probe.wait(lambda: saved().get("heading") and robot.ready == [False, True])
    parked, written = saved(), on_disk()
    robot.run(0.5)
    probe.wait_for_reports(3)  # the node looks at its state every 2 s
    assert on_disk() == written
    assert not probe.node.get_publishers_info_by_topic("/tf")
    first.child.kill()
    first.child.wait()

    # The parked seconds again, as if it had stood there all night.
    robot.rewind(23.5)
    second = start("fusion_node", state_file=path, **FILTER)
    robot.connect()
    robot.start()
    run_to(28.5)
    probe.wait(lambda: robot.ready == [False, True])
    truth = truth_at(drive, robot.now_ns)
    assert truth.velocity == (0, 0, 0)
    assert abs(wrap(yaw_of(quaternion(robot.pose.orientation)) - truth.yaw)) < math.radians(3)
    assert math.dist((robot.pose.position.x, robot.pose.position.y), truth.position[:2]) < 0.2
    assert f"starting from the state in {path}" in second.log

    run_to(33)
    probe.wait(lambda: saved()["heading"] is None)
    assert saved()["datum"] == parked["datum"]
    assert saved()["imu"]["beliefs"]
    # Under way, a change of the calibration alone would wait for minutes.
    probe.call(Empty, "reset")
    probe.wait(lambda: not saved()["imu"]["beliefs"] and robot.ready == [False, True, False])
    assert probe.set_parameter("gate", 6).successful
    assert second.stop() == 0
    assert saved()["settings"]["gate"] == 6


def test_each_silent_input_is_named_and_a_paused_clock_is_no_outage(start, probe):
    def silent():
        return {name for name in TOPICS if probe.status(name).get("status", "silent") == "silent"}

    def is_all_well():
        return not silent() and probe.status("filter")["message"] == "OK" and robot.ready[-1]

    kinds = ("wheel", "heading", "external", "pose", "twist", "magnetometer", "pressure")
    rates = {f"{kind}_rate": 5 for kind in kinds}
    drive = ROVER.changed({**rates, "gps_velocity": True, "wheel_yaw_rate": True})
    robot, node = SimulatedRobot(probe, drive), start("fusion_node", **FILTER)
    robot.connect()
    robot.start()
    robot.run(10)
    robot.run_until(is_all_well)
    assert {"NIS", "mode", "ready", "clock offset", "resets"} <= probe.status("filter").keys()
    assert all({"rate", "latency", "used"} <= probe.status(name).keys() for name in TOPICS)

    probe.wait_for_reports(4)
    assert is_all_well()
    assert "WARN" not in node.log

    for name, topic in TOPICS.items():
        assert robot.ready == [False, True]  # the others hold the position and the heading
        rate_before = probe.status(name)["rate"]
        robot.run(4, silent=[topic])
        gone = f"/{topic} has gone silent"
        probe.wait(lambda name=name, gone=gone: gone in probe.status(name)["message"])
        assert silent() == {name}
        assert probe.status(name)["level"] == probe.status("filter")["level"] == Level.WARN
        assert float(probe.status(name)["rate"][:-3]) < float(rate_before[:-3])
        probe.wait(lambda gone=gone: node.log.count(gone) == 1)
    probe.wait(lambda: robot.ready == [False, True, False])
    assert probe.status("filter")["ready"] == "no, waiting for the IMU"
    assert node.log.count("messages are arriving again") == len(TOPICS) - 1

    robot.run(4, silent=TOPICS.values())
    probe.wait(lambda: probe.status("filter")["level"] == Level.ERROR)
    assert probe.status("filter")["message"].startswith("every sensor is lost")
    assert "runs on GPS alone" not in probe.status("filter")["message"]
    robot.start()
    robot.run_until(lambda: robot.ready[-1] and "recovered: sensor data is arriving" in node.log)
    assert node.stop() == 0
    probe.wait(lambda: robot.ready == [False, True, False, True, False])


def test_a_given_topic_is_missed_once_time_runs_and_a_declined_imu_is_not(start, probe):
    robot = SimulatedRobot(probe, ROVER.changed({"imu_rate": 0}))
    rules = ("-r", "imu/mag:=/compass", "-r", "base/twist:=base/twist")
    rear = {"inputs": "[rear]", "rear.kind": "gps", "rear.topic": "/rear/fix"}
    node = start("fusion_node", *rules, use_sim_time=True, imu=False, **rear)
    probe.wait_for_reports(4)  # as beside a simulation that starts paused
    assert "WARN" not in node.log

    robot.connect()
    robot.start()
    topics = {"magnetometer": "/compass", "twist": "/base/twist", "rear": "/rear/fix"}
    robot.run_until(lambda: probe.status("filter")["message"].count("nothing has arrived") == 3)
    for name, topic in topics.items():
        status = probe.status(name)
        assert (status["level"], status["status"]) == (Level.WARN, "silent")
        assert status["message"].startswith(f"nothing has arrived on {topic}.")
    assert probe.status("filter")["message"].count(";") == 2
    assert probe.status("imu")["level"] == Level.OK
    assert not probe.status("pressure")
    assert node.log.count("WARN") == 3
