"""The engine's inputs as ROS topics. The node, the bag reader and diagnostics all go by this."""

from typing import NamedTuple

IMU = "sensor_msgs/msg/Imu"
FIX = "sensor_msgs/msg/NavSatFix"
POINT = "geometry_msgs/msg/PointStamped"
TWISTS = ("geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/TwistWithCovarianceStamped")
ODOMETRY = "nav_msgs/msg/Odometry"
QUATERNION = "geometry_msgs/msg/QuaternionStamped"
POSE = "geometry_msgs/msg/PoseStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"


class Input(NamedTuple):
    source: str  # its name in `Health.inputs` and among the decoders; its notices' keys begin so
    topic: str  # of the node
    types: tuple[str, ...]  # of several, the node takes the publisher's
    label: str


INPUTS = (
    Input("gps", "gps/fix", (FIX,), "GPS"),
    Input("gps", "gps/position", (POINT,), "GPS"),
    Input("imu", "imu/data", (IMU,), "IMU"),
    Input("gps_velocity", "gps/vel", TWISTS, "GPS velocity"),
    Input("wheel", "wheel/odom", (ODOMETRY,), "wheel odometry"),
    Input("heading", "gps/heading", (IMU, QUATERNION, POSE_WITH_COVARIANCE), "heading"),
    Input("external", "external/odom", (ODOMETRY, POSE, POSE_WITH_COVARIANCE), "external odometry"),
)

# Each source's usual input, and every type that it takes.
USUAL = {entry.source: next(e for e in INPUTS if e.source == entry.source) for entry in INPUTS}
TYPES = {name: tuple(t for e in INPUTS if e.source == name for t in e.types) for name in USUAL}


def topic_flag(source: str) -> str:
    """The option of the command line that picks a source's topic in a bag."""
    return f"--{source.removeprefix('gps_')}-topic"


def launch_argument(source: str) -> str:
    """The argument of the launch files that says where a source's topic is."""
    return "fix_topic" if source == "gps" else f"{source.removeprefix('gps_')}_topic"


def source_flag(source: str) -> str:
    """The same option's short form, for a file as well as a topic."""
    return topic_flag(source).removesuffix("-topic")
