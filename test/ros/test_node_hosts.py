"""The node in a user's program and as a lifecycle node, and stalls on another middleware."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.parameter import Parameter
from ros_probe import Drivers
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Bool
from std_srvs.srv import Empty

from kf_fusion import Engine, Fix, Level, SettingError, Settings
from kf_fusion.fusion.readings import SECOND
from kf_fusion.models.rotations import wrap, yaw_of
from kf_fusion.recordings.state import read_state
from kf_fusion.ros import FusionNode, transport
from kf_fusion.sim import Scenario, simulate
from kf_fusion.wire.messages import quaternion, stamp_ns, vector
from scripts.loopback import ros_arguments

PROGRAM = Path(__file__).with_name("host_program.py")
DRIVE = Scenario(duration=20, rest_time=1, gps_sigma=0.02, gps_vertical_sigma=0.04, imu_rate=50)
ARRIVALS = list(simulate(DRIVE))


def during(start_s, end_s):
    return [a for a in ARRIVALS if start_s <= (a[0] - DRIVE.start_ns) / SECOND < end_s]


def misses(odometry, since_s):
    """The most by which the node differs from the engine on the true order: metres and degrees."""
    engine = Engine(Settings())
    expected = {e.stamp_ns: e for _, reading in during(0, 16) if (e := engine.feed(reading))}
    pairs = [
        (message.pose.pose, expected[stamp_ns(message)])
        for message in odometry
        if stamp_ns(message) > DRIVE.start_ns + since_s * SECOND
    ]
    metres = max(math.dist(vector(pose.position), e.position) for pose, e in pairs)
    radians = max(abs(wrap(yaw_of(quaternion(pose.orientation)) - e.yaw)) for pose, e in pairs)
    return metres, math.degrees(radians)


@pytest.mark.parametrize(
    ("host", "knows_the_order"),
    [("executable", True), ("spin", True), ("threads --humble --receiver-clock -60", False)],
)
def test_it_works_whole_and_through_a_stall_with_cyclones_times(
    run_process, probe, tf2, tmp_path, host, knows_the_order
):
    def play(start_s, end_s):
        # A rush would magnify each millisecond by which a sender's clock is misjudged.
        step_s = 1 if knows_the_order else 0.25
        for from_s in np.arange(start_s, end_s, step_s):
            drivers.play(during(from_s, from_s + step_s))

    stall, links = tmp_path / "stall", probe.listen(tf2.TFMessage, "/tf")
    arguments = ros_arguments(tf_mode="both")
    program = run_process([sys.executable, PROGRAM, stall, *host.split(), *arguments])
    drivers = Drivers(probe)
    drivers.play_unanswered(during(0, 1), pace=10)
    probe.wait(lambda: "origin is this fix" in program.log)
    play(1, 12)

    stall.touch()
    probe.wait(lambda: "stalled" in program.log)
    drivers.play_unanswered(during(12, 14), pace=20 if knows_the_order else 1)
    stall.unlink()
    play(14, 16)

    if knows_the_order:
        assert max(misses(drivers.odometry, since_s=1)) < 1e-6
    metres, degrees = misses(drivers.odometry, since_s=15)
    assert metres < 0.3
    assert degrees < 3
    probe.wait(lambda: probe.count("imu", "used") == 16 * DRIVE.imu_rate)
    assert probe.count("gps", "used") == sum(isinstance(r, Fix) for _, r in during(0, 16))
    assert (probe.status("filter")["heading"], probe.count("filter", "resets")) == ("known", 0)
    frames = {link.child_frame_id for message in links for link in message.transforms}
    assert frames == {"odom", "base_link"}
    latched = probe.listen(NavSatFix, "gps/datum", transport.LATCHED)
    assert probe.wait(lambda: latched)[0].latitude == pytest.approx(DRIVE.origin[0], abs=1e-5)
    assert probe.set_parameter("gate", 5).successful
    assert not probe.set_parameter("gate", 0).successful
    # A user's program has declared this one.
    assert probe.set_parameter("wheel_base", 0.6).successful != (host == "executable")
    probe.call(Empty, "reset")
    assert "reset 1" in program.log
    assert program.stop() == 0


def test_the_node_takes_rclpys_options_and_refuses_bad_parameters(ros, probe):
    def make(**values):
        overrides = [Parameter(name, value=value) for name, value in values.items()]
        return FusionNode("localiser", namespace="robot", parameter_overrides=overrides)

    node = make(vehicle="wheeled")
    assert node.get_parameter("vehicle").value == "wheeled"
    assert "/robot/imu/data" in [subscription.topic_name for subscription in node.subscriptions]
    node.destroy_node()
    with pytest.raises(SettingError, match="did you mean 'vehicle'"):
        make(vehical="wheeled")
    probe.wait(lambda: "localiser" not in probe.node.get_node_names())


def test_the_lifecycle_node_goes_through_its_states_and_back(start, probe, tf2, tmp_path):
    def change(transition):
        """As Nav2's manager does: by number, and then it asks for the state."""
        request = Transition(id=getattr(Transition, f"TRANSITION_{transition}"))
        answer = probe.call(ChangeState, "fusion_node/change_state", transition=request)
        return answer.success, probe.call(GetState, "fusion_node/get_state").current_state.label

    def has_ports():
        # A node's name is announced apart from its services, and may come after their answers.
        probe.wait(lambda: "fusion_node" in probe.node.get_node_names())
        services = dict(probe.node.get_service_names_and_types_by_node("fusion_node", "/"))
        counts = probe.node.count_subscribers("imu/data"), probe.node.count_publishers("/tf")
        return {"/reset" in services, *map(bool, counts)}

    def play_inactive(start_s, end_s):
        drivers.play_unanswered(during(start_s, end_s), pace=20)
        probe.wait(lambda: probe.count("imu", "used") == end_s * DRIVE.imu_rate)
        assert probe.status("filter")["level"] >= Level.WARN
        assert "the node is inactive" in probe.status("filter")["message"]

    def seconds_of(stamped):
        return {(stamp_ns(each) - DRIVE.start_ns) // SECOND for each in stamped}

    links, state = probe.listen(tf2.TFMessage, "/tf"), tmp_path / "state.json"
    ready = probe.listen(Bool, "ready", transport.STATIC_TF)
    node = start("fusion_node", "--", "--lifecycle", "--ros-args", model="nav_2d")
    # A transition cannot be asked for twice. An answer to a newer client shows this one found.
    probe.client(ChangeState, "fusion_node/change_state")
    probe.call(GetState, "fusion_node/get_state")
    assert change("ACTIVATE") == (False, "unconfigured")
    assert has_ports() == {False}
    assert probe.set_parameter("model", "inertial").successful
    assert probe.set_parameter("tf_mode", "map_to_base").successful
    assert probe.set_parameter("state_file", str(state)).successful

    assert change("CONFIGURE") == (True, "inactive")
    assert "cannot change while running" in probe.set_parameter("model", "nav_2d").reason
    drivers = Drivers(probe)
    play_inactive(0, 10)
    assert probe.status("filter")["ready"] == "no, waiting for activation"
    assert change("ACTIVATE") == (True, "active")
    drivers.play(during(10, 12))
    drivers.await_odometry(during(10, 12)[-1][0])
    probe.wait(lambda: ready[-1].data)
    assert change("DEACTIVATE") == (True, "inactive")
    play_inactive(12, 14)
    assert [message.data for message in ready] == [False, True, False]
    assert change("ACTIVATE") == (True, "active")
    drivers.play(during(14, 16))
    probe.wait(lambda: 15 in seconds_of(message.transforms[0] for message in links))
    assert seconds_of(drivers.odometry) == {10, 11, 14, 15}
    assert seconds_of(message.transforms[0] for message in links) == {10, 11, 14, 15}
    assert max(misses(drivers.odometry, since_s=10)) < 1e-6

    assert change("DEACTIVATE") == (True, "inactive")
    assert change("CLEANUP") == (True, "unconfigured")
    probe.wait(lambda: has_ports() == {False})
    assert probe.set_parameter("model", "constant_velocity").successful
    assert change("CONFIGURE") == (True, "inactive")
    assert change("ACTIVATE") == (True, "active")
    fixes = (reading for _, reading in simulate(Scenario(imu_rate=0, duration=1000)))
    drivers.odometry.clear()
    probe.wait(lambda: drivers.odometry, meanwhile=lambda: drivers.send(next(fixes)))
    probe.wait(lambda: probe.status("filter")["model"].startswith("constant_velocity"))
    assert probe.count("imu", "used") == 0
    assert f"starting from the state in {state}" in node.log

    assert probe.set_parameter("gate", 6).successful
    assert change("ACTIVE_SHUTDOWN") == (True, "finalized")
    assert read_state(state)["settings"]["gate"] == 6
    probe.wait(lambda: has_ports() == {False})
    assert node.stop() == 0
