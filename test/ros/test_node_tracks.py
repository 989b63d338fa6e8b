"""The real executables over real DDS: what goes in, and the track that comes out."""

import csv
import math
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Odometry
from rclpy.time import Time
from ros_probe import BEST_EFFORT, RELIABLE, Drivers
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import NavSatFix

from kf_fusion import Engine, Settings
from kf_fusion.fusion.readings import SECOND
from kf_fusion.ros import transport
from kf_fusion.sim import Scenario, simulate, truth_at
from kf_fusion.wire import cdr
from kf_fusion.wire.messages import stamp_ns, vector
from scripts.loopback import executable

CONFIG = Path(__file__).parents[2] / "config"
ORIGIN = list(Scenario().origin)
QUICKLY = {"publish_clock": True, "real_time_factor": 10}


def rms_error(scenario, stamped_positions):
    misses = [math.dist(p[:2], truth_at(scenario, t).position[:2]) for t, p in stamped_positions]
    return math.sqrt(np.mean(np.square(misses)))


def track(odometry):
    return [(stamp_ns(message), vector(message.pose.pose.position)) for message in odometry]


def fix_track(scenario, fixes):
    to_map = scenario.datum.to_map
    return [(stamp_ns(fix), to_map(fix.latitude, fix.longitude, fix.altitude)) for fix in fixes]


def test_the_fused_track_beats_gps(start, probe):
    drive = {"duration": 40, "rest_time": 2, "gps_latency": 0.1}
    scenario, fixes, filters = Scenario(**drive), probe.listen(NavSatFix, "gps/fix"), []
    for preset in ("nav_2d", "ground_vehicle"):
        odometry = probe.listen(Odometry, f"{preset}/odometry/filtered")
        filtered = probe.listen(NavSatFix, f"{preset}/gps/filtered")
        rules = (f"__ns:=/{preset}", "imu/data:=/imu/data", "gps/fix:=/gps/fix")
        arguments = [word for rule in rules for word in ("-r", rule)]
        arguments += ["--params-file", CONFIG / f"{preset}.yaml"]
        settings = {"use_sim_time": True, "datum": ORIGIN, "output_rate": 10, "tf_mode": "none"}
        filters.append((start("fusion_node", *arguments, **settings), odometry, filtered))
    sim = start("sim_node", **drive, **QUICKLY, wait_for_subscribers=3)
    probe.wait_for_stamp(fixes, scenario.start_ns + 39 * SECOND)
    gps_error = rms_error(scenario, fix_track(scenario, fixes))

    for node, odometry, filtered in filters:
        for heard in (odometry, filtered):
            probe.wait_for_stamp(heard, scenario.start_ns + 39 * SECOND)
        assert rms_error(scenario, track(odometry)) < 0.7 * gps_error
        assert rms_error(scenario, fix_track(scenario, filtered)) < 0.7 * gps_error
        assert np.diff([stamp_ns(message) for message in odometry]).min() > 0
        last = odometry[-1]
        assert (last.header.frame_id, last.child_frame_id) == ("map", "base_link")
        forward = truth_at(scenario, stamp_ns(last)).body_velocity
        assert vector(last.twist.twist.linear) == pytest.approx(forward, abs=0.7)
        assert np.linalg.eigvalsh(last.pose.covariance.reshape(6, 6)).min() > 0
        assert node.stop() == 0
    assert sim.child.wait(60) == 0


@pytest.mark.parametrize(
    ("qos", "without"),
    [(RELIABLE, ()), (BEST_EFFORT, ("rclpy.experimental", "tf2_msgs", "robot_localization"))],
    ids=["reliable", "best_effort_on_a_bare_ros"],
)
def test_the_node_publishes_what_the_engine_gives(start, probe, qos, without):
    arrivals = list(simulate(Scenario(duration=15, rest_time=2, gps_latency=0.205)))
    node = start("fusion_node", without=without, output_rate=20)
    drivers = Drivers(probe, qos)
    drivers.play(arrivals)

    engine = Engine(Settings(output_rate=20))
    expected = [estimate for _, reading in arrivals if (estimate := engine.feed(reading))]
    drivers.await_odometry(expected[-1].stamp_ns)
    stamps, positions = zip(*track(drivers.odometry), strict=True)
    assert list(stamps) == [estimate.stamp_ns for estimate in expected]
    misses = [
        math.dist(a, b.position) for a, b in zip(positions[::-1], expected[::-1], strict=False)
    ]
    assert max(misses) < 1e-9
    assert node.log.count("tf2_msgs is not installed") == 1 or not without
    assert "executor" not in node.log


@pytest.mark.parametrize("without", [(), ("rclpy.experimental",)], ids=["events", "default"])
def test_it_also_runs_on_an_executor_of_rclpy(start, probe, monkeypatch, without):
    monkeypatch.setenv("KF_FUSION_USE_EXECUTOR", "1")
    node = start("fusion_node", without=without, datum=ORIGIN)
    drivers, scenario = Drivers(probe), Scenario(duration=3)
    drivers.play(simulate(scenario))
    assert rms_error(scenario, track(drivers.odometry)) < 2 * scenario.gps_sigma
    assert "running on rclpy's executor" in node.log
    assert node.stop() == 0


def test_a_real_bag_over_dds_gives_the_track_of_replay(start, probe, shared_data, tmp_path):
    pytest.importorskip("rosbags")
    bag, out = shared_data / "bags" / "ros2_erp42_rtk", tmp_path / "replay.csv"
    subprocess.run([executable("kf_fusion"), "replay", bag, "--out", out], check=True)
    with out.open() as file:
        rows = np.array([[float(row[key]) for key in "txyz"] for row in csv.DictReader(file)])
    with closing(
        sqlite3.connect(f"{next(bag.glob('*.db3')).as_uri()}?immutable=1", uri=True)
    ) as db:
        recorded = db.execute(
            "SELECT timestamp, type, data FROM messages JOIN topics ON topics.id = topic_id "
            "WHERE name IN ('/imu/data', '/fix') ORDER BY timestamp"
        ).fetchall()

    node = start("fusion_node", use_sim_time=True)
    clock = probe.node.create_publisher(Clock, "/clock", 10)
    drivers = Drivers(probe)
    for arrival_ns, type_name, data in recorded:
        clock.publish(Clock(clock=Time(nanoseconds=arrival_ns).to_msg()))
        drivers.send(
            cdr.decoder("imu" if type_name.endswith("Imu") else "gps", type_name)(data), data
        )
    drivers.await_odometry(round((rows[-1, 0] - 1e-3) * SECOND))

    live = np.array([(t / SECOND, *position) for t, position in track(drivers.odometry)])
    assert live.shape == rows.shape
    assert np.abs(live - rows).max() < 1e-3
    assert "orientation" in node.log
    assert "shed" not in node.log


def test_two_namespaced_robots_do_not_cross(start, probe):
    robots = {"a": Scenario(trajectory="circle"), "b": Scenario(trajectory="straight")}
    heard = {}
    for name, scenario in robots.items():
        heard[name] = probe.listen(Odometry, f"/{name}/odometry/filtered")
        where = ("-r", f"__ns:=/{name}")
        renamed = ("-r", "__node:=localiser", "--params-file", CONFIG / "nav_3d.yaml")
        start(
            "fusion_node",
            *where,
            *renamed,
            datum=ORIGIN,
            base_frame=f"{name}/base_link",
            output_rate=10,
        )
        pace = QUICKLY | {"wait_for_subscribers": 1}
        start("sim_node", *where, trajectory=scenario.trajectory, duration=25, **pace)

    for name, scenario in robots.items():
        probe.wait_for_stamp(heard[name], scenario.start_ns + 24 * SECOND)
        assert rms_error(scenario, track(heard[name])) < math.sqrt(2) * scenario.gps_sigma
        assert heard[name][-1].child_frame_id == f"{name}/base_link"
        status = probe.wait(lambda name=name: probe.status("filter", f"{name}/localiser"))
        assert status["model"].startswith("nav_3d")


def test_a_robot_with_no_receiver_gets_local_odometry_and_no_warning(start, probe):
    drive = {"rest_time": 0, "gps_rate": 0, "wheel_rate": 20, "wheel_yaw_rate": True}
    local, truth = (probe.listen(Odometry, topic) for topic in ("odometry/local", "ground_truth"))
    node = start("fusion_node", gps=False, vehicle="wheeled", use_sim_time=True)
    start("sim_node", **drive, publish_clock=True, real_time_factor=2, wait_for_subscribers=1)
    # Long enough for a silent topic to be missed.
    probe.wait(lambda: truth and local and stamp_ns(local[-1]) - stamp_ns(local[0]) > 4 * SECOND)
    probe.wait_for_reports(1)
    assert probe.status("filter")["message"] == "OK"
    assert "WARN" not in node.log
    # The simulator drives the clock, and publishes the truth.
    assert abs(float(probe.status("imu")["latency"].split()[0])) < 1
    assert rms_error(Scenario(**drive), track(truth)) < 1e-9


def test_positions_in_metres_need_no_imu_and_no_stamps(start, probe):
    node = start("fusion_node", model="constant_velocity")
    odometry = probe.listen(Odometry, "odometry/filtered")
    datums = probe.listen(NavSatFix, "gps/datum", transport.LATCHED)
    publisher = probe.node.create_publisher(PointStamped, "gps/position", 10)
    message = PointStamped()
    message.point.x, message.point.y = 3.0, -4.0
    probe.wait(lambda: len(odometry) > 10, meanwhile=lambda: publisher.publish(message))

    assert vector(odometry[-1].pose.pose.position)[:2] == pytest.approx((3, -4))
    assert node.log.count("zero stamps") == 1
    assert not datums
