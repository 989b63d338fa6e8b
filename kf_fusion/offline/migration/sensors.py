"""Which of our inputs each of a filter's sensors is, going by its type, topic and what it fused."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from kf_fusion.offline.migration.nodes import Node
from kf_fusion.recordings.names import OF_GPS, OF_HEADING, OF_MAPPING, OF_WHEELS, words
from kf_fusion.recordings.parameters import is_true

_STATES = tuple("x y z roll pitch yaw vx vy vz vroll vpitch vyaw ax ay az".split())  # noqa: SIM905
_OF_LOCALISER = words("amcl", "uwb", "beacons?", "markers?", r"\w*tags?")


class Sensor(NamedTuple):
    key: str  # such as odom0
    topic: str
    fused: frozenset[str]

    @property
    def type(self) -> str:
        return self.key.rstrip("0123456789")

    @property
    def is_of_gps(self) -> bool:
        return bool(OF_GPS.search(self.topic))

    @property
    def is_of_mapping(self) -> bool:
        return bool(OF_MAPPING.search(self.topic))

    @property
    def is_of_two_antennas(self) -> bool:
        """A compass gives only yaw as well, but from magnetic north."""
        is_named = self.is_of_gps or OF_HEADING.search(self.topic)
        has_only_angles = "yaw" in self.fused and self.fused <= {"roll", "pitch", "yaw"}
        return bool(is_named) and has_only_angles and self.type in ("imu", "pose")


class Role(NamedTuple):
    fits: Callable[[Sensor], object]
    source: str = ""  # our input, which takes one topic
    reason: str = ""  # why there is none


# The first that fits a sensor is its role.
ROLES = (
    Role(lambda s: s.is_of_two_antennas, "heading"),
    Role(lambda s: s.type == "imu", "imu"),
    Role(
        lambda s: s.type in ("odom", "pose") and s.is_of_gps,
        reason="fixes go straight into the filter, from fix_topic",
    ),
    Role(lambda s: s.type == "twist" and s.is_of_gps, "gps_velocity"),
    Role(lambda s: s.type == "odom" and not s.is_of_mapping and _moves(s), "wheel"),
    Role(lambda s: s.type == "twist", reason="wheel speed must come as nav_msgs/Odometry"),
    Role(
        lambda s: _OF_LOCALISER.search(s.topic),
        reason="only the motion of another source's poses is fused, not its place in a map",
    ),
    Role(lambda _: True, "external"),
)


def sensors_of(node: Node) -> Iterator[Sensor]:
    for key, topic in node.values.items():
        if re.fullmatch(r"(imu|odom|pose|twist)\d+", key):
            flags = node.values.get(f"{key}_config")
            pairs = zip(_STATES, flags if isinstance(flags, list) else (), strict=False)
            yield Sensor(key, str(topic), frozenset(s for s, flag in pairs if is_true(flag)))


def role_of(sensor: Sensor) -> Role:
    return next(role for role in ROLES if role.fits(sensor))


def merit(sensor: Sensor) -> tuple[bool, int]:
    """Of several for one input, the highest is taken. A compass may come as an IMU, too."""
    return bool(OF_WHEELS.search(sensor.topic)), len(sensor.fused & {"vx", "vyaw", "ax"})


def _moves(sensor: Sensor) -> bool:
    is_named = OF_WHEELS.search(sensor.topic) or sensor.topic.rpartition("/")[2] == "odom"
    return bool(is_named or sensor.fused & {"vx", "vyaw"})
