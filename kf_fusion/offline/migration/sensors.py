"""Which of our inputs each of a filter's sensors is, going by its type, topic and what it fused."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, count
from typing import NamedTuple

from kf_fusion.fusion.settings.named import MAX_INPUTS
from kf_fusion.offline.migration.account import Entry, OurInput, Translation
from kf_fusion.offline.migration.nodes import SENSOR_KEY, Node
from kf_fusion.recordings.names import OF_A_MAP, OF_GPS, OF_HEADING, OF_MAPPING, OF_WHEELS, words
from kf_fusion.recordings.parameters import as_boolean
from kf_fusion.wire.inputs import USUAL, launch_argument

ROS_NAME = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)

_STATES = tuple("x y z roll pitch yaw vx vy vz vroll vpitch vyaw ax ay az".split())  # noqa: SIM905
_OF_IMU = words("imu")
_OF_A_COMMAND = words("cmd", "command", "setpoint", "target")


class Sensor(NamedTuple):
    node: Node
    key: str  # such as odom0
    topic: str
    fused: tuple[str, ...]

    @property
    def type(self) -> str:
        return self.key.rstrip("0123456789")

    @property
    def is_of_gps(self) -> bool:
        return bool(OF_GPS.search(self.topic))

    @property
    def gives_fixes(self) -> bool:
        return self.type in ("odom", "pose") and self.is_of_gps

    @property
    def is_absolute(self) -> bool:
        """Whether its position was fused as it came, and not as a change."""
        is_change = any(
            self.node.is_on(f"{self.key}_{how}") for how in ("differential", "relative")
        )
        return self.type in ("odom", "pose") and self.has("x", "y") and not is_change

    @property
    def gives_a_place(self) -> bool:
        """In the odom frame, an absolute pose is most often only odometry."""
        is_odometry = self.is_of_wheels or OF_MAPPING.search(self.topic)
        is_in_a_map = OF_A_MAP.search(self.topic) or not (self.node.is_in_odom or is_odometry)
        return self.is_absolute and bool(is_in_a_map)

    @property
    def is_of_wheels(self) -> bool:
        if self.type != "odom" or OF_MAPPING.search(self.topic) or OF_A_MAP.search(self.topic):
            return False
        if OF_WHEELS.search(self.topic) or self.topic.strip("/") == "odom":
            return True
        return not self.is_absolute and (self.has("vx", "vyaw") or self.topic.endswith("/odom"))

    @property
    def is_of_two_antennas(self) -> bool:
        """A compass gives only yaw as well, but from magnetic north."""
        is_named = OF_HEADING.search(self.topic) or (
            self.is_of_gps and not _OF_IMU.search(self.topic)
        )
        has_only_angles = self.has("yaw") and {*self.fused} <= {"roll", "pitch", "yaw"}
        return bool(is_named) and has_only_angles and self.type in ("imu", "pose")

    def has(self, *states: str) -> bool:
        return any(state in self.fused for state in states)


class Role(NamedTuple):
    fits: Callable[[Sensor], object]
    source: str  # the kind of our input; "" if there is none
    text: str  # what is fused of it, or why nothing is
    guess: str = ""  # what it is taken for, if its type does not say, and what to do otherwise


# The first that fits a sensor is its role.
ROLES = (
    Role(lambda s: not s.fused, "", "its config fuses nothing"),
    Role(
        lambda s: s.is_of_two_antennas,
        "heading",
        "its yaw",
        "two antennas' heading. If it is a compass, leave heading_topic out",
    ),
    Role(lambda s: s.type == "imu", "imu", "its rates and acceleration"),
    Role(
        lambda s: s.gives_fixes,
        "",
        "fixes go straight into the filter, from fix_topic",
        "the receiver's fixes, which fix_topic brings instead",
    ),
    Role(
        lambda s: s.type == "twist" and s.is_of_gps,
        "gps_velocity",
        "its velocity, as east, north and up",
        "the receiver's velocity in ENU. If it is in the body's axes, leave velocity_topic out",
    ),
    Role(
        lambda s: s.type == "twist" and _OF_A_COMMAND.search(s.topic),
        "",
        "a command is no measurement",
        "a command, so is left out. If it is measured, give it as twist_topic",
    ),
    Role(
        lambda s: s.type == "twist" and not s.has("vx", "vy", "vz"),
        "",
        "of a twist only the linear velocity is fused",
    ),
    Role(
        lambda s: s.type == "twist",
        "twist",
        "its linear velocity, in the axes of its frame",
        "the body's velocity over the ground. If it is a receiver's, in ENU, give it as "
        "velocity_topic",
    ),
    Role(
        lambda s: s.type == "pose" and not s.has("x", "y"),
        "",
        "a pose is fused only with its x and y, which the filter did not use",
    ),
    Role(
        lambda s: s.gives_a_place,
        "pose",
        "its place and yaw in a map",
        "a place in a map that does not drift. If it comes from GPS, leave it out, and set "
        "fix_topic to the receiver's NavSatFix. If it drifts, give it as external_topic",
    ),
    Role(
        lambda s: s.is_of_wheels,
        "wheel",
        "its twist, and never its pose",
        "wheel odometry. If it comes from SLAM, a camera or an INS, give it as external_topic",
    ),
    Role(
        lambda _: True,
        "external",
        "the motion between its poses",
        "external odometry. If it comes from the wheels, give it as wheel_topic",
    ),
)


def sensors_of(node: Node) -> Iterator[Sensor]:
    for key, topic in node.values.items():
        if SENSOR_KEY.fullmatch(key):
            flags = node.values.get(f"{key}_config")
            pairs = zip(_STATES, flags if isinstance(flags, list) else (), strict=False)
            yield Sensor(node, key, str(topic), tuple(s for s, flag in pairs if as_boolean(flag)))


def role_of(sensor: Sensor) -> Role:
    return next(role for role in ROLES if role.fits(sensor))


def take_topics(sensors: Sequence[Sensor], result: Translation) -> None:
    """The best sensor of each kind gets the standard input, and the others get named ones."""
    guessed = set()
    for sensor in sorted(sensors, key=_merit, reverse=True):
        role, topic = role_of(sensor), sensor.topic[:80]
        entry = Entry(sensor.node.label, f"{sensor.key} ({topic})", role.text)
        if not role.source:
            result.dropped.append(entry)
        elif obstacle := _obstacle(sensor, role.source, result):
            result.dropped.append(entry._replace(text=obstacle))
            continue
        else:
            if sensor.topic not in result.inputs:
                result.inputs[sensor.topic] = _new_input(sensor, role.source, result)
            ours = result.inputs[sensor.topic].shown
            text = f"{ours}, for {role.text}. The filter fused {' '.join(sensor.fused)}"
            result.converted.append(entry._replace(text=text))
        if role.guess and (topic, role) not in guessed:
            guessed.add((topic, role))
            result.guesses.append(f"{topic} is taken for {role.guess}.")
        if gap := _gap_before(sensor):
            result.guesses.append(
                f"{sensor.key} of {sensor.node.label} is taken to be in use, though "
                f"robot_localization never reads it without {gap}."
            )


def _obstacle(sensor: Sensor, source: str, result: Translation) -> str:
    argument, label = launch_argument(source), USUAL[source].label
    if not ROS_NAME.fullmatch(sensor.topic):
        return f"it is not a topic's name, so give {argument} yourself"
    if ours := result.inputs.get(sensor.topic):
        return "" if ours.kind == source else f"it is fused once, as {ours.shown}"
    taken = result.arguments.get(argument)
    if taken and source == "imu":
        result.guesses.append(f"{taken} is taken to be a better {label} than {sensor.topic}.")
        return f"there is one {label} input, and it reads {taken}"
    is_full = taken and len(result.settings.get("inputs", ())) == MAX_INPUTS
    return f"there are at most {MAX_INPUTS} named inputs" if is_full else ""


def _new_input(sensor: Sensor, kind: str, result: Translation) -> OurInput:
    """A named input is called by its sensor's key, which a second filter may have used too."""
    if (argument := launch_argument(kind)) not in result.arguments:
        result.arguments[argument] = sensor.topic
        return OurInput(kind, argument)
    names = result.settings.setdefault("inputs", [])
    choices = chain([sensor.key], (f"{sensor.key}_{number}" for number in count(2)))
    names.append(name := next(choice for choice in choices if choice not in names))
    result.settings |= {f"{name}.kind": kind, f"{name}.topic": sensor.topic}
    return OurInput(kind, f"the input {name}, of the kind {kind}")


def _gap_before(sensor: Sensor) -> str:
    """A filter reads its sensors of each type in order of number, up to the first gap."""
    earlier = (f"{sensor.type}{number}" for number in range(int(sensor.key[len(sensor.type) :])))
    return next((key for key in earlier if key not in sensor.node.values), "")


def _merit(sensor: Sensor) -> tuple[bool, int]:
    """Of several of one kind, the highest comes first. A compass may come as an IMU, too."""
    return bool(OF_WHEELS.search(sensor.topic)), len({*sensor.fused} & {"vx", "vyaw", "ax"})
