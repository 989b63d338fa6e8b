"""TF by REP-105: reading the mounting and another node's odom, and broadcasting our links."""

import math
from time import monotonic
from typing import Any

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.frames import Frames
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import StaticTransform
from kf_fusion.models.rotations import normalised
from kf_fusion.ros import transport
from kf_fusion.ros.odom import OwnOdom, Pose, TheirOdom, compose, invert
from kf_fusion.wire import cdr

_LISTEN_FIRST_S = 2.0  # for another node's odom, before auto gives the base a parent


class Tf:
    def __init__(self, node: Any, message_type: Any, engine: Engine, notices: Notices) -> None:
        settings = engine.settings
        self._node, self._type, self._engine, self._notices = node, message_type, engine, notices
        self._mode = settings.tf_mode
        self._map, self._odom, self._base = (
            frame.lstrip("/")
            for frame in (settings.map_frame, settings.odom_frame, settings.base_frame)
        )
        self._static = Frames(settings, Notices(None))
        # A frame has one parent, so our link must end at the top of the base's static chain.
        self._root, self._base_in_root = self._static.in_root(self._base)
        self._theirs, self._own = TheirOdom(), OwnOdom()
        self._odom_in_map: Pose | None = None
        self._started_s = self._paired_s = monotonic()
        self._listener = None
        self._publisher = None
        if self._mode != "none":
            self._publisher = node.create_publisher(message_type, "/tf", transport.OUTPUT)
        node.create_subscription(
            message_type, "/tf_static", self._on_static, transport.STATIC_TF, raw=True
        )

    def beat(self) -> None:
        """Listen to /tf only once somebody else speaks there, since we would hear ourselves."""
        wants_odom = self._mode in ("auto", "map_to_odom") and self._listener is None
        if wants_odom and self._node.count_publishers(self._node.resolve_topic_name("/tf")) > 1:
            self._listener = self._node.create_subscription(
                self._type, "/tf", self._on_moving, transport.SENSOR, raw=True
            )

    def publish(self, estimate: Estimate) -> None:
        if self._publisher is None:
            return
        # Our own odom must be kept up whether or not anyone is listening.
        in_odom = self._own.advance(estimate) if self._mode == "both" else None
        if self._publisher.get_subscription_count() and (links := self._links(estimate, in_odom)):
            self._publisher.publish(cdr.encode_transforms(estimate.stamp_ns, links))

    def _links(self, estimate: Estimate, in_odom: Pose | None) -> list[StaticTransform]:
        in_map = (estimate.position, estimate.orientation)
        if self._root == self._map:
            self._notices.warn(
                "tf_static_map",
                f"static transforms already tie {self._base} to {self._map}, so nothing goes on "
                "/tf: remove the link to the map, or set tf_mode: none",
            )
            return []
        if self._root == self._odom:
            return [self._link_to_root(self._map, in_map)]
        if in_odom:
            correction = StaticTransform(self._map, self._odom, *compose(in_map, invert(in_odom)))
            return [correction, self._link_to_root(self._odom, in_odom)]
        if self._mode == "map_to_odom":
            return self._correction(estimate)
        if self._mode == "auto":
            if monotonic() - self._started_s < _LISTEN_FIRST_S:
                return []
            self._notices.mention(
                "tf_map_to_base",
                f"no node publishes {self._odom} -> {self._root}, "
                f"so TF gets {self._map} -> {self._root}",
            )
        return [self._link_to_root(self._map, in_map)]

    def _link_to_root(self, parent: str, base_in_parent: Pose) -> StaticTransform:
        pose = compose(base_in_parent, invert(self._base_in_root))
        return StaticTransform(parent, self._root, *pose)

    def _correction(self, estimate: Estimate) -> list[StaticTransform]:
        if pose := self._theirs.in_map(estimate):
            self._odom_in_map, self._paired_s = pose, monotonic()
            self._notices.clear("tf_no_odom")
        elif monotonic() - self._paired_s > _LISTEN_FIRST_S:
            self._notices.warn(
                "tf_no_odom",
                f"/tf has no {self._odom} -> {self._root} stamped near the IMU's time, so "
                f"{self._map} -> {self._odom} cannot be updated: check that node and its clock, "
                "or set tf_mode: both",
            )
        if self._odom_in_map is None:
            return []
        return [StaticTransform(self._map, self._odom, *self._odom_in_map)]

    def _on_static(self, data: bytes) -> None:
        for _, link in transport.decode_transforms(data):
            self._engine.feed(link)
            self._static.add(link)
        self._root, self._base_in_root = self._static.in_root(self._base)

    def _on_moving(self, data: bytes) -> None:
        if self._odom.encode() not in data:
            return
        for stamp_ns, (parent, child, position, rotation) in transport.decode_transforms(data):
            is_sane = math.isfinite(sum(position)) and 0.5 < math.hypot(*rotation) < 2
            if is_sane and (parent.lstrip("/"), child.lstrip("/")) == (self._odom, self._root):
                pose = (position, normalised(rotation))
                self._theirs.add(stamp_ns, compose(pose, self._base_in_root))
                if self._mode == "auto":
                    self._mode = "map_to_odom"
                    self._notices.mention(
                        "tf_map_to_odom",
                        f"another node publishes {self._odom} -> {self._root}, "
                        f"so TF gets {self._map} -> {self._odom}",
                    )
