"""Every setting of the simulator."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from kf_fusion.fusion.frames import Datum
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.settings import Declared, SettingError, setting
from kf_fusion.sim.trajectories import TRAJECTORIES, Drive


def _amount(default: float, unit: str, high: float, help: str) -> float:
    return setting(default, help, unit=unit, limits=(0.0, high))


def _triple(
    unit: str, limit: float, help: str, default: tuple[float, ...] = (0.0, 0.0, 0.0)
) -> tuple[float, ...]:
    return setting(default, help, unit=unit, limits=(-limit, limit), lengths=(3,))


def _angle(help: str) -> float:
    return setting(0.0, help, unit="deg", limits=(-360.0, 360.0))


def _spells(without: str) -> tuple[float, ...]:
    text = f"Start, end, start, end... of spells with no {without}."
    return setting((), text, unit="s", limits=(0.0, 1e7))


def _clock_offset(whose: str) -> float:
    text = f"What must be added to {whose} stamps to put them on the IMU's clock."
    return setting(0.0, text, unit="s", limits=(-2e9, 2e9))


def spans(spells: Sequence[float]) -> list[tuple[float, float]]:
    return list(zip(spells[::2], spells[1::2], strict=False))


def nanoseconds(seconds: float) -> int:
    """Converts the fraction by itself, since a date in nanoseconds overflows a float's digits."""
    whole, fraction = divmod(seconds, 1.0)
    return int(whole) * SECOND + round(fraction * SECOND)


@dataclass(frozen=True)
class Scenario(Declared):
    """A drive, and the sensors that watch it. Noises are densities, as in the filter."""

    # The drive
    trajectory: str = setting("figure_eight", "The route.", choices=tuple(TRAJECTORIES))
    duration: float = setting(120.0, "Length of the run.", unit="s", limits=(0.1, 1e7))
    seed: int = setting(0, "The same seed gives the same noise.", limits=(0, 2**32 - 1))
    speed: float = _amount(5.0, "m/s", 100.0, "Cruising speed. lecture and spin have their own.")
    start_heading: float = _angle("Yaw at the start, anticlockwise from east.")
    rest_time: float = _amount(10.0, "s", 1e7, "Time at rest before moving. 0 starts under way.")
    reverse: bool = setting(False, "Drive the route backwards, tail first.")
    crab_angle: float = _angle("How far to the left of its nose the vehicle travels.")
    origin: tuple[float, ...] = setting(
        (47.4, 8.5, 450.0), "Latitude, longitude and optionally altitude.", lengths=(2, 3)
    )
    start_time: float = _amount(1.7e9, "s", 2e9, "The first stamp, since 1970.")

    # IMU
    imu_rate: float = _amount(100.0, "Hz", 1e5, "IMU samples a second. 0 is no IMU.")
    accel_noise: float = _amount(0.02, "m/s²/√Hz", 100.0, "Accelerometer noise.")
    gyro_noise: float = _amount(0.001, "rad/s/√Hz", 1.0, "Gyro noise.")
    accel_bias: tuple[float, ...] = _triple("m/s²", 10.0, "Accelerometer bias at the start.")
    gyro_bias: tuple[float, ...] = _triple("rad/s", 1.0, "Gyro bias at the start.")
    accel_bias_walk: float = _amount(0.0, "m/s³/√Hz", 1.0, "Drift of the accelerometer's bias.")
    gyro_bias_walk: float = _amount(0.0, "rad/s²/√Hz", 0.1, "Drift of the gyro's bias.")
    accel_frame: str = setting("body", "world gives it in ENU.", choices=("body", "world"))
    accel_gravity: str = setting(
        "included", "Whether the acceleration includes gravity.", choices=("included", "removed")
    )
    imu_orientation: str = setting(
        "true", "The orientation that the IMU sends.", choices=("true", "absent")
    )

    # Mounting
    imu_rotation: tuple[float, ...] = _triple("deg", 360.0, "Roll, pitch and yaw of the IMU.")
    imu_position: tuple[float, ...] = _triple("m", 500.0, "Where the IMU sits on the base.")
    antenna_position: tuple[float, ...] = _triple("m", 500.0, "Where the antenna sits on the base.")
    mounting_in_tf: bool = setting(False, "Send the mounting as static transforms.")

    # GPS
    gps_rate: float = _amount(5.0, "Hz", 1000.0, "Fixes a second. 0 is no GPS.")
    gps_sigma: float = _amount(1.0, "m", 1000.0, "Error east and north, true and claimed.")
    gps_vertical_sigma: float = _amount(2.0, "m", 1000.0, "Error in height, true and claimed.")
    gps_wander: float = _amount(0.0, "", 1.0, "The share of a fix's variance that wanders slowly.")
    gps_wander_time: float = setting(
        60.0, "How long a wandering error lasts.", unit="s", limits=(0.01, 1e5)
    )
    gps_latency: float = _amount(0.0, "s", 60.0, "How long after its moment a fix arrives.")
    clock_offset: float = _clock_offset("GPS")
    outages: tuple[float, ...] = _spells("GPS")
    outlier_share: float = _amount(0.0, "", 1.0, "The share of fixes that are thrown off.")
    outlier_size: float = _amount(50.0, "m", 1e6, "How far an outlier is thrown, horizontally.")
    gps_velocity: bool = setting(False, "Send the antenna's velocity with each fix.")
    gps_velocity_sigma: float = _amount(0.1, "m/s", 100.0, "Error of the GPS velocity.")

    # Wheels
    wheel_rate: float = _amount(0.0, "Hz", 1e4, "Wheel speeds a second. 0 is none.")
    wheel_scale: float = setting(1.0, "Reported speed over true speed.", limits=(0.1, 10.0))
    wheel_speed_sigma: float = _amount(0.05, "m/s", 100.0, "Error of a turning wheel's speed.")
    wheel_yaw_rate: bool = setting(False, "Send the wheels' yaw rate with each speed.")
    wheel_yaw_scale: float = _amount(1.0, "", 10.0, "Reported yaw rate over true. 0 sends zeros.")
    wheel_yaw_rate_sigma: float = _amount(0.01, "rad/s", 10.0, "Error of the wheels' yaw rate.")

    # The receiver's start, and its second antenna
    no_fix_time: float = _amount(0.0, "s", 1e7, "How long the receiver says 'no fix' at first.")
    heading_rate: float = _amount(0.0, "Hz", 1000.0, "Dual-antenna headings a second. 0 is none.")
    heading_sigma: float = _amount(0.5, "deg", 90.0, "Error of a heading, true and claimed.")
    heading_offset: float = _angle("From the base's x to the antennas' baseline, anticlockwise.")
    heading_convention: str = setting(
        "enu", "compass is clockwise from north, with no variance.", choices=("enu", "compass")
    )

    # External odometry
    external_rate: float = _amount(0.0, "Hz", 1e4, "Poses from SLAM a second. 0 is none.")
    external_rotation: tuple[float, ...] = _triple("deg", 360.0, "Its sensor's roll, pitch, yaw.")
    external_position: tuple[float, ...] = _triple("m", 500.0, "Where that sits on the base.")
    external_scale: float = setting(1.0, "Reported distance over true.", limits=(0.1, 10.0))
    external_yaw_walk: float = _amount(0.001, "rad/√m", 1.0, "How its map turns with distance.")
    external_sigma: float = _amount(0.005, "m", 100.0, "White error of its position.")
    external_latency: float = _amount(0.0, "s", 60.0, "How long after its moment a pose arrives.")

    # A second receiver
    gps2_rate: float = _amount(0.0, "Hz", 1000.0, "A second receiver's fixes a second. 0 is none.")
    gps2_antenna_position: tuple[float, ...] = _triple("m", 500.0, "Where its antenna sits.")
    gps2_sigma: float = _amount(1.0, "m", 1000.0, "Its error east and north, true and claimed.")
    gps2_vertical_sigma: float = _amount(2.0, "m", 1000.0, "Its error in height.")
    gps2_latency: float = _amount(0.0, "s", 60.0, "How long after its moment its fix arrives.")
    gps2_clock_offset: float = _clock_offset("its")
    gps2_outages: tuple[float, ...] = _spells("fix from it")

    # Poses in a map
    pose_rate: float = _amount(0.0, "Hz", 1e4, "Poses in a map a second. 0 is none.")
    pose_origin: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0, 0.0),
        "x, y and z in metres and yaw in degrees of that map, about origin.",
        limits=(-1e7, 1e7),
        lengths=(4,),
    )
    pose_sigma: float = _amount(0.05, "m", 1000.0, "Error of a pose's position, true and claimed.")
    pose_orientation: bool = setting(True, "false gives positions alone, as radio beacons do.")
    pose_yaw_sigma: float = _amount(1.0, "deg", 90.0, "Error of a pose's yaw, true and claimed.")
    pose_latency: float = _amount(0.0, "s", 60.0, "How long after its moment a map pose arrives.")
    pose_outages: tuple[float, ...] = _spells("map pose")

    # Body velocity
    twist_rate: float = _amount(0.0, "Hz", 1e4, "Body velocities a second. 0 is none.")
    twist_rotation: tuple[float, ...] = _triple("deg", 360.0, "Their sensor's roll, pitch, yaw.")
    twist_position: tuple[float, ...] = _triple("m", 500.0, "Where that sits on the base.")
    twist_axes: str = setting(
        "xyz",
        "The sensor's axes that it measures.",
        choices=("xyz", "xy", "xz", "yz", "x", "y", "z"),
    )
    twist_scale: float = setting(1.0, "Reported velocity over true.", limits=(0.1, 10.0))
    twist_sigma: float = _amount(0.03, "m/s", 100.0, "Error of a body velocity, true and claimed.")

    # A magnetometer, in the IMU's axes
    magnetometer_rate: float = _amount(0.0, "Hz", 1e4, "Magnetic fields a second. 0 is none.")
    magnetic_field: tuple[float, ...] = _triple(
        "µT", 1e4, "The Earth's field: east, north and up.", (1.0, 21.0, -43.0)
    )
    hard_iron: tuple[float, ...] = _triple("µT", 1e4, "The vehicle's own field, which is added.")
    soft_iron: tuple[float, ...] = setting(
        (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0),
        "A matrix, row by row, that bends the Earth's field.",
        limits=(-10.0, 10.0),
        lengths=(9,),
    )
    magnetometer_sigma: float = _amount(0.3, "µT", 1000.0, "White error of the magnetometer.")

    # A barometer
    pressure_rate: float = _amount(0.0, "Hz", 1e4, "Air pressures a second. 0 is none.")
    pressure_sigma: float = _amount(3.0, "Pa", 1e4, "White error of a pressure, true and claimed.")
    pressure_offset: float = setting(
        0.0, "How far the weather is from the standard atmosphere.", unit="Pa", limits=(-1e4, 1e4)
    )
    pressure_drift: float = setting(
        0.0, "How fast that changes. A front brings 0.05.", unit="Pa/s", limits=(-100.0, 100.0)
    )

    def __post_init__(self) -> None:
        if str(self.imu_orientation) == "True":  # YAML reads the bare word as a boolean
            object.__setattr__(self, "imu_orientation", "true")
        super().__post_init__()
        limits = zip(self.origin, (90, 180, 1e5), strict=False)
        if any(abs(value) > limit for value, limit in limits):
            raise SettingError(
                f"origin cannot be {list(self.origin)}: give latitude within ±90, "
                "longitude within ±180, then optionally altitude within ±100000 m"
            )
        for name in ("outages", "gps2_outages", "pose_outages"):
            spells = getattr(self, name)
            if len(spells) % 2 or any(start >= end for start, end in spans(spells)):
                raise SettingError(f"{name} needs pairs of start and later end, such as [60, 80]")
        for name in ("clock_offset", "gps2_clock_offset"):
            if getattr(self, name) > self.start_time:
                raise SettingError(f"{name} would put GPS stamps before 1970: raise start_time")

    @property
    def outage_spans(self) -> list[tuple[float, float]]:
        return spans(self.outages)

    @property
    def is_external_mounted(self) -> bool:
        """Whether there is external odometry of a frame other than the base."""
        return bool(self.external_rate) and any(self.external_position + self.external_rotation)

    @property
    def is_twist_mounted(self) -> bool:
        """Whether there is a body velocity of a frame other than the base."""
        return bool(self.twist_rate) and any(self.twist_position + self.twist_rotation)

    @property
    def datum(self) -> Datum:
        """The origin of the frame that the truth is in."""
        return Datum(*self.origin)

    @cached_property
    def start_ns(self) -> int:
        return nanoseconds(self.start_time)

    @cached_property
    def drive(self) -> Drive:
        slip = self.crab_angle + 180 * self.reverse
        return Drive(
            TRAJECTORIES[self.trajectory], self.speed, self.rest_time, self.start_heading, slip
        )
