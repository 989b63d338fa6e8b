"""TF by REP-105, on real /tf messages."""

import math
from itertools import pairwise

import numpy as np
import pytest

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from ros_probe import Drivers

from kf_fusion import Fix, Imu, Settings, StaticTransform
from kf_fusion.fusion.readings import SECOND
from kf_fusion.models.rotations import IDENTITY, from_yaw, wrap, yaw_of
from kf_fusion.ros import transport
from kf_fusion.ros.odom import compose, invert
from kf_fusion.sim import Scenario, simulate, truth_at
from kf_fusion.wire import cdr
from kf_fusion.wire.messages import quaternion, stamp_ns, static_transforms, vector

DRIVE = Scenario(duration=20, rest_time=2, gps_sigma=0.02, gps_vertical_sigma=0.04)
ORIGIN = list(DRIVE.origin)
AHEAD_NS = round(Settings().transform_tolerance * SECOND)


def links(messages, parent, child):
    """Poses by stamp."""
    return {
        stamp_ns(stamped): (link.translation, link.rotation)
        for message in messages
        for stamped, link in zip(message.transforms, static_transforms(message), strict=True)
        if (link.parent, link.child) == (parent, child)
    }


def corrections_in(messages):
    """map -> odom, by the time that it was true."""
    return {stamp - AHEAD_NS: pose for stamp, pose in links(messages, "map", "odom").items()}


def poses(odometry):
    return {
        stamp_ns(m): (vector(m.pose.pose.position), quaternion(m.pose.pose.orientation))
        for m in odometry
    }


def assert_same(a, b):
    assert math.dist(a[0], b[0]) < 1e-9
    assert abs(np.dot(a[1], b[1])) == pytest.approx(1, abs=1e-12)


def test_alone_it_publishes_map_to_base_with_the_mounting_from_tf(start, probe, tf2):
    heard = probe.listen(tf2.TFMessage, "/tf")
    odometry = probe.listen(transport.optional_type("nav_msgs/msg/Odometry"), "odometry/filtered")
    start("fusion_node", datum=ORIGIN, use_sim_time=True, output_rate=20)
    mounting = {"imu_rotation": [180, 0, 90], "antenna_position": [-1.5, 0.5, 1]}
    drive = {"duration": 30, "rest_time": 2, "gps_sigma": 0.02, "mounting_in_tf": True, **mounting}
    start("sim_node", publish_clock=True, real_time_factor=10, wait_for_subscribers=1, **drive)
    late_ns = DRIVE.start_ns + 29 * SECOND
    probe.wait(lambda: heard and stamp_ns(heard[-1].transforms[0]) > late_ns)
    stamp, pose = links(heard, "map", "base_link").popitem()
    probe.wait_for_stamp(odometry, stamp)

    assert_same(pose, poses(odometry)[stamp])
    truth = truth_at(Scenario(**drive), stamp)
    assert math.dist(pose[0][:2], truth.position[:2]) < 0.3
    assert abs(wrap(yaw_of(pose[1]) - truth.yaw)) < math.radians(5)


def test_it_defers_to_another_odom_through_base_footprint(start, probe, tf2):
    """Their odom is perfect but set down elsewhere: through our link it must give our pose."""
    odom_in_map = ((30.0, -20.0, 0.0), from_yaw(1.0))
    base_in_footprint = ((0.2, 0.0, 0.3), IDENTITY)
    static = probe.node.create_publisher(tf2.TFMessage, "/tf_static", transport.LATCHED)
    link = StaticTransform("base_footprint", "base_link", *base_in_footprint)
    static.publish(cdr.encode_transforms(0, [link]))
    moving = probe.node.create_publisher(tf2.TFMessage, "/tf", 100)

    def publish_odom(stamp):
        truth = truth_at(DRIVE, stamp)
        base = compose(invert(odom_in_map), (truth.position, truth.orientation))
        link = StaticTransform("odom", "base_footprint", *compose(base, invert(base_in_footprint)))
        moving.publish(cdr.encode_transforms(stamp, [link]))

    heard = probe.listen(tf2.TFMessage, "/tf")
    node = start("fusion_node", datum=ORIGIN)
    drivers = Drivers(probe)
    probe.wait(lambda: "map -> odom" in node.log, meanwhile=lambda: publish_odom(DRIVE.start_ns))
    for _, reading in simulate(DRIVE):
        if isinstance(reading, Imu) and (reading.stamp_ns - DRIVE.start_ns) % (SECOND // 10) == 0:
            publish_odom(reading.stamp_ns)  # at 10 Hz, so mostly older than the estimate
        drivers.send(reading)
    late_ns = reading.stamp_ns - SECOND // 2
    probe.wait(lambda: max(corrections_in(heard[-10:]), default=0) > late_ns)

    assert not links(heard, "map", "base_link")
    assert not links(heard, "map", "base_footprint")
    drivers.await_odometry(late_ns)
    misses, in_map = [], poses(drivers.odometry)
    corrections = corrections_in(heard)
    for stamp in sorted(corrections.keys() & in_map.keys())[-100:]:
        position = truth_at(DRIVE, stamp).position
        in_odom = compose(invert(odom_in_map), (position, IDENTITY))
        misses.append(math.dist(compose(corrections[stamp], in_odom)[0], in_map[stamp][0]))
    assert np.mean(misses) < 0.03  # pairing with the latest odom as it stands would give 0.25


def test_our_own_odom_does_not_jump_when_the_map_does(start, probe, tf2):
    heard = probe.listen(tf2.TFMessage, "/tf")
    start("fusion_node", tf_mode="both", recovery_time=1, output_rate=20)
    drivers = Drivers(probe)
    shift_ns = DRIVE.start_ns + 12 * SECOND
    drivers.play(
        (t, r if isinstance(r, Imu) or t < shift_ns else r._replace(latitude=r.latitude + 5e-4))
        for t, r in simulate(DRIVE)
    )
    in_map = poses(drivers.odometry)
    probe.wait(lambda: max(links(heard[-2:], "odom", "base_link"), default=0) >= max(in_map))
    corrections, in_odom = corrections_in(heard), links(heard, "odom", "base_link")

    def steps(track):
        return np.linalg.norm(np.diff([pose[0] for pose in track.values()], axis=0), axis=1)

    assert steps(in_map).max() > 40
    assert steps(in_odom).max() < 0.4  # 5 m/s at 20 Hz is 0.25
    assert steps(in_odom).sum() > 60
    assert np.abs(np.diff(np.unwrap([yaw_of(pose[1]) for pose in in_odom.values()]))).max() < 0.1
    for stamp in in_map.keys() & in_odom.keys():
        assert_same(compose(corrections[stamp], in_odom[stamp]), in_map[stamp])


def test_a_robot_boots_in_a_shed_and_drives_out(start, probe, tf2):
    wheels = {"wheel_rate": 25, "wheel_yaw_rate": True, "imu_rate": 50, "imu_orientation": "absent"}
    drive = DRIVE.changed({"no_fix_time": 8, "start_heading": 120, "speed": 3, **wheels})
    heard, local = probe.listen(tf2.TFMessage, "/tf"), probe.listen(Odometry, "odometry/local")
    start(
        "fusion_node", tf_mode="both", vehicle="wheeled", planar=True, output_rate=10, datum=ORIGIN
    )
    drivers = Drivers(probe, with_wheels=True)
    for _, reading in simulate(drive):
        drivers.send(reading)
        if isinstance(reading, Fix) and reading.stamp_ns >= drive.start_ns + SECOND:
            probe.wait_for_stamp(local, reading.stamp_ns - SECOND // 2)
    in_map = poses(drivers.odometry)
    probe.wait(lambda: max(links(heard[-2:], "odom", "base_link"), default=0) >= max(in_map))
    corrections, in_odom = corrections_in(heard), links(heard, "odom", "base_link")

    assert min(in_odom) < drive.start_ns + SECOND
    assert min(links(heard, "map", "odom")) >= drive.start_ns + 8 * SECOND - AHEAD_NS
    for before, after in pairwise(in_odom):
        ours = compose(invert(in_odom[before]), in_odom[after])
        first, second = (truth_at(drive, stamp)[:3:2] for stamp in (before, after))
        true = compose(invert(first), second)
        assert math.dist(ours[0], true[0]) < 0.05
        assert abs(yaw_of(ours[1]) - yaw_of(true[1])) < math.radians(0.5)
    last = max(in_map)
    assert_same(compose(corrections[last], in_odom[last]), in_map[last])
    assert math.dist(in_map[last][0], truth_at(drive, last).position) < 0.2
    assert_same(poses(local)[min(poses(local))], in_odom[min(poses(local))])
    assert (local[-1].header.frame_id, local[-1].child_frame_id) == ("odom", "base_link")
    assert {pose[0][2] for pose in (*in_odom.values(), *corrections.values())} == {0}


def test_a_rival_for_one_of_our_links_is_named(start, probe, tf2):
    def is_named(topic, parent, child, advice):
        link = StaticTransform(parent, child, (1.0, 0.0, 0.0), IDENTITY)
        probe.wait(
            lambda: (
                f"another node publishes {parent} -> {child}" in probe.status("filter")["message"]
            ),
            meanwhile=lambda: theirs[topic].publish(cdr.encode_transforms(1, [link])),
        )
        return advice in probe.status("filter")["message"]

    theirs = {
        topic: probe.node.create_publisher(tf2.TFMessage, topic, transport.LATCHED)
        for topic in ("/tf", "/tf_static")
    }
    heard = probe.listen(tf2.TFMessage, "/tf")
    node = start("fusion_node", tf_mode="both", utm=True)
    drivers, arrivals = Drivers(probe), simulate(DRIVE)
    probe.wait(
        lambda: len(corrections_in(heard)) > 10, meanwhile=lambda: drivers.play_some(arrivals)
    )
    assert "jumps between" not in node.log

    assert is_named("/tf", "odom", "base_link", "tf_mode: map_to_odom")
    assert is_named("/tf", "map", "base_link", "namespaced_tf:=true")
    assert is_named("/tf", "earth", "map", "utm: false")
    assert is_named("/tf_static", "map", "odom", "tf_mode: none")
    assert node.log.count("jumps between") == 1
