"""The kinds of thing that a table can hold, each as a set of columns besides the time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from kf_fusion.recordings.layouts import readings
from kf_fusion.recordings.names import OF_A_MAP, OF_BODY_VELOCITY, OF_HEADING


class Kind(NamedTuple):
    label: str
    input: str  # that it serves, as named in Topics
    required: tuple[str, ...]
    optional: tuple[tuple[str, ...], ...] = ()  # each group is there whole, or not at all
    extras: tuple[str, ...] = ()  # used where they make sense, and never a fault
    longest_step_s: float = 60.0  # a longer usual step means that the time is in another unit
    is_by_name: bool = False  # many tables have its columns, so it is never taken for them alone
    named_like: str = ""  # a pattern: tables named otherwise are not worth a word if passed over
    is_occasional: bool = False  # a receiver's log has its columns whether or not it measures it
    is_incidental: bool = False  # logs have it besides, so it never changes how the rest is read

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.required, *(name for group in self.optional for name in group), *self.extras)


ACCELERATION, RATE = ("ax", "ay", "az"), ("gx", "gy", "gz")
_ACCURACIES = "cov_ee cov_en cov_nn cov_uu cov_type sigma_h sigma_v hdop vdop"
_STATUSES = (
    "status fix_type ubx_fix_type quality has_fix fix_flags time_flags in_use north_south east_west"
)
_MOTION = "speed course sigma_speed sigma_course has_velocity"

GPS = Kind(
    "GPS",
    "gps",
    ("lat", "lon"),
    (("alt",), ("sigma_e", "sigma_n"), ("sigma_u",), ("ve", "vn"), ("vu",)),
    tuple(f"alt_msl {_ACCURACIES} {_STATUSES} {_MOTION}".split()),
)
VELOCITY = Kind("GPS velocity", "gps_velocity", ("ve", "vn"), (("vu",),))
IMU = Kind("IMU", "imu", ACCELERATION, (RATE, ("qx", "qy", "qz", "qw")), ("q_variance",), 0.9)
GYRO = Kind("gyro", "imu", RATE, longest_step_s=0.9)
LINEAR = Kind("acceleration less gravity", "imu", ACCELERATION, longest_step_s=0.9)
GRAVITY = Kind("gravity", "imu", ("gravity_x", "gravity_y", "gravity_z"), longest_step_s=0.9)
WHEEL = Kind(
    "wheel speed", "wheel", ("wheel_speed",), extras=("wheel_variance", "sideways", "yaw_rate")
)
PLACE = Kind("position in metres", "reference", ("x", "y"), (("z",),), is_by_name=True)
HEADING = Kind(
    "heading",
    "heading",
    ("yaw",),
    extras=("yaw_variance",),
    is_by_name=True,
    named_like=OF_HEADING.pattern,
)
ANTENNAS = Kind(
    "two antennas' heading",
    "heading",
    ("antenna_heading",),
    extras=("sigma_heading",),
    is_occasional=True,
)
EXTERNAL = Kind(
    "external odometry", "external", ("x", "y", "z", "qx", "qy", "qz", "qw"), is_by_name=True
)
POSE = Kind(
    "map pose",
    "pose",
    ("x", "y"),
    (("z",), ("qx", "qy", "qz", "qw")),
    ("yaw", "x_variance", "y_variance", "z_variance", "yaw_variance"),
    is_by_name=True,
    named_like=OF_A_MAP.pattern,
)
TWIST = Kind(
    "body velocity",
    "twist",
    ("vx",),
    (("vy",), ("vz",)),
    ("vx_variance", "vy_variance", "vz_variance"),
    is_by_name=True,
    named_like=OF_BODY_VELOCITY.pattern,
)
FIELD = Kind("magnetometer", "magnetometer", ("mx", "my", "mz"), is_incidental=True)
PRESSURE = Kind(
    "barometer", "pressure", ("pressure",), extras=("pressure_variance",), is_incidental=True
)


class Feed(NamedTuple):
    """How a table becomes one of the engine's inputs."""

    kind: Kind
    readings: Callable[[Sequence[str], readings.Rows], Iterator[Any]]
    usual_name: str = ""  # of its file
    is_on_gps_clock: bool = False


# Readings with the same stamp are fed in this order. An input takes the first feed that it has.
FEEDS = (
    Feed(GPS, readings.fixes, "gps", is_on_gps_clock=True),
    Feed(VELOCITY, readings.velocities, is_on_gps_clock=True),
    Feed(WHEEL, readings.wheel_speeds, "wheel"),
    Feed(HEADING, readings.headings, "heading", is_on_gps_clock=True),
    Feed(ANTENNAS, readings.antenna_headings, is_on_gps_clock=True),
    Feed(EXTERNAL, readings.external_poses, "external"),
    Feed(POSE, readings.map_poses, "map_pose"),  # a pose.csv is as often the ground truth
    Feed(TWIST, readings.body_velocities, "base_twist"),
    Feed(IMU, readings.imu_samples, "imu"),
    Feed(FIELD, readings.magnetic_fields, "mag"),
    Feed(PRESSURE, readings.pressures, "pressure"),
)
