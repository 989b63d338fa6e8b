"""Which of a bag's topics are the raw sensors, going by their types, names and first messages."""

import math
import re
import statistics
from collections.abc import Callable, Collection, Iterable
from functools import cache
from itertools import islice, takewhile
from typing import Any

import numpy as np

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.bags.bag import Bag, Topic
from kf_fusion.recordings.bags.ublox import NAV_PVT
from kf_fusion.recordings.gravity import has_gravity
from kf_fusion.recordings.names import (
    DERIVED,
    NOT_ENU_MEASURED,
    NOT_OF_STILL_AIR,
    OF_A_MAP,
    OF_AIR,
    OF_BODY_VELOCITY,
    OF_GPS,
    OF_HEADING,
    OF_MAPPING,
    OF_WHEELS,
)
from kf_fusion.recordings.recording import WITH_MOTION, RecordingError, Topics, without_motion
from kf_fusion.wire.inputs import FIX, GPS_FIX, POINT, QUATERNION, TYPES, USUAL, topic_flag

_GPS_TYPE = re.compile(
    r"gps|gnss|nav_?(sat|pvt|posllh)|bestpos|inspva|gga|nmea|pvtgeod", re.IGNORECASE
)
_POSITION_TYPE = re.compile(r"fix|pos|pvt|gga|pva|gps$", re.IGNORECASE)
_STANDARD_PACKAGES = ("sensor_msgs/", "geometry_msgs/", "nav_msgs/", "diagnostic_msgs/")
_SAMPLES = 100
_LIKE_AN_ESTIMATE = "named like an estimate or a reference"
# Most topics of these inputs' types are something else, so only those named like them count.
_NAMED_LIKE = {
    "gps": OF_GPS,
    "heading": OF_HEADING,
    "external": OF_MAPPING,
    "pose": OF_A_MAP,
    "twist": OF_BODY_VELOCITY,
}
# Their topics may as well be a command, a filter's output or ground truth, whatever the name.
_ONLY_UNDER_OUR_NAME = {
    "external": "not known to be free of GPS and the wheels",
    "pose": "not known to be a localiser's own, free of GPS",
    "twist": "not known to be measured, over the ground",
}
_ONLY_IF_MEASURED = ("pose", "twist", "magnetometer", "pressure")
_WITH_VELOCITY = (GPS_FIX, *NAV_PVT)  # a bag may have these in place of NavSatFix and a twist
BAG_TYPES = TYPES | {name: (*TYPES[name], *_WITH_VELOCITY) for name in ("gps", "gps_velocity")}
IN_DEGREES = (FIX, *_WITH_VELOCITY)


def pick_topics(
    bag: Bag, asked: Topics, needs_gps: bool, taken: Collection[tuple[str, Topic]], notices: Notices
) -> dict[str, Topic]:
    """The topic of each standard input that has one. Says what it picked, and what it passed over.

    `taken` are the kinds and topics of the named inputs.
    """
    needs_gps = needs_gps and all(kind != "gps" for kind, _ in taken)
    picker, picked = _Picker(bag, needs_gps), dict[str, Topic]()
    considered: dict[str, list[Topic]] = {}
    for name in USUAL:
        choice = getattr(asked, name, None)
        if choice == "none":
            continue
        candidates = [t for t in bag.topics if t.type in BAG_TYPES[name] and t.messages]
        candidates = [t for t in candidates if not _is_taken(name, t, taken)]
        if name in _NAMED_LIKE:
            candidates = [
                t for t in candidates if t.type in IN_DEGREES or _NAMED_LIKE[name].search(t.name)
            ]
        if choice:
            best: Topic | None = bag.named(choice, BAG_TYPES[name])
            candidates = []
        else:
            best = picker.best(name, candidates)
        if best:
            picked[name] = best
        elif name == "gps" and needs_gps:
            raise RecordingError(_why_no_gps(bag))
        if name == "gps":
            picker.gps = best
        elif name == "imu":
            picker.has_imu = bool(best)
        considered[name] = candidates
    for name, candidates in considered.items():
        best = picked.get(name)
        others = [
            topic.name + (f" ({doubt})" if (doubt := picker.doubt(name, topic, candidates)) else "")
            for topic in candidates
            if topic not in picked.values()
        ]
        text = f"{USUAL[name].label}: {best.name if best else 'none'}"
        if best and best in candidates and (doubt := picker.doubt(name, best, candidates)):
            notices.warn(f"doubtful_{name}_topic", f"{best.name} is used though it is {doubt}")
        if others:
            text += f", not {', '.join(others)}; {topic_flag(name)} picks another"
        if best or others:
            notices.mention(f"{name}_topic", text)
    if not {*picked, *(kind for kind, _ in taken)} & WITH_MOTION:
        raise without_motion(bag.path)
    return picked


def _is_taken(name: str, topic: Topic, taken: Collection[tuple[str, Topic]]) -> bool:
    if topic.type in _WITH_VELOCITY:  # which serves two inputs
        return (name, topic) in taken
    return any(topic == other for _, other in taken)


def _why_no_gps(bag: Bag) -> str:
    start = f"{bag.path} has no sensor_msgs/NavSatFix messages"
    own = [
        topic
        for topic in bag.topics
        if topic.messages
        and not topic.type.startswith(_STANDARD_PACKAGES)
        and (_GPS_TYPE.search(topic.type) or OF_GPS.search(topic.name))
    ]
    if not own:
        return f"{start}: record the GPS topic too, or set gps: false. Its topics: {bag.listing()}"
    own.sort(key=lambda topic: not _POSITION_TYPE.search(topic.type.rpartition("/")[2]))
    named = ", ".join(f"{topic.name} ({topic.type})" for topic in own[:3])
    return (
        f"{start}, and its GPS is in a driver's own type, on {named}: have the driver publish "
        "NavSatFix too, or export that topic and the IMU's to CSV and replay their folder, with "
        "--column NAME=HEADING:UNIT for what is not in degrees, metres or m/s"
    )


class _Picker:
    def __init__(self, bag: Bag, needs_gps: bool) -> None:
        self._needs_gps = needs_gps
        self.gps: Topic | None = None
        self.has_imu = False
        self._sample: Callable[[str, Topic], list[tuple[int, Any]]] = cache(
            lambda name, topic: list(islice(bag.read([(name, topic)]), _SAMPLES))
        )

    def best(self, name: str, candidates: list[Topic]) -> Topic | None:
        def rank(topic: Topic) -> tuple[Any, ...]:
            return (
                bool(DERIVED.search(topic.name)),
                self.doubt(name, topic, candidates) is not None,
                topic.type == POINT,
                topic.type in _WITH_VELOCITY,
                -self._kinship(topic),
                not topic.name.endswith(f"/{USUAL[name].topic}"),
                -topic.messages,
            )

        return min((t for t in candidates if not self._unfit(name, t)), key=rank, default=None)

    def doubt(self, name: str, topic: Topic, candidates: list[Topic]) -> str | None:
        """What speaks against a topic, if anything."""
        if reason := self._unfit(name, topic):
            return reason
        if DERIVED.search(topic.name):
            return _LIKE_AN_ESTIMATE
        if len(candidates) == 1:
            return None
        readings = [reading for _, reading in self._sample(name, topic)]
        if topic.type in IN_DEGREES and not any(r.status != -1 and r.latitude for r in readings):
            # Every receiver may start without a fix; it matters only if another has one.
            receivers = (t for t in candidates if t.type != POINT and not DERIVED.search(t.name))
            others = (r for t in receivers for _, r in self._sample(name, t))
            if any(other.status != -1 for other in others):
                return "without a fix at first"
        if name == "imu":
            if not any(reading.angular_rate for reading in readings):
                return "without a gyro"
            if not has_gravity(np.array([r.acceleration for r in readings if r.acceleration])):
                return "without gravity"
        for other in candidates:
            if other != topic and other.type == topic.type and self._is_copy(name, topic, other):
                return f"a restamped copy of {other.name}"
        return None

    def _unfit(self, name: str, topic: Topic) -> str | None:
        """Why it would do harm to use a topic unasked, if it would."""
        is_optional = name in _ONLY_IF_MEASURED or (name == "gps" and not self._needs_gps)
        if is_optional and DERIVED.search(topic.name):
            return _LIKE_AN_ESTIMATE
        if name in ("magnetometer", "pressure") and not self.has_imu:
            return "of no use without an IMU"
        if name == "imu" and not any(_sizes(reading for _, reading in self._sample(name, topic))):
            return "no acceleration"
        if name == "gps_velocity" and not self._is_gps_velocity(topic):
            return "not known to be the receiver's, in ENU"
        if name == "wheel" and not self._is_of_wheels(topic):
            return "not known to come from wheels"
        # Under the node's own name it is what the node would take. NMEA's driver can end up there
        # by its namespace alone, and counts from north.
        is_ours = topic.name.endswith(f"/{USUAL[name].topic}")
        if name == "heading" and (topic.type == QUATERNION or not is_ours):
            return "its offset and convention are not known"
        is_of_air = is_ours or OF_AIR.search(topic.name)
        if name == "pressure" and (not is_of_air or NOT_OF_STILL_AIR.search(topic.name)):
            return "not known to be a barometer's"
        return None if is_ours else _ONLY_UNDER_OUR_NAME.get(name)

    def _is_gps_velocity(self, topic: Topic) -> bool:
        if topic.type in _WITH_VELOCITY:
            return topic == self.gps
        if not self.gps or DERIVED.search(topic.name) or NOT_ENU_MEASURED.search(topic.name):
            return False
        beside_fix = self.gps.name.rpartition("/")[0] + "/vel"
        return bool(OF_GPS.search(topic.name)) or topic.name == beside_fix

    def _is_of_wheels(self, topic: Topic) -> bool:
        if DERIVED.search(topic.name) or OF_GPS.search(topic.name):
            return False
        return topic.name == "/odom" or bool(OF_WHEELS.search(topic.name))

    def _kinship(self, topic: Topic) -> int:
        """How much namespace it shares with the GPS: a bag may hold several robots."""
        if self.gps is None:
            return 0
        pairs = zip(topic.name.split("/"), self.gps.name.split("/"), strict=False)
        return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))

    def _is_copy(self, name: str, topic: Topic, original: Topic) -> bool:
        """Whether it brings the same values a little later, under other stamps."""
        ours, theirs = self._first_seen(name, topic), self._first_seen(name, original)
        shared = ours.keys() & theirs.keys()
        if len(shared) * 2 <= min(len(ours), len(theirs)):
            return False
        arrives, stamped = (
            statistics.median(ours[value][part] - theirs[value][part] for value in shared)
            for part in (0, 1)
        )
        return stamped != 0 and (arrives, stamped) > (0, 0)

    def _first_seen(self, name: str, topic: Topic) -> dict[str, tuple[int, int]]:
        """When each value first arrived, and its stamp."""
        return {
            repr(reading[1:3]): (arrival_ns, reading.stamp_ns)
            for arrival_ns, reading in reversed(self._sample(name, topic))
        }


def _sizes(samples: Iterable[Any]) -> list[float]:
    return [math.hypot(*sample.acceleration) for sample in samples if sample.acceleration]
