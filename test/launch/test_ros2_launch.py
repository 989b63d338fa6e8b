"""The launch files through the ros2 command, as a user runs them."""

import os
import re
import signal
import subprocess
import time

import pytest

pytest.importorskip("ros2launch", reason="launch has no wheel: run colcon test in a ROS install")

import yaml
from ament_index_python.packages import get_packages_with_prefixes
from launch_support import hear, listening_node
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix
from tf2_msgs.msg import TFMessage

from kf_fusion.ros.transport import LATCHED
from scripts.loopback import confine

PARENT = """
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import PathJoinSubstitution
from launch_ros.substitutions import FindPackageShare

def generate_launch_description():
    ours = PathJoinSubstitution([FindPackageShare("kf_fusion"), "launch", {ours!r}])
    files = [PythonLaunchDescriptionSource(path) for path in (ours, {follower!r})]
    return LaunchDescription([IncludeLaunchDescription(file) for file in files])
"""
FOLLOWER = """
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo
from launch.substitutions import LaunchConfiguration

def generate_launch_description():
    names = ("params_file", "use_sim_time", "namespace")
    declared = [DeclareLaunchArgument(name, default_value="mine") for name in names]
    shown = [part for name in names for part in (" ", LaunchConfiguration(name))]
    return LaunchDescription([*declared, LogInfo(msg=["follower has", *shown])])
"""
ROBOT = """
from launch import LaunchDescription
from launch.actions import ExecuteProcess, GroupAction, IncludeLaunchDescription
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import PushRosNamespace
from launch_ros.substitutions import FindPackageShare

def generate_launch_description():
    fusion = PathJoinSubstitution([FindPackageShare("kf_fusion"), "launch", "fusion.launch.py"])
    arguments = {"params_file": "nav2", "respawn": "true"}
    return LaunchDescription([
        ExecuteProcess(cmd=["sleep", "600"], name="motor_driver"),
        PushRosNamespace(LaunchConfiguration("namespace")),
        GroupAction([IncludeLaunchDescription(fusion, launch_arguments=arguments.items())]),
    ])
"""


@pytest.fixture
def launch(run_process):
    def launch(name, **arguments):
        where = [str(name)] if "/" in str(name) else ["kf_fusion", f"{name}.launch.py"]
        words = [f"{key}:={value}" for key, value in arguments.items()]
        # Without -n, launch counts on a terminal to pass Ctrl-C to its children.
        return run_process(["ros2", "launch", "-n", *where, *words])

    return launch


def wait(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def param(verb, *arguments):
    return ros2("param", verb, *arguments)


def ros2(noun, verb, *arguments):
    confine()
    command = ["ros2", noun, verb, "--no-daemon", "--spin-time", "3", "/fusion_node", *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=60).stdout


def parameter_file(path, section, **values):
    path.write_text(yaml.safe_dump({section: {"ros__parameters": values}}))
    return path


@pytest.mark.parametrize("ours", ["fusion.launch.py", "sim.launch.py"])
def test_a_file_included_after_ours_keeps_its_defaults(launch, tmp_path, ours):
    parent, follower = tmp_path / "parent.launch.py", tmp_path / "follower.launch.py"
    follower.write_text(FOLLOWER)
    parent.write_text(PARENT.format(ours=ours, follower=str(follower)))
    run = launch(parent)
    wait(lambda: "ready" in run.log)
    assert "follower has mine mine mine" in run.log
    assert run.stop() == 0


def test_under_a_robots_launch_the_node_is_namespaced_once_and_respawns(launch, tmp_path):
    def pids(name):
        return re.findall(rf"\[{name}-\d+\]: process started with pid \[(\d+)\]", run.log)

    parent = tmp_path / "robot.launch.py"
    parent.write_text(ROBOT)
    run = launch(parent, namespace="fleet/a", model="robot.urdf")
    wait(lambda: "[fleet.a.fusion_node]: ready" in run.log)
    assert "ignoring the launch argument model" in run.log

    os.kill(int(*pids("fusion_node")), signal.SIGKILL)
    wait(lambda: run.log.count("ready: model auto, wheeled vehicle") == 2)
    os.kill(int(*pids("motor_driver")), 0)  # raises if it has ended
    assert run.stop() == 0


def test_parameters_as_arguments_win_over_the_file_and_slips_are_named(launch, tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text(
        "/**:\n  ros__parameters:\n    gate: 5.0\n"
        "fusion_node:\n  ros__parameters:\n    tf_mode: none\n    imu_position: [1.0, 0.0, 0.0]\n"
    )
    given = {"tf_mode": "both", "imu_position": "[]", "imu_rotation": "[180, 0, 0.5]"}
    run = launch("fusion", params_file=file, **given, map_frame=7, planer="true", log_level="warn")
    wait(lambda: "nothing has arrived" in run.log)
    dumped = yaml.safe_load(param("dump"))["/fusion_node"]["ros__parameters"]
    names = ("gate", "tf_mode", "imu_position", "imu_rotation", "map_frame")
    assert [dumped[name] for name in names] == [5, "both", [], [180, 0, 0.5], "7"]
    assert "did you mean 'planar'" in run.log
    assert "ready: model" not in run.log


def test_the_lifecycle_node_is_driven_by_the_ros2_command(launch):
    pytest.importorskip("ros2lifecycle")
    run = launch("fusion", lifecycle="true", log_level="loud")
    wait(lambda: "unconfigured" in run.log)
    assert "ignoring log_level 'loud'" in run.log
    for transition in ("configure", "activate"):
        assert "successful" in ros2("lifecycle", "set", transition)
    assert "ready: model" in run.log
    assert run.stop() == 0


def test_a_namespace_can_have_its_own_tf_and_the_absolute_from_ll(launch):
    pytest.importorskip("robot_localization.srv")
    launch("sim", namespace="a", namespaced_tf="true", from_ll_service="/fromLL")
    assert hear(TFMessage, "/a/tf", 1)[0].transforms[0].child_frame_id == "base_link"
    with listening_node() as (node, _):
        wait(lambda: "/fromLL" in dict(node.get_service_names_and_types()))
        assert not node.count_publishers("/tf")


def test_two_robots_on_one_tf_are_told_the_cure(launch):
    first = launch("sim", namespace="a")
    second = launch("fusion", namespace="b", imu_topic="/a/imu/data", fix_topic="/a/gps/fix")
    wait(lambda: all("namespaced_tf:=true" in run.log for run in (first, second)))


def test_a_topic_that_is_given_is_missed_even_under_its_usual_name(launch, tmp_path):
    rear = {"inputs": "[rear]", "rear.kind": "gps", "rear.topic": "/rear/fix"}
    run = launch("fusion", wheel_topic="wheel/odom", pose_topic="/amcl_pose", **rear)
    topics = ("/wheel/odom", "/amcl_pose", "/rear/fix", "/gps/fix", "/imu/data")
    wait(lambda: all(f"nothing has arrived on {topic}" in run.log for topic in topics))
    assert run.log.count("nothing has arrived") == len(topics)

    dump = tmp_path / "dump.yaml"
    dump.write_text(param("dump"))
    run.stop()
    again = launch("fusion", params_file=dump)
    wait(lambda: "nothing has arrived on /rear/fix" in again.log)


def test_a_simulation_leaves_the_robots_state_file_alone(launch, tmp_path):
    state = tmp_path / "state.json"
    file = parameter_file(tmp_path / "robot.yaml", "/**", state_file=str(state))
    for name in ("sim", "fusion"):
        run = launch(name, params_file=file)
        wait(lambda run=run: "ready: model" in run.log)
        assert run.stop() == 0
        assert state.exists() == (name == "fusion")


def test_another_nodes_parameters_get_one_warning(launch, tmp_path):
    file = parameter_file(tmp_path / "all.yaml", "/**", vehicle="wheeled", port="usb", baud=9600)
    run = launch("fusion", params_file=file)
    wait(lambda: "wheeled vehicle" in run.log)
    assert run.log.count("not ours: baud, port") == 1


def test_a_file_for_no_node_is_reported_beside_a_datum(launch, tmp_path):
    file = parameter_file(tmp_path / "robot.yaml", "kf_fusion", datum=[47.0, 8.0])
    run = launch("fusion", params_file=file, datum="[47.4,8.5]")
    wait(lambda: f"nothing in {file} is addressed to /fusion_node" in run.log)


@pytest.mark.parametrize("name", ["fusion", "sim"])
def test_the_launch_fails_when_the_filter_does(launch, tmp_path, name):
    run = launch(name, params_file=parameter_file(tmp_path / "slip.yaml", "/**", gps_sigam=1.0))
    assert run.child.wait(60) == 1
    assert "did you mean 'gps_sigma'" in run.log


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("fusion", {"params_file": "absent.yaml"}, "no params_file 'absent.yaml'"),
        ("fusion", {"datum": "here"}, "datum cannot be 'here'"),
        ("sim", {"scenario_file": "absent.yaml"}, "no scenario_file 'absent.yaml'"),
        ("replay", {"bag": "absent"}, "no bag 'absent'"),
        ("sim", {"rviz": "true"}, "apt install ros-$ROS_DISTRO-rviz2"),
    ],
    ids=["params_file", "datum", "scenario_file", "bag", "rviz"],
)
def test_a_refusal_is_one_line_and_starts_nothing(launch, monkeypatch, name, arguments, words):
    # Only our own package is to be found, so RViz is absent even where it is installed.
    monkeypatch.setenv("AMENT_PREFIX_PATH", get_packages_with_prefixes()["kf_fusion"])
    run = launch(name, **arguments)
    assert run.child.wait(60) == 1
    assert run.log.count("[ERROR]") == run.log.count(words) == 1
    assert "process started" not in run.log


def test_the_simulator_follows_the_topics_and_its_end_is_no_failure(launch, tmp_path):
    scenario = parameter_file(tmp_path / "drive.yaml", "/**", duration=10.0)
    run = launch("sim", scenario_file=scenario, fix_topic="/ublox/fix", imu_topic="/xsens/imu")
    hear(Odometry, "odometry/filtered", 100)  # more than there are fixes, so the IMU is heard
    assert run.child.wait(60) == 0


def test_a_dump_loads_again_and_gives_the_same_origin(launch, tmp_path):
    run = launch("sim", datum="[]", params_file="ground_vehicle")
    (origin,) = hear(NavSatFix, "gps/datum", 1, LATCHED)
    assert "Double values are" in param("get", "imu_position")
    dump = tmp_path / "dump.yaml"
    dump.write_text(param("dump"))
    run.stop()
    dumped = yaml.safe_load(dump.read_text())["/fusion_node"]["ros__parameters"]

    again = launch("fusion", params_file=dump)
    wait(lambda: "ready" in again.log)
    assert dumped["datum"] == [origin.latitude, origin.longitude, origin.altitude]
    assert hear(NavSatFix, "gps/datum", 1, LATCHED)[0].latitude == origin.latitude
    assert param("dump") == dump.read_text()
