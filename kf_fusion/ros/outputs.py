"""The estimate and the datum on their topics. A topic that nobody hears costs nothing."""

from typing import Any

from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.frames import Datum
from kf_fusion.fusion.readings import Fix
from kf_fusion.fusion.settings import Settings
from kf_fusion.ros import transport
from kf_fusion.wire import cdr


class Outputs:
    def __init__(self, node: Any, settings: Settings) -> None:
        self._clock = node.get_clock()
        self._map, self._base = settings.map_frame.lstrip("/"), settings.base_frame.lstrip("/")
        self._odometry = node.create_publisher(Odometry, "odometry/filtered", transport.OUTPUT)
        self._fix = node.create_publisher(NavSatFix, "gps/filtered", transport.OUTPUT)
        self._datum = node.create_publisher(NavSatFix, "gps/datum", transport.LATCHED)
        self._latched: Datum | None = None

    def publish(self, estimate: Estimate) -> None:
        if self._odometry.get_subscription_count():
            self._odometry.publish(cdr.encode_odometry(estimate, self._map, self._base))
        if self._fix.get_subscription_count() and (geodetic := estimate.geodetic()):
            covariance = estimate.covariance[:3, :3].ravel().tolist()
            fix = Fix(estimate.stamp_ns, *geodetic, covariance, frame_id=self._base)
            self._fix.publish(cdr.encode_fix(fix))

    def latch(self, datum: Datum | None) -> None:
        if datum and datum != self._latched:
            self._latched = datum
            place = (datum.latitude, datum.longitude, datum.altitude)
            fix = Fix(self._clock.now().nanoseconds, *place, frame_id=self._map)
            self._datum.publish(cdr.encode_fix(fix))
