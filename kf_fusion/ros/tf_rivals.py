"""Noticing that another node gives a parent to a frame that we do. Needs no ROS."""

from collections import OrderedDict
from time import monotonic

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import StaticTransform
from kf_fusion.wire.utm import UTM_FRAME

_GONE_AFTER_S = 3.0


class Rivals:
    """`queue_depth` is how many of our own messages can be waiting to come back to us."""

    def __init__(self, odom_frame: str, queue_depth: int, notices: Notices) -> None:
        self._odom, self._depth, self._notices = odom_frame, queue_depth, notices
        self._ours: dict[str, str] = {}  # parent by child, as are the next
        self._static: dict[str, str] = {}
        self._unechoed: OrderedDict[int, None] = OrderedDict()
        self._heard_s = monotonic()

    def sent(self, link: StaticTransform, data: bytes) -> None:
        self._ours[link.child] = link.parent
        self._unechoed[hash(data)] = None
        if len(self._unechoed) > self._depth:
            self._unechoed.popitem(last=False)

    def withdraw(self) -> None:
        """The links sent so far are no longer ours."""
        self._ours.clear()

    def is_echo(self, data: bytes) -> bool:
        """Humble does not say who sent a message, so ours are known by their bytes, once each."""
        is_ours = hash(data) in self._unechoed
        self._unechoed.pop(hash(data), None)
        return is_ours

    def hear_static(self, parent: str, child: str) -> None:
        self._static[child] = parent

    def hear(self, parent: str, child: str) -> None:
        if child not in self._ours:
            return
        self._heard_s = monotonic()
        cure = (
            "if that is another robot, launch each in a namespace with namespaced_tf:=true, or "
            "give each its own odom_frame and base_frame; if it is AMCL, SLAM or a static "
            "publisher, turn off its TF or set tf_mode: none"
        )
        if self._ours[child] == UTM_FRAME:
            cure = "stop that one, or set utm: false"
        elif parent == self._odom:
            cure = f"if that is this robot's odometry, set tf_mode: map_to_odom; {cure}"
        self._notices.warn(
            "tf_rival",
            f"another node publishes {parent} -> {child} while this one publishes "
            f"{self._ours[child]} -> {child}, so TF jumps between them: {cure}",
        )

    def beat(self) -> None:
        for child in self._ours.keys() & self._static.keys():
            self.hear(self._static[child], child)
        if monotonic() - self._heard_s > _GONE_AFTER_S:
            self._notices.clear("tf_rival")
