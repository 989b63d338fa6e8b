"""reset, set_pose, the latched datum, and robot_localization's services."""

import math
import re

import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import Point, PoseStamped, PoseWithCovarianceStamped
from ros_probe import Drivers
from sensor_msgs.msg import NavSatFix
from std_srvs.srv import Empty

from kf_fusion import Imu
from kf_fusion.fusion.readings import SECOND
from kf_fusion.recordings.state import read_state
from kf_fusion.ros import transport
from kf_fusion.sim import Scenario, simulate
from kf_fusion.wire.messages import vector


def test_latitude_and_longitude_before_and_after_a_datum(start, probe, rl, tmp_path):
    from geographic_msgs.msg import GeoPoint, GeoPose

    def set_datum(latitude):
        place = GeoPoint(latitude=latitude, longitude=179.99, altitude=0.0)
        probe.call(rl.SetDatum, "datum", geo_pose=GeoPose(position=place))

    state = tmp_path / "state.json"
    node = start("fusion_node", state_file=state)
    east = GeoPoint(latitude=0.0, longitude=-179.92, altitude=0.0)
    set_datum(95.0)
    nowhere = probe.call(rl.FromLL, "fromLL", ll_point=east).map_point
    assert vector(nowhere) == (-1e7, -1e7, 0)
    assert math.isnan(probe.call(rl.ToLL, "toLL", map_point=Point()).ll_point.latitude)
    assert re.search(r"ERROR.*fromLL.*no datum yet", node.log)
    assert "latitude within" in node.log

    set_datum(0.0)
    point = probe.call(rl.FromLL, "fromLL", ll_point=east).map_point
    along_the_equator = 6378137 * math.sin(math.radians(0.09))
    assert (point.x, point.y) == pytest.approx((along_the_equator, 0), abs=1e-3)
    back = probe.call(rl.ToLL, "toLL", map_point=point).ll_point
    assert (back.latitude, back.longitude) == pytest.approx((0, -179.92), abs=1e-9)
    latched = probe.listen(NavSatFix, "gps/datum", transport.LATCHED)
    assert probe.wait(lambda: latched)[-1].longitude == 179.99
    for_mapviz = probe.listen(PoseStamped, "/local_xy_origin", transport.LATCHED)
    origin = probe.wait(lambda: for_mapviz)[-1]
    assert (origin.header.frame_id, vector(origin.pose.position)) == ("map", (179.99, 0, 0))

    probe.wait(lambda: state.exists() and read_state(state)["datum"] == [0, 179.99, 0])

    if hasattr(rl, "FromLLArray"):  # older releases lack it
        places = [east, GeoPoint(latitude=100.0)]
        good, bad = probe.call(rl.FromLLArray, "fromLLArray", ll_points=places).map_points
        assert good == point
        assert bad == nowhere


def test_planar_goals_are_on_the_ground_and_fixes_keep_their_height(start, probe, rl):
    from geographic_msgs.msg import GeoPoint

    latitude, longitude, altitude = Scenario().origin
    start("fusion_node", planar=True, datum=[latitude, longitude, altitude - 100])
    fixes = probe.listen(NavSatFix, "gps/filtered")
    drivers = Drivers(probe)
    drivers.play(simulate(Scenario(duration=3)))
    goal = GeoPoint(latitude=latitude + 1e-3, longitude=longitude, altitude=altitude)
    point = probe.call(rl.FromLL, "fromLL", ll_point=goal).map_point
    assert (point.y, point.z) == (pytest.approx(111.2, abs=0.1), 0)
    assert probe.wait(lambda: fixes)[-1].altitude == pytest.approx(altitude, abs=5)
    assert drivers.odometry[-1].pose.pose.position.z == 0


def test_set_pose_moves_the_track_and_reset_returns_it_to_the_fixes(start, probe):
    scenario = Scenario(duration=9, gps_sigma=0.1)
    arrivals = list(simulate(scenario))

    def during(start_s, end_s):
        return [a for a in arrivals if start_s <= (a[0] - scenario.start_ns) / SECOND < end_s]

    def place():
        return vector(drivers.odometry[-1].pose.pose.position)[:2]

    node = start("fusion_node")
    drivers = Drivers(probe)
    drivers.play(during(0, 4))
    latched = probe.listen(NavSatFix, "gps/datum", transport.LATCHED)
    assert probe.wait(lambda: latched)[0].latitude == pytest.approx(scenario.origin[0], abs=1e-5)

    publisher = probe.node.create_publisher(PoseWithCovarianceStamped, "set_pose", 1)
    pose = PoseWithCovarianceStamped()
    pose.header.frame_id, pose.pose.pose.position.x = "odom", 100.0
    probe.wait(lambda: "give it in 'map'" in node.log, meanwhile=lambda: publisher.publish(pose))
    pose.header.frame_id = "map"
    publisher.publish(pose)
    probe.wait(lambda: probe.count("filter", "resets") == 1)
    drivers.play(a for a in during(4, 5) if isinstance(a[1], Imu))
    assert place() == pytest.approx((100, 0), abs=2)

    probe.call(Empty, "reset")
    drivers.play(during(5, 7))
    assert place() == pytest.approx((0, 0), abs=0.5)
    probe.wait(lambda: probe.count("filter", "resets") == 2)
