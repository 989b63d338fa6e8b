"""The optional and the named inputs, in their publishers' types."""

import math
import time

import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.time import Time

from kf_fusion import Level, SettingError
from kf_fusion.fusion.readings import SECOND
from kf_fusion.recordings.state import read_state
from kf_fusion.ros import FusionNode
from kf_fusion.ros.odom import compose
from kf_fusion.sim import Scenario, truth_at
from kf_fusion.wire.messages import stamp_ns, static_transforms, vector
from kf_fusion.wire.utm import Zone

TWO_RECEIVERS_AND_TAGS = """
/**:
  ros__parameters:
    use_sim_time: true
    datum: [47.4, 8.5, 450]
    output_rate: 5
    tf_mode: map_to_base
    utm: true
    antenna_position: [0.8, 0, 0.5]
    inputs: [rear, tags]
    rear: {kind: gps, topic: gps2/fix, antenna_position: [-0.7, 0, 0.2]}
    tags:
      kind: pose
      topic: /tags/pose
"""


def node_with(**values):
    overrides = [Parameter(name, value=value) for name, value in values.items()]
    return FusionNode(parameter_overrides=overrides)


def test_two_receivers_and_a_pose_source_run_from_one_file(start, probe, tf2, tmp_path):
    drive = {
        "duration": 36,
        "rest_time": 1,
        "imu_rate": 50,
        "imu_orientation": "absent",
        "gps_sigma": 0.02,
        "antenna_position": [0.8, 0, 0.5],
        "outages": [18, 99],
        "gps2_rate": 5,
        "gps2_sigma": 0.02,
        "gps2_antenna_position": [-0.7, 0, 0.2],
        "gps2_outages": [26, 99],
        "pose_rate": 5,
        "pose_origin": [30, -20, 0, 40],
    }
    scenario, file = Scenario(**drive), tmp_path / "robot.yaml"
    file.write_text(TWO_RECEIVERS_AND_TAGS)
    odometry = probe.listen(Odometry, "odometry/filtered")
    links = probe.listen(tf2.TFMessage, "/tf")
    node = start("fusion_node", "--params-file", file)
    pace = {"publish_clock": True, "real_time_factor": 10, "wait_for_subscribers": 1}
    start("sim_node", "-r", "map/pose:=/tags/pose", **drive, **pace)
    probe.wait_for_stamp(odometry, scenario.start_ns + 35 * SECOND)

    # Both receivers, then the rear one, and then the poses alone.
    for message in odometry:
        if stamp_ns(message) > scenario.start_ns + 12 * SECOND:
            truth = truth_at(scenario, stamp_ns(message))
            assert math.dist(vector(message.pose.pose.position)[:2], truth.position[:2]) < 0.3
    probe.wait(lambda: probe.status("rear").get("status") == "silent")
    assert "/gps2/fix has gone silent" in probe.status("rear")["message"]
    assert probe.count("rear", "used") > probe.count("gps", "used") > 50
    tags = probe.status("tags")
    assert (tags["level"], tags["status"]) == (Level.OK, "used")
    assert float(tags["origin yaw (deg)"].split()[0]) == pytest.approx(40, abs=1)

    in_utm, in_map = sorted(static_transforms(links[-1]), key=lambda link: link.parent != "utm")
    assert (in_utm[:2], in_map[:2]) == (("utm", "map"), ("map", "base_link"))
    latitude, longitude, _ = scenario.datum.to_geodetic(*in_map.translation)
    on_the_grid = Zone(32, True).project(latitude, longitude)
    assert compose(in_utm[2:], in_map[2:])[0][:2] == pytest.approx(on_the_grid, abs=1e-3)
    assert node.log.count("UTM zone 32 north") == 1

    assert probe.set_parameter("tags.pose_sigma", 1).successful
    assert "0.001 to 1000" in probe.set_parameter("rear.gps_sigma", -1).reason
    assert "did you mean 'rear.gps_sigma'" in probe.set_parameter("rear.gps_sigam", 1.0).reason
    assert not probe.set_parameter("rear.topic", "elsewhere").successful
    names = ["inputs", "rear.antenna_position", "rear.gps_sigma", "tags.pose_sigma"]
    values = probe.call(GetParameters, "fusion_node/get_parameters", names=names).values
    expected = [["rear", "tags"], [-0.7, 0, 0.2], 2, 1]
    assert list(map(parameter_value_to_python, values)) == expected


def test_a_live_change_reaches_its_named_input_alone(ros, tmp_path):
    file = tmp_path / "state.json"
    node = node_with(**{"inputs": ["rear"], "rear.kind": "gps", "state_file": str(file)})
    assert node.set_parameters([Parameter("rear.gps_sigma", value=7)])[0].successful
    node.destroy_node()
    settings = read_state(file)["settings"]
    assert (settings["rear.gps_sigma"], settings["gps_sigma"]) == (7, 2)


def test_the_simulators_sensors_are_heard_and_then_the_same_in_other_types(start, probe):
    kinds = ("wheel", "heading", "external", "pose", "twist", "magnetometer", "pressure")
    start("fusion_node", heading_convention="compass", output_rate=5)
    drive = {f"{kind}_rate": 5 for kind in kinds} | {"gps_velocity": True, "imu_rate": 50}
    drive |= {"heading_convention": "compass", "rest_time": 1, "gps_sigma": 0.02}
    sim = start("sim_node", **drive, real_time_factor=5, wait_for_subscribers=1)
    probe.wait(lambda: all(probe.count(name, "used") for name in (*kinds, "gps_velocity")))
    assert probe.status("filter")["heading"] == "known"
    sim.stop()

    heading, pose, twist = PoseWithCovarianceStamped(), PoseStamped(), TwistStamped()
    heading.pose.pose.orientation.w = pose.pose.position.x = math.nan
    twist.twist.linear.x = twist.twist.linear.y = twist.twist.linear.z = math.nan
    unsound = [("gps/heading", heading), ("external/odom", pose), ("map/pose", pose)]
    unsound += [("base/twist", twist), *[("gps/vel", twist)] * 20]
    publishers = {t: probe.node.create_publisher(type(m), t, 100) for t, m in dict(unsound).items()}

    def publish():
        for topic, message in unsound:
            publishers[topic].publish(message)

    for name in ("heading", "external", "pose", "twist"):
        probe.wait(lambda name=name: probe.count(name, "dropped, not finite"), meanwhile=publish)
    probe.wait(lambda: probe.count("gps_velocity", "dropped, no course") > 100, meanwhile=publish)
    assert probe.status("gps_velocity")["level"] == Level.OK  # as NMEA gives at rest


def test_a_gps_fix_brings_its_solution_and_its_velocity(start, probe):
    gps_msgs = pytest.importorskip("gps_msgs.msg", reason="gps_msgs is not built: run make test")
    shared = {"inputs": "[doppler]", "doppler.kind": "gps_velocity", "doppler.topic": "gps/fix"}
    start("fusion_node", imu=False, **shared)
    odometry = probe.listen(Odometry, "odometry/filtered")
    publisher = probe.node.create_publisher(gps_msgs.GPSFix, "gps/fix", 10)
    fix = gps_msgs.GPSFix(latitude=47.4, longitude=8.5, err_horz=0.05)

    def publish():
        fix.header.stamp = Time(nanoseconds=time.time_ns()).to_msg()
        fix.latitude += 1e-9
        publisher.publish(fix)

    fix.status.status = 20
    probe.wait(lambda: probe.status("gps").get("solution") == "RTK float", meanwhile=publish)
    assert not probe.status("gps_velocity")  # the driver has left it empty
    assert probe.count("doppler", "dropped") == 0

    fix.status.status, fix.err_speed = 19, 0.1
    probe.wait(
        lambda: odometry and all(probe.count(name, "used") for name in ("gps_velocity", "doppler")),
        meanwhile=publish,
    )
    assert probe.status("gps")["solution"] == "RTK fixed"


def test_a_topic_with_no_publisher_is_not_subscribed_unless_most_robots_have_it(ros):
    node = node_with(**{"inputs": ["depth"], "depth.kind": "pressure"})
    topics = {subscription.topic_name for subscription in node.subscriptions} - {"/tf_static"}
    node.destroy_node()
    assert topics == {"/imu/data", "/gps/fix", "/gps/position", "/wheel/odom", "/set_pose"}


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"inputs": ["rear"]}, "set rear.kind"),
        ({"inputs": ["rear"], "rear.kind": "gps", "rear.topic": "rear fix"}, "a ROS topic name"),
        ({"inputs": ["rear"], "rear.kind": "gps", "rear.topc": "fix"}, "did you mean 'rear.topic'"),
    ],
)
def test_a_named_input_that_cannot_be_used_is_refused(probe, values, words):
    with pytest.raises(SettingError, match=words):
        node_with(**values)
    probe.wait(lambda: "fusion_node" not in probe.node.get_node_names())
