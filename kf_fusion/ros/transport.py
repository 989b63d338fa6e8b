"""What the nodes share: quality of service, optional types, and raw decoding."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from kf_fusion.fusion.readings import Reading, StaticTransform
from kf_fusion.wire import cdr, messages

# Best effort hears every kind of publisher. The depth is for bags played at speed.
SENSOR = QoSProfile(depth=20_000, reliability=ReliabilityPolicy.BEST_EFFORT)
OUTPUT = QoSProfile(depth=200)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
STATIC_TF = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Unreadable(Exception):
    """Not even ROS can read these bytes."""


def optional_type(type_name: str) -> Any:
    """The class of a message or service such as `tf2_msgs/msg/TFMessage`, or None."""
    package, kind, name = type_name.split("/")
    try:
        return getattr(import_module(f"{package}.{kind}"), name, None)
    except ImportError:
        return None


def resolved(node: Any, topic: str) -> str | None:
    """After namespace and remapping. None if it is no topic's name."""
    try:
        name: str = node.resolve_topic_name(topic)
    except (RuntimeError, ValueError):
        return None
    return name


def decoder(source: str, type_name: str) -> Callable[[bytes], Reading | None]:
    """Bytes to a reading, or to None if the message has none for this kind of input."""
    quick, convert = cdr.decoder(source, type_name), messages.CONVERTERS[source][type_name]

    def decode(data: bytes) -> Reading | None:
        try:
            return quick(data)
        except cdr.UnknownEncoding:
            if (message := deserialised(data, type_name)) is None:
                raise Unreadable from None
            return convert(message)

    return decode


def decode_transforms(data: bytes) -> list[tuple[int, StaticTransform]]:
    try:
        return cdr.decode_transforms(data)
    except cdr.UnknownEncoding:
        message = deserialised(data, "tf2_msgs/msg/TFMessage")
        if message is None:
            return []
        stamps = map(messages.stamp_ns, message.transforms)
        return list(zip(stamps, messages.static_transforms(message), strict=True))


def deserialised(data: bytes, type_name: str) -> Any:
    try:
        return deserialize_message(data, optional_type(type_name))
    except (RuntimeError, ValueError):
        return None
