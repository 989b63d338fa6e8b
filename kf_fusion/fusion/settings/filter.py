"""Every setting of the filter. ROS parameters, validation and the reference come from here."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from kf_fusion.fusion.settings import named
from kf_fusion.fusion.settings.declaration import (
    Declared,
    SettingError,
    Spec,
    refuse_unknown,
    setting,
)

GPS_ONLY_MODELS = ("constant_velocity", "constant_acceleration", "coordinated_turn")
MODELS = ("auto", "nav_1d", "nav_2d", "nav_3d", *GPS_ONLY_MODELS, "inertial")


def _noise(default: float, unit: str, help: str, low: float = 1e-6, high: float = 100.0) -> float:
    return setting(default, help, unit=unit, limits=(low, high), live=True)


def _triple(unit: str, limit: float, help: str) -> tuple[float, ...]:
    return setting((), help, unit=unit, limits=(-limit, limit), lengths=(0, 3))


@dataclass(frozen=True)
class Settings(Declared):
    """The filter's settings. Noises are densities, so they hold at any sample rate."""

    # What to run
    model: str = setting(
        "auto",
        "The filter. auto is inertial if the IMU has a gyro and feels gravity, else nav_2d.",
        choices=MODELS,
    )
    vehicle: str = setting(
        "free",
        "wheeled does not slide sideways, and may reverse; free moves any way.",
        choices=("free", "wheeled"),
    )
    direction: tuple[float, ...] = setting(
        (1.0, 0.0, 0.0),
        "The line through the datum that nav_1d runs along: east, north and optionally up.",
        limits=(-1e6, 1e6),
        lengths=(2, 3),
    )
    output_rate: float = setting(
        50.0,
        "The most estimates a second. 0 gives one for every IMU sample.",
        unit="Hz",
        limits=(0.0, 2000.0),
        live=True,
    )

    # Frames
    datum: tuple[float, ...] = setting(
        (),
        "Latitude, longitude and optionally altitude of the map's origin. Unset: the first fix.",
        lengths=(0, 2, 3),
    )
    map_frame: str = setting("map", "The frame of the published pose.")
    odom_frame: str = setting("odom", "The continuous frame between the map and the base.")
    base_frame: str = setting("base_link", "The frame whose motion is published.")
    tf_mode: str = setting(
        "auto",
        "What goes on /tf. auto is map_to_odom if another node publishes odom to base, "
        "else map_to_base.",
        choices=("auto", "map_to_odom", "map_to_base", "both", "none"),
    )
    imu_rotation: tuple[float, ...] = _triple(
        "deg", 360.0, "Roll, pitch and yaw of the IMU in the base frame. Unset: from TF."
    )
    imu_position: tuple[float, ...] = _triple(
        "m", 500.0, "Where the IMU sits in the base frame. Unset: from TF."
    )
    antenna_position: tuple[float, ...] = _triple(
        "m", 500.0, "Where the GPS antenna sits in the base frame. Unset: from TF."
    )

    # What the IMU sends
    accel_unit: str = setting("m/s^2", "The unit of acceleration.", choices=("m/s^2", "g"))
    gyro_unit: str = setting("rad/s", "The unit of angular rate.", choices=("rad/s", "deg/s"))
    accel_frame: str = setting(
        "body", "world is for acceleration that is already in ENU.", choices=("body", "world")
    )
    accel_gravity: str = setting(
        "auto",
        "Whether the acceleration includes gravity. auto judges by its size.",
        choices=("auto", "included", "removed"),
    )
    imu_orientation: str = setting(
        "auto",
        "auto uses the IMU's orientation only as far as motion agrees; trust vouches for it.",
        choices=("auto", "trust", "ignore"),
    )

    # Process noise
    accel_noise: float = _noise(0.02, "m/s²/√Hz", "inertial: accelerometer noise.")
    gyro_noise: float = _noise(0.001, "rad/s/√Hz", "inertial: gyro noise.", high=1.0)
    accel_bias_walk: float = _noise(
        0.001, "m/s³/√Hz", "inertial: how fast the accelerometer's bias drifts.", 0.0, 1.0
    )
    gyro_bias_walk: float = _noise(
        2e-5, "rad/s²/√Hz", "inertial: how fast the gyro's bias drifts.", 0.0, 0.1
    )
    accel_bias_sigma: float = setting(
        0.15, "inertial: the accelerometer's bias at the start.", unit="m/s²", limits=(1e-6, 5.0)
    )
    gyro_bias_sigma: float = setting(
        0.01, "inertial: the gyro's bias at the start.", unit="rad/s", limits=(1e-8, 0.5)
    )
    sideslip_noise: float = _noise(
        0.05, "m/s/√Hz", "inertial, wheeled: sideways and vertical speed of the base.", 1e-3
    )
    control_noise: float = _noise(
        0.2, "m/s²/√Hz", "nav models: error of the acceleration in ENU, tilt and bias included."
    )
    motion_noise: float = _noise(
        1.5, "m/s²/√Hz", "Unmeasured acceleration, whenever the filter runs on GPS alone."
    )
    jerk_noise: float = _noise(
        1.0, "m/s³/√Hz", "constant_acceleration: how fast the acceleration changes."
    )
    turn_noise: float = _noise(
        0.1, "rad/s²/√Hz", "coordinated_turn: how fast the turn rate changes.", high=10.0
    )
    turn_accel_noise: float = _noise(
        0.5, "m/s²/√Hz", "coordinated_turn: acceleration that the turn does not explain."
    )

    # Measurement noise
    gps_sigma: float = _noise(
        2.0, "m", "Error east and north of a fix with no usable covariance.", 1e-3, 1000.0
    )
    gps_vertical_sigma: float = _noise(
        4.0, "m", "Error in height of a fix with no usable covariance.", 1e-3, 1000.0
    )
    gps_sigma_scale: float = _noise(
        1.0, "", "Multiplies the sigma that each fix claims.", 0.01, 1000.0
    )
    gps_min_sigma: float = _noise(0.02, "m", "No fix is believed better than this.", 1e-4)
    gps_wander: float = _noise(
        -1.0,
        "",
        "The share of a fix's variance that wanders slowly; the rest is white. "
        "Negative: measured from the fixes.",
        -1.0,
        1.0,
    )
    gps_wander_time: float = _noise(60.0, "s", "How long a wandering GPS error lasts.", 1.0, 1e4)
    gps_velocity_sigma: float = _noise(
        0.2, "m/s", "Error of a GPS velocity with no usable covariance.", 1e-3
    )
    wheel_speed_sigma: float = _noise(
        0.1, "m/s", "The least error of a wheel speed, whatever it claims.", 1e-3
    )

    # Time and outliers
    clock_offset: float = setting(
        0.0, "Added to GPS stamps to put them on the IMU's clock.", unit="s", limits=(-5e9, 5e9)
    )
    clock_offset_sigma: float = setting(
        0.2,
        "inertial: how far off clock_offset may be. 0 takes it as known.",
        unit="s",
        limits=(0.0, 1.0),
    )
    max_delay: float = setting(
        1.5,
        "How late a reading may arrive and still be applied at its own time.",
        unit="s",
        limits=(0.5, 30.0),
    )
    gate: float = _noise(
        4.5, "σ", "A reading this far from the prediction is an outlier.", 2.0, 1e6
    )
    recovery_time: float = _noise(
        5.0, "s", "After rejecting fixes for this long, the filter moves to them.", 0.1, 3600.0
    )

    # For navigation stacks
    planar: bool = setting(
        False, "Publish z, roll and pitch as zero. The filter and gps/filtered stay in 3D."
    )
    transform_tolerance: float = setting(
        0.5,
        "How far ahead map to odom is dated, so that TF can be looked up at the newest odometry.",
        unit="s",
        limits=(0.0, 10.0),
    )

    # The receiver
    gps: bool = setting(True, "false says that no receiver is expected, so none is missed.")
    heading_offset: float = setting(
        0.0,
        "The angle from the base's x to the baseline of two antennas, anticlockwise.",
        unit="deg",
        limits=(-360.0, 360.0),
    )
    heading_convention: str = setting(
        "auto",
        "How gps/heading counts: enu is anticlockwise from east, and compass clockwise from "
        "north. auto is enu until motion shows otherwise.",
        choices=("auto", "enu", "compass"),
    )

    # Learning
    adaptive: bool = setting(
        True, "inertial: learn the noises while running, starting from their settings."
    )

    # From day to day
    imu: bool = setting(True, "false says that no IMU is expected, so none is missed.")
    state_file: str = setting(
        "", "Where the node keeps what it knows from one run to the next. Empty: nowhere."
    )

    # Other sensors
    pose_origin: tuple[float, ...] = setting(
        (),
        "x, y and z in metres and yaw in degrees of map/pose's map in ours. "
        "Unset: learnt against GPS, or zero with gps: false.",
        limits=(-1e8, 1e8),
        lengths=(0, 4),
    )
    pose_sigma: float = _noise(
        0.2, "m", "Error of a map pose with no usable covariance.", 1e-3, 1000.0
    )
    twist_sigma: float = _noise(
        0.05, "m/s", "Error of a body velocity with no usable covariance.", 1e-3
    )
    utm: bool = setting(
        False, "Add easting and northing to the CSV, and a utm frame to TF. The map stays ENU."
    )
    inputs: tuple[str, ...] = setting(
        (),
        "Names of further inputs. Each has NAME.kind and NAME.topic, and may have the settings "
        "of its kind.",
        of_names=True,
    )
    # Theirs, under the names that ROS flattens them to. `changed` fills it in.
    input_settings: tuple[tuple[str, Any], ...] = ()

    def changed(self, values: Mapping[str, object]) -> "Settings":
        """A copy with these values. An unknown name is refused, with the nearest known one."""
        dotted = {name: value for name, value in values.items() if "." in str(name)}
        plain: dict[str, Any] = {n: value for n, value in values.items() if n not in dotted}
        refuse_unknown(plain, self.specs())
        names = self.specs()["inputs"].check(plain.get("inputs", self.inputs))
        kept = {name: value for name, value in self.input_settings if name.split(".")[0] in names}
        return replace(self, **plain, input_settings=tuple((kept | dotted).items()))

    def input_specs(self) -> dict[str, Spec]:
        """The settings that the named inputs may have, by their flattened names."""
        return named.specs_of(self.inputs, dict(self.input_settings), self.specs())

    def named_inputs(self) -> list[named.NamedInput]:
        return named.inputs_in(self.inputs, dict(self.input_settings))

    def of_input(self, name: str) -> "Settings":
        """As an input sees them. A named one has its own settings of its kind, not the others'."""
        specs = self.input_specs()
        own = {key: spec.default for key, spec in specs.items()} | dict(self.input_settings)
        values = {
            key: value
            for flattened, value in own.items()
            for owner, key in [flattened.split(".")]
            if owner == name and key in self.specs()
        }
        return replace(self, **values) if values else self

    def __post_init__(self) -> None:
        super().__post_init__()
        specs, given = self.input_specs(), dict(self.input_settings)
        named.refuse_strangers(given, self.inputs, specs)
        checked = tuple(sorted((name, specs[name].check(value)) for name, value in given.items()))
        object.__setattr__(self, "input_settings", checked)
        if not any(self.direction):
            raise SettingError("direction cannot be zero: give, say, [1.0, 0.0] for east")
        for value, limit in zip(self.datum, (90, 180, 1e5), strict=False):
            if abs(value) > limit:
                raise SettingError(
                    f"datum cannot be {list(self.datum)}: give latitude within ±90, "
                    "longitude within ±180, then optionally altitude within ±100000 m"
                )
        frames = {self.map_frame, self.odom_frame, self.base_frame}
        if len(frames - {""}) < 3:
            raise SettingError("map_frame, odom_frame and base_frame need three different names")
