"""What a user or Nav2 may ask of the node, under robot_localization's names and types."""

import math
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from std_srvs.srv import Empty

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.frames import Datum
from kf_fusion.fusion.health import Level, Notices
from kf_fusion.fusion.settings import SettingError
from kf_fusion.models.rotations import Vector, yaw_of
from kf_fusion.ros import transport
from kf_fusion.ros.ports import Ports
from kf_fusion.wire.inputs import POSE_WITH_COVARIANCE
from kf_fusion.wire.messages import quaternion, vector

# These services have no way to fail. A zero would send a robot to the origin, and Nav2 would index
# its costmap with a NaN. This is off the Earth, below any costmap's origin, and overflows no index.
_NOWHERE = (-1e7, -1e7, 0.0)
_NO_PLACE = (math.nan, math.nan, math.nan)
_NO_DATUM = "having no datum yet: wait for a fix, or set datum"


class Services:
    """`on_forgetting` is called when a request has made what was known before it wrong."""

    def __init__(
        self, ports: Ports, engine: Engine, notices: Notices, on_forgetting: Callable[[], None]
    ) -> None:
        self._engine, self._notices, self._on_forgetting = engine, notices, on_forgetting
        ports.service(Empty, "reset", self._reset)
        ports.subscription(PoseWithCovarianceStamped, "set_pose", self._set_pose, 1)
        missing = []
        for name, type_name, callback in (
            ("fromLL", "FromLL", self._from_ll),
            ("fromLLArray", "FromLLArray", self._from_ll_array),
            ("toLL", "ToLL", self._to_ll),
            ("datum", "SetDatum", self._set_datum),
        ):
            if service_type := transport.optional_type(f"robot_localization/srv/{type_name}"):
                ports.service(service_type, name, callback)
            else:
                missing.append(name)
        if missing:
            notices.mention(
                "no_services",
                f"not offering {', '.join(missing)}: their types come with "
                "sudo apt install ros-$ROS_DISTRO-robot-localization",
            )

    def _reset(self, _: Any, response: Any) -> Any:
        self._engine.reset()
        self._on_forgetting()
        return response

    def _set_pose(self, data: bytes) -> None:
        if (message := transport.deserialised(data, POSE_WITH_COVARIANCE)) is None:
            self._warn("set_pose is ignored: the message cannot be read")
            return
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
        datum, point = self._engine.datum, response.ll_point
        if datum is None:
            self._refuse(f"toLL answers NaN, {_NO_DATUM}")
        answer = datum.to_geodetic(*vector(request.map_point)) if datum else _NO_PLACE
        is_finite = math.isfinite(sum(answer))
        point.latitude, point.longitude, point.altitude = answer if is_finite else _NO_PLACE
        return response

    def _set_datum(self, request: Any, response: Any) -> Any:
        place = request.geo_pose.position
        altitude = 0.0 if math.isnan(place.altitude) else place.altitude
        try:
            self._engine.set_datum(Datum(place.latitude, place.longitude, altitude))
        except SettingError as error:
            self._warn(f"the datum stays as it was, since {error}")
            return response
        self._on_forgetting()
        self._notices.announce("datum", datum_text(self._engine.datum))
        if abs(yaw_of(quaternion(request.geo_pose.orientation))) > 1e-6:
            self._warn("the datum's heading is ignored: the map's axes are always east, north, up")
        return response

    def _in_map(self, places: Any) -> list[Any]:
        datum = self._engine.datum
        answers = [self._to_map(datum, place) if datum else _NOWHERE for place in places]
        if _NOWHERE in answers:
            why = "for a place that is not on Earth: give WGS 84 degrees" if datum else _NO_DATUM
            self._refuse(f"fromLL answers a point that is outside every map, {why}")
        return [Point(x=x, y=y, z=z) for x, y, z in answers]

    def _to_map(self, datum: Datum, place: Any) -> Vector:
        altitude = datum.altitude if math.isnan(place.altitude) else place.altitude
        x, y, z = datum.to_map(place.latitude, place.longitude, altitude)
        if not math.isfinite(x + y + z):
            return _NOWHERE
        return x, y, 0.0 if self._engine.settings.planar else z

    def _refuse(self, text: str) -> None:
        self._notices.announce("request", text, Level.ERROR)

    def _warn(self, text: str) -> None:
        self._notices.announce("request", text, Level.WARN)


def datum_text(datum: Datum | None) -> str:
    assert datum
    return (
        f"the map's origin is {datum.latitude:.9f}, {datum.longitude:.9f}, {datum.altitude:.3f} m"
    )
