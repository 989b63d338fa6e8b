"""What a user or Nav2 may ask of the node, under robot_localization's names and types."""

import math
from typing import Any

from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from std_srvs.srv import Empty

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.frames import Datum
from kf_fusion.fusion.health import Level, Notices
from kf_fusion.fusion.settings import SettingError
from kf_fusion.models.rotations import Vector, yaw_of
from kf_fusion.ros import transport
from kf_fusion.wire.messages import quaternion, vector

# These services have no way to fail, and a zero would send a robot to the origin.
_NO_ANSWER = (math.nan, math.nan, math.nan)


class Services:
    def __init__(self, node: Any, engine: Engine, notices: Notices) -> None:
        self._engine = engine
        self._notices = notices
        node.create_service(Empty, "reset", self._reset)
        node.create_subscription(PoseWithCovarianceStamped, "set_pose", self._set_pose, 1)
        missing = []
        for name, type_name, callback in (
            ("fromLL", "FromLL", self._from_ll),
            ("fromLLArray", "FromLLArray", self._from_ll_array),
            ("toLL", "ToLL", self._to_ll),
            ("datum", "SetDatum", self._set_datum),
        ):
            if service_type := transport.optional_type(f"robot_localization/srv/{type_name}"):
                node.create_service(service_type, name, callback)
            else:
                missing.append(name)
        if missing:
            notices.mention(
                "no_services",
                f"not offering {', '.join(missing)}: install robot_localization for their types",
            )

    def _reset(self, _: Any, response: Any) -> Any:
        self._engine.reset()
        return response

    def _set_pose(self, message: Any) -> None:
        frame = message.header.frame_id.lstrip("/")
        map_frame = self._engine.settings.map_frame.lstrip("/")
        if frame not in ("", map_frame):
            self._warn(f"set_pose in frame {frame!r} is ignored: give it in {map_frame!r}")
            return
        pose = message.pose.pose
        self._engine.set_pose(
            vector(pose.position), quaternion(pose.orientation), message.pose.covariance
        )

    def _from_ll(self, request: Any, response: Any) -> Any:
        (response.map_point,) = self._in_map([request.ll_point])
        return response

    def _from_ll_array(self, request: Any, response: Any) -> Any:
        response.map_points = self._in_map(request.ll_points)
        return response

    def _to_ll(self, request: Any, response: Any) -> Any:
        datum, point = self._datum("toLL"), response.ll_point
        answer = datum.to_geodetic(*vector(request.map_point)) if datum else _NO_ANSWER
        point.latitude, point.longitude, point.altitude = _finite(answer)
        return response

    def _set_datum(self, request: Any, response: Any) -> Any:
        place = request.geo_pose.position
        altitude = 0.0 if math.isnan(place.altitude) else place.altitude
        try:
            self._engine.set_datum(Datum(place.latitude, place.longitude, altitude))
        except SettingError as error:
            self._warn(f"the datum stays as it was, since {error}")
            return response
        self._notices.announce("datum", datum_text(self._engine.datum))
        if abs(yaw_of(quaternion(request.geo_pose.orientation))) > 1e-6:
            self._warn("the datum's heading is ignored: the map's axes are always east, north, up")
        return response

    def _in_map(self, places: Any) -> list[Any]:
        datum, points = self._datum("fromLL"), []
        for place in places:
            x, y, z = _NO_ANSWER
            if datum:
                altitude = datum.altitude if math.isnan(place.altitude) else place.altitude
                x, y, z = _finite(datum.to_map(place.latitude, place.longitude, altitude))
            points.append(Point(x=x, y=y, z=z))
        if datum and any(math.isnan(point.x) for point in points):
            self._warn("fromLL answers NaN for a point that is not on Earth: give WGS 84 degrees")
        return points

    def _datum(self, service: str) -> Datum | None:
        if self._engine.datum is None:
            self._warn(f"{service} answers NaN, having no datum yet: wait for a fix, or set datum")
        return self._engine.datum

    def _warn(self, text: str) -> None:
        self._notices.announce("request", text, Level.WARN)


def datum_text(datum: Datum | None) -> str:
    assert datum
    return (
        f"the map's origin is {datum.latitude:.9f}, {datum.longitude:.9f}, {datum.altitude:.3f} m"
    )


def _finite(answer: Vector) -> Vector:
    return answer if math.isfinite(sum(answer)) else _NO_ANSWER
