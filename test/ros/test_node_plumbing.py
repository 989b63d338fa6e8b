"""Parameters, a wrong topic, overload and signals, on the real fusion_node."""

import signal
import time

import pytest
import yaml

pytest.importorskip("rclpy")

from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import DescribeParameters, GetParameters
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import qos_profile_sensor_data
from ros_probe import BEST_EFFORT, Drivers
from sensor_msgs.msg import Imu as ImuMessage
from sensor_msgs.msg import NavSatFix

from kf_fusion import Imu, Level, Settings
from kf_fusion.cli.main import main
from kf_fusion.fusion.readings import SECOND
from kf_fusion.recordings.parameters import load_parameters
from kf_fusion.ros import transport
from kf_fusion.sim import Scenario, simulate
from kf_fusion.wire import cdr
from kf_fusion.wire.messages import stamp_ns


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("fusion_node", ["-p", "gps_sigam:=1.0"], ["gps_sigam", "gps_sigma"]),
        ("fusion_node", ["-p", "output_rate:=-1"], ["output_rate", "0 to 2000"]),
        ("fusion_node", ["--params-file", "absent.yaml"], ["absent.yaml", "check the path"]),
        ("fusion_node", ["-r", "not a rule"], ["not a rule"]),
        ("sim_node", ["-p", "trajectory:=square"], ["square", "figure_eight"]),
    ],
)
def test_bad_arguments_are_refused_by_name(start, name, arguments, words):
    node = start(name, *arguments)
    assert node.child.wait(60) == 2
    assert all(word in node.log.splitlines()[-1] for word in words)


def test_without_ros_the_node_says_how_to_get_it(start):
    node = start("fusion_node", without=("rclpy",))
    assert node.child.wait(60) == 2
    assert "kf_fusion[ros]" in node.log


def test_whole_numbers_serve_for_decimals_and_parameters_are_described(start, probe, tmp_path):
    ours, theirs = tmp_path / "robot.yaml", tmp_path / "other.yaml"
    ours.write_text(
        "/**:\n  ros__parameters:\n    output_rate: 30  # 30°\n    imu_position: [0, -0.3, 1]\n"
        "    imu_rotation: [90, 0, 0]\n    datum: []\n",
        encoding="cp1252",
    )
    theirs.write_text("ekf_node:\n  ros__parameters:\n    gate: 3.0\n")
    files = ("--params-file", ours, "--params-file", theirs)
    node = start("fusion_node", *files, gate=5, base_frame_id="base_link", port="usb")

    names = ["output_rate", "imu_position", "imu_rotation"]
    rate, position, rotation = probe.call(
        GetParameters, "fusion_node/get_parameters", names=names
    ).values
    assert rate.double_value == 30
    assert list(position.double_array_value) == [0, -0.3, 1]
    assert list(rotation.double_array_value) == [90, 0, 0]
    assert f"nothing in {theirs} is addressed to /fusion_node" in node.log
    assert str(ours) not in node.log
    assert node.log.count("not ours") == 1

    specs = Settings.specs()
    described = probe.call(DescribeParameters, "fusion_node/describe_parameters", names=list(specs))
    for spec, descriptor in zip(specs.values(), described.descriptors, strict=True):
        assert spec.help in descriptor.description
        assert descriptor.read_only != spec.live
        if isinstance(spec.default, float):
            (span,) = descriptor.floating_point_range
            assert (span.from_value, span.to_value) == spec.limits


def test_the_file_that_tune_writes_is_loaded_as_it_is(start, probe, tmp_path):
    drive, tuned = str(tmp_path / "drive"), tmp_path / "tuned.yaml"
    given = ["-p", "model:=constant_velocity", "-p", "gyro_bias_walk:=1e-6", "-p", "datum:=[47, 8]"]
    parked = ["-p", "imu_rate:=0", "-p", "speed:=0", "-p", "gps_rate:=1", "-p", "duration:=100"]
    assert main(["simulate", "--csv", "--out", drive, *parked]) == 0
    assert main(["tune", drive, "--out", str(tuned), *given]) == 0
    start("fusion_node", "--params-file", tuned)
    names = ["motion_noise", "gyro_bias_walk"]
    noise, walk = probe.call(GetParameters, "fusion_node/get_parameters", names=names).values
    assert noise.double_value == load_parameters(Settings(), [tuned]).motion_noise
    assert noise.double_value != Settings().motion_noise
    assert walk.double_value == 1e-6


def test_the_file_that_migrate_writes_is_loaded_as_it_is(start, probe, tmp_path):
    theirs, ours = tmp_path / "ekf.yaml", tmp_path / "ours.yaml"
    theirs.write_text(
        "ekf:\n  ros__parameters:\n    two_d_mode: true\n    frequency: 15\n    imu0: imu\n"
        "navsat:\n  ros__parameters:\n    wait_for_datum: true\n    datum: [47, 8.5, 1.0]\n"
    )
    assert main(["migrate", str(theirs), "--out", str(ours)]) == 0
    start("fusion_node", "--params-file", ours)
    names = ["planar", "output_rate", "datum", "tf_mode"]
    values = probe.call(GetParameters, "fusion_node/get_parameters", names=names).values
    planar, rate, datum, tf_mode = map(parameter_value_to_python, values)
    assert (planar, rate, tf_mode) == (True, 15, "none")
    # It reads back with the altitude in use once the node has had its first beat.
    assert list(datum) in ([47, 8.5], [47, 8.5, 0])


def test_live_changes_take_effect_and_bad_ones_are_refused(start, probe):
    start("fusion_node", model="nav_2d")
    drivers = Drivers(probe)
    assert "did you mean 'gps_sigma'" in probe.set_parameter("gps_sigam", 1.0).reason
    assert "0 to 2000" in probe.set_parameter("output_rate", -1).reason
    assert not probe.set_parameter("gate", "wide").successful
    assert not probe.set_parameter("model", "nav_3d").successful
    assert probe.set_parameter("output_rate", 20).successful
    assert probe.set_parameter("gps_sigma_scale", 100.0).successful

    drivers.play(simulate(Scenario(duration=5)))
    first, last = drivers.odometry[-41], drivers.odometry[-1]
    assert (stamp_ns(last) - stamp_ns(first)) / SECOND == pytest.approx(2, abs=0.03)
    assert last.pose.covariance[0] > 10**2


def test_a_silent_topic_is_named_with_those_that_exist(start, probe):
    probe.node.create_publisher(NavSatFix, "/ublox/fix", 10)
    probe.node.create_publisher(ImuMessage, "/xsens/imu", 10)
    probe.node.create_publisher(ImuMessage, "/imu/data", 10)
    probe.node.create_publisher(NavSatFix, "/wheel/odom", 10)
    rules = ("-r", "imu/data:=imu/wrong", "-r", "wheel/odom:=/wheel/odom")
    node = start("fusion_node", *rules, use_sim_time=True)
    probe.wait(lambda: "/xsens/imu" in probe.status("imu").get("message", ""))
    probe.wait(lambda: "/ublox/fix" in probe.status("gps")["message"])

    assert probe.status("gps")["level"] == Level.WARN
    assert "waiting for a fix" in probe.status("filter")["message"]
    assert node.log.count("nothing has arrived on /gps/fix") == 1
    assert "nothing has arrived on /imu/wrong" in node.log
    assert "imu_topic:=/imu/data, or change the remapping to" in probe.status("imu")["message"]
    assert "fix_topic:=/ublox/fix, or remap it" in probe.status("gps")["message"]
    assert "is published as sensor_msgs/msg/NavSatFix and not" in probe.status("wheel")["message"]
    assert "/clock is silent" in node.log
    assert "gps/filtered" not in node.log


def test_a_dump_of_the_parameters_gives_the_same_origin(start, probe, tmp_path):
    def dump(name):
        names = list(Settings.specs())
        values = probe.call(GetParameters, f"{name}/get_parameters", names=names).values
        assert ParameterType.PARAMETER_BYTE_ARRAY not in [value.type for value in values]
        return dict(zip(names, map(parameter_value_to_python, values), strict=True))

    start("fusion_node")
    latched = probe.listen(NavSatFix, "gps/datum", transport.LATCHED)
    Drivers(probe).play(simulate(Scenario(duration=2)))
    origin = probe.wait(lambda: latched)[0]
    dumped, file = dump("fusion_node"), tmp_path / "dump.yaml"
    assert dumped["datum"] == [origin.latitude, origin.longitude, origin.altitude]
    file.write_text(yaml.dump({"/again": {"ros__parameters": dumped}}))
    start("fusion_node", "-r", "__node:=again", "--params-file", file)
    assert dump("again") == dumped


def test_overload_is_shed_and_reported_and_the_node_keeps_up(start, probe):
    node = start("fusion_node", without=("rclpy.experimental",), model="inertial", output_rate=0)
    drivers = Drivers(probe, BEST_EFFORT)
    scenario = Scenario(duration=3, imu_orientation="absent")
    drivers.play(simulate(scenario))
    # Keep the node at work on odometry without slowing ourselves with it.
    probe.node.destroy_subscription(list(probe.node.subscriptions)[-1])
    latest = probe.listen(type(drivers.odometry[0]), "odometry/filtered", qos_profile_sensor_data)
    now_ns = scenario.start_ns + 3 * SECOND

    def flood():
        nonlocal now_ns
        end_s = time.monotonic() + 0.3
        while time.monotonic() < end_s:
            now_ns += 10_000
            drivers.imu.publish(
                cdr.encode_imu(Imu(now_ns, (0, 0, 9.8), (0, 0, 0), None, "imu_link"))
            )

    probe.wait(lambda: probe.count("imu", "dropped, overload"), meanwhile=flood)
    assert probe.status("imu")["level"] == Level.WARN
    assert "faster than they can be handled" in probe.status("imu")["message"]
    # With the flood still on, the output passes what had been sent.
    goal_ns = now_ns
    probe.wait(lambda: latest and stamp_ns(latest[-1]) > goal_ns, meanwhile=flood)
    assert node.log.count("faster than they can be handled") == 1
    assert node.stop() == 0


@pytest.mark.parametrize(
    ("name", "signals"),
    [
        ("fusion_node", [signal.SIGINT] * 200),
        ("fusion_node", [signal.SIGTERM]),
        ("sim_node", [signal.SIGINT] * 200),
        ("sim_node", [signal.SIGTERM]),
    ],
    ids=["fusion_ctrl_c", "fusion_term", "sim_ctrl_c", "sim_term"],
)
def test_signals_end_it_cleanly(start, probe, name, signals):
    node = start(name)
    probe.wait(lambda: "ready" in node.log or "driving" in node.log)
    for number in signals:  # an impatient user, all the way through the shutdown
        node.child.send_signal(number)
        time.sleep(0 if node.has_ended else 0.005)
    assert node.child.wait(60) == 0
