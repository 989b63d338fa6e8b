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
from kf_fusion.ros.odom import Odom, Pose, compose, flat, invert
from kf_fusion.ros.ports import Ports
from kf_fusion.ros.postdating import Postdating
from kf_fusion.ros.tf_rivals import Rivals
from kf_fusion.ros.utm_link import UtmLink
from kf_fusion.wire import cdr

_LISTEN_FIRST_S = 2.0  # for another node's odom, before auto gives the base a parent


class Tf:
    def __init__(self, ports: Ports, message_type: Any, engine: Engine, notices: Notices) -> None:
        settings = engine.settings
        self._ports, self._node, self._type = ports, ports.node, message_type
        self._engine, self._notices = engine, notices
        self._mode = settings.tf_mode
        self._map, self._odom, self._base = (
            frame.lstrip("/")
            for frame in (settings.map_frame, settings.odom_frame, settings.base_frame)
        )
        self._static = Frames(settings, Notices(None))
        # A frame has one parent, so our link must end at the top of the base's static chain.
        self._root, self._base_in_root = self._static.in_root(self._base)
        self._odometry = Odom()
        self._outbox: list[tuple[int, StaticTransform]] = []
        self._postdating = Postdating(settings.transform_tolerance)
        self._utm = UtmLink(settings, notices) if settings.utm else None
        self._rivals = Rivals(self._odom, transport.SENSOR.depth, notices)
        self._started_s = self._paired_s = monotonic()
        self._listener = None
        self._publisher = None
        if self._mode != "none" or self._utm:
            self._publisher = ports.publisher(message_type, "/tf", transport.OUTPUT)
        ports.subscription(message_type, "/tf_static", self._on_static, transport.STATIC_TF)

    def beat(self) -> None:
        """Listen to /tf only once somebody else speaks there, since we would hear ourselves."""
        may_listen = self._publisher is not None and self._listener is None
        if may_listen and self._node.count_publishers(self._node.resolve_topic_name("/tf")) > 1:
            self._listener = self._ports.subscription(
                self._type, "/tf", self._on_moving, transport.SENSOR
            )
        self._rivals.beat()

    def wants_local(self) -> bool:
        return self._mode == "both" and self._is_heard()

    def publish(self, in_map: Estimate | None, local: Estimate | None) -> None:
        if not self._is_heard():
            return
        if self._mode != "none":
            self._send_base(in_map, local)
        if self._utm and (newest := local or in_map):
            if in_map:
                self._utm.follow(in_map)
            self._outbox += self._utm.stamped(newest.stamp_ns)
        self._flush()

    def _is_heard(self) -> bool:
        return bool(self._publisher and self._publisher.get_subscription_count())

    def _send_base(self, in_map: Estimate | None, local: Estimate | None) -> None:
        if self._root == self._map:
            self._notices.warn(
                "tf_static_map",
                f"static transforms already tie {self._base} to {self._map}, so nothing goes on "
                "/tf: remove the link to the map, or set tf_mode: none",
            )
        elif self._mode == "both" and self._root != self._odom:
            self._send_both(in_map, local)
        elif in_map:
            self._send_in_map(in_map)

    def _send_both(self, in_map: Estimate | None, local: Estimate | None) -> None:
        if local:
            self._odometry.add(local.stamp_ns, (local.position, local.orientation))
        if in_map:
            self._odometry.locate(in_map)
        if local:
            self._send_correction(local.stamp_ns)
            self._send_motion(self._odom, local)

    def _send_in_map(self, estimate: Estimate) -> None:
        if self._root == self._odom or self._mode == "map_to_base":
            self._send_motion(self._map, estimate)
        elif self._mode == "map_to_odom":
            self._locate_their_odom(estimate)
            self._send_correction(estimate.stamp_ns)
        elif monotonic() - self._started_s >= _LISTEN_FIRST_S:
            self._notices.mention(
                "tf_map_to_base",
                f"no node publishes {self._odom} -> {self._root}, "
                f"so TF gets {self._map} -> {self._root}",
            )
            self._send_motion(self._map, estimate)

    def _send_motion(self, parent: str, base: Estimate) -> None:
        """A link that moves with the robot, and so is true only at its own stamp."""
        pose = base.position, base.orientation
        if self._root != self._base:
            pose = self._as_published(compose(pose, invert(self._base_in_root)))
        self._outbox.append((base.stamp_ns, StaticTransform(parent, self._root, *pose)))

    def _send_correction(self, now_ns: int) -> None:
        if odom_in_map := self._odometry.in_map:
            link = StaticTransform(self._map, self._odom, *odom_in_map)
            self._outbox += [(stamp_ns, link) for stamp_ns in self._postdating.stamps(now_ns)]

    def _flush(self) -> None:
        """One message for all the links costs half as much as one for each."""
        if self._outbox and self._publisher and self._ports.is_active:
            data = cdr.encode_stamped_transforms(self._outbox)
            for _, link in self._outbox:
                self._rivals.sent(link, data)
            self._publisher.publish(data)
        self._outbox.clear()

    def _as_published(self, pose: Pose) -> Pose:
        return flat(pose) if self._engine.settings.planar else pose

    def _locate_their_odom(self, estimate: Estimate) -> None:
        if self._odometry.locate(estimate):
            self._paired_s = monotonic()
            self._notices.clear("tf_no_odom")
        elif monotonic() - self._paired_s > _LISTEN_FIRST_S:
            self._notices.warn(
                "tf_no_odom",
                f"/tf has no {self._odom} -> {self._root} stamped near the IMU's time, so "
                f"{self._map} -> {self._odom} cannot be updated: check that node and its clock, "
                "or set tf_mode: both",
            )

    def _on_static(self, data: bytes) -> None:
        for _, link in transport.decode_transforms(data):
            self._engine.feed(link)
            self._static.add(link)
            self._rivals.hear_static(link.parent.lstrip("/"), link.child.lstrip("/"))
        root, self._base_in_root = self._static.in_root(self._base)
        if root != self._root:
            self._root = root
            self._rivals.withdraw()

    def _on_moving(self, data: bytes) -> None:
        concerns_us = self._odom.encode() in data or self._root.encode() in data
        if self._utm:
            concerns_us |= self._map.encode() in data
        if self._rivals.is_echo(data) or not concerns_us:
            return
        follows_odom = self._mode in ("auto", "map_to_odom")
        for stamp_ns, (parent, child, position, rotation) in transport.decode_transforms(data):
            frames = parent.lstrip("/"), child.lstrip("/")
            if not follows_odom or frames != (self._odom, self._root):
                self._rivals.hear(*frames)
            elif math.isfinite(sum(position)) and 0.5 < math.hypot(*rotation) < 2:
                self._on_their_odom(stamp_ns, (position, normalised(rotation)))

    def _on_their_odom(self, stamp_ns: int, root_in_odom: Pose) -> None:
        self._odometry.add(stamp_ns, self._as_published(compose(root_in_odom, self._base_in_root)))
        if self._mode == "auto":
            self._mode = "map_to_odom"
            self._rivals.withdraw()
            self._notices.mention(
                "tf_map_to_odom",
                f"another node publishes {self._odom} -> {self._root}, "
                f"so TF gets {self._map} -> {self._odom}",
            )
        # This keeps the link coming while our own sensors pause.
        self._send_correction(stamp_ns)
        if self._utm:
            self._outbox += self._utm.stamped(stamp_ns)
        self._flush()
