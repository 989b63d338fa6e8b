"""The engine's inputs as ROS topics. The node, the bag reader and diagnostics all go by this."""

from typing import NamedTuple

from kf_fusion.fusion.settings import Settings

IMU = "sensor_msgs/msg/Imu"
FIX = "sensor_msgs/msg/NavSatFix"
GPS_FIX = "gps_msgs/msg/GPSFix"
POINT = "geometry_msgs/msg/PointStamped"
TWISTS = ("geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/TwistWithCovarianceStamped")
ODOMETRY = "nav_msgs/msg/Odometry"
QUATERNION = "geometry_msgs/msg/QuaternionStamped"
POSE = "geometry_msgs/msg/PoseStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
MAGNETIC_FIELD = "sensor_msgs/msg/MagneticField"
FLUID_PRESSURE = "sensor_msgs/msg/FluidPressure"


class Input(NamedTuple):
    source: str  # its kind, by which the decoders go
    topic: str  # of the node
    types: tuple[str, ...]  # of several, the node takes the publisher's
    label: str
    optional_types: tuple[str, ...] = ()  # also taken, where their package is installed
    input_name: str | None = None  # for `Engine.feed`, if it is one of the setting `inputs`

    @property
    def name(self) -> str:
        """As in `Health.inputs`. The keys of its notices begin with it."""
        return self.input_name or self.source


INPUTS = (
    Input("gps", "gps/fix", (FIX,), "GPS", (GPS_FIX,)),
    Input("gps", "gps/position", (POINT,), "GPS"),
    Input("imu", "imu/data", (IMU,), "IMU"),
    Input("gps_velocity", "gps/vel", TWISTS, "GPS velocity", (GPS_FIX,)),
    Input("wheel", "wheel/odom", (ODOMETRY,), "wheel odometry"),
    Input("heading", "gps/heading", (IMU, QUATERNION, POSE_WITH_COVARIANCE), "heading"),
    Input("external", "external/odom", (ODOMETRY, POSE, POSE_WITH_COVARIANCE), "external odometry"),
    Input("pose", "map/pose", (POSE_WITH_COVARIANCE, POSE, ODOMETRY), "map pose"),
    Input("twist", "base/twist", TWISTS, "body velocity"),
    Input("magnetometer", "imu/mag", (MAGNETIC_FIELD,), "magnetometer"),
    Input("pressure", "pressure", (FLUID_PRESSURE,), "barometer"),
)

# Each source's usual input, and every type that it takes.
USUAL = {entry.source: next(e for e in INPUTS if e.source == entry.source) for entry in INPUTS}
TYPES = {name: tuple(t for e in INPUTS if e.source == name for t in e.types) for name in USUAL}

# A type of `gps/fix` that serves a second standard input, unless that has a topic of its own.
ALSO_SERVES = {GPS_FIX: "gps_velocity"}


def named_inputs(settings: Settings) -> list[Input]:
    """Those that the setting `inputs` adds. Two of them may share a topic."""
    return [
        Input(kind, topic or name, TYPES[kind], name, USUAL[kind].optional_types, name)
        for name, kind, topic in settings.named_inputs()
    ]


def topic_flag(source: str) -> str:
    """The option of the command line that picks a source's topic in a bag."""
    return f"--{source.removeprefix('gps_')}-topic"


def launch_argument(source: str) -> str:
    """The argument of the launch files that says where a source's topic is."""
    return "fix_topic" if source == "gps" else f"{source.removeprefix('gps_')}_topic"


def source_flag(source: str) -> str:
    """The same option's short form, for a file as well as a topic."""
    return topic_flag(source).removesuffix("-topic")
