"""The estimates and the datum on their topics. A topic that nobody hears costs nothing."""

from dataclasses import astuple

from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.frames import Datum
from kf_fusion.fusion.readings import Fix
from kf_fusion.fusion.settings import Settings
from kf_fusion.ros import parameters, transport
from kf_fusion.ros.ports import Ports
from kf_fusion.wire import cdr


class Outputs:
    def __init__(self, ports: Ports, settings: Settings) -> None:
        self._node = ports.node
        self._map, self._base = settings.map_frame.lstrip("/"), settings.base_frame.lstrip("/")
        self._odometry = ports.publisher(Odometry, "odometry/filtered", transport.OUTPUT)
        self._odom = settings.odom_frame.lstrip("/")
        self._local = ports.publisher(Odometry, "odometry/local", transport.OUTPUT)
        self._fix = ports.publisher(NavSatFix, "gps/filtered", transport.OUTPUT)
        self._datum = ports.publisher(NavSatFix, "gps/datum", transport.LATCHED)
        self._origin = ports.publisher(PoseStamped, "local_xy_origin", transport.LATCHED)
        self._latched: Datum | None = None

    def wants_local(self) -> bool:
        return bool(self._local.get_subscription_count())

    def publish(self, in_map: Estimate | None, local: Estimate | None) -> None:
        if in_map:
            self._publish_in_map(in_map)
        if local and self.wants_local():
            self._local.publish(cdr.encode_odometry(local, self._odom, self._base))

    def _publish_in_map(self, estimate: Estimate) -> None:
        if self._odometry.get_subscription_count():
            self._odometry.publish(cdr.encode_odometry(estimate, self._map, self._base))
        if self._fix.get_subscription_count() and (geodetic := estimate.geodetic()):
            covariance = estimate.covariance[:3, :3].ravel().tolist()
            fix = Fix(estimate.stamp_ns, *geodetic, covariance, frame_id=self._base)
            self._fix.publish(cdr.encode_fix(fix))

    def latch(self, datum: Datum | None) -> None:
        if not datum or datum == self._latched:
            return
        self._latched = datum
        now = self._node.get_clock().now()
        latitude, longitude, altitude = place = tuple(map(float, astuple(datum)))
        # So that a dump of the parameters gives this map again.
        parameters.show_list(self._node, "datum", place)
        fix = Fix(now.nanoseconds, latitude, longitude, altitude, frame_id=self._map)
        self._datum.publish(cdr.encode_fix(fix))
        for_mapviz = PoseStamped()
        for_mapviz.header.stamp, for_mapviz.header.frame_id = now.to_msg(), self._map
        for_mapviz.pose.position = Point(x=longitude, y=latitude, z=altitude)
        self._origin.publish(for_mapviz)
