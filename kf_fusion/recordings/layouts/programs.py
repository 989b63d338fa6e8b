"""What each program writes: its headings, units and signs, as they differ from the usual ones.

The first layout that fits a column takes it. Exports of ROS topics and EuRoC's files need few
entries, since their headings are among the usual spellings.
"""

from collections.abc import Mapping
from typing import NamedTuple

from kf_fusion.recordings.layouts.kinds import (
    ANTENNAS,
    EXTERNAL,
    FIELD,
    GPS,
    GRAVITY,
    GYRO,
    HEADING,
    IMU,
    LINEAR,
    PLACE,
    POSE,
    PRESSURE,
    TWIST,
    VELOCITY,
    WHEEL,
    Kind,
)
from kf_fusion.recordings.layouts.spellings import USUAL, axes
from kf_fusion.recordings.names import NOT_ENU_MEASURED, NOT_OF_STILL_AIR, OF_GPS, OF_WHEELS


class Layout(NamedTuple):
    program: str
    kind: Kind
    columns: Mapping[str, str] = {}
    marks: str = ""  # headings, `heading:unit` or notes that the table has; with -, lacks
    named: str = ""  # a pattern that is in the name of the file or topic
    caution: str = ""  # a warning for whoever uses it
    is_estimate: bool = False
    doubt: str = ""  # why it is taken only when it is asked for
    # Groups of columns, with the units that they are in if they hold only whole numbers.
    whole_units: tuple[Mapping[str, str], ...] = ()


def _frd(column: str, x: str, y: str, z: str, unit: str) -> dict[str, str]:
    """Forward, right and down, as forward, left and up."""
    return {
        column + axis: " ".join(f"{sign}{name}:{unit}" for name in names.split())
        for axis, sign, names in zip("xyz", ("", "-", "-"), (x, y, z), strict=True)
    }


def _px4(column: str, field: str, unit: str) -> dict[str, str]:
    x, y, z = (f"{field}[{index}] {field}.0{index}" for index in range(3))
    return _frd(column, x, y, z, unit)


def _sensor_logger(
    kind: Kind,
    file: str,
    column: str,
    spelling: str = "#:m/s^2",
    marks: str = "",
    caution: str = "",
) -> tuple[Layout, Layout]:
    """As a file of its own, and as columns of the combined file."""
    named = rf"^(?!.*(watch|headphone|uncalibrated)).*{file}"
    columns = axes(column, spelling)
    apart = Layout("Sensor Logger", kind, columns, f"seconds_elapsed {marks}", named, caution)
    return apart, apart._replace(columns=axes(column, spelling.replace("#", f"{file}_#")), named="")


_PX4_TIME = {"t": "timestamp:us time:s"}
_PX4_SAMPLE_TIME = {"t": "timestamp_sample:us timestamp:us time:s"}
_PX4_ESTIMATES = (
    "vehicle_(global|local)_position|estimator_|ekf2_|setpoint|home_position|navigator_mission"
)
_PX4_GPS = {
    "lat": "latitude_deg:deg lat:1e-7deg",
    "lon": "longitude_deg:deg lon:1e-7deg",
    "alt": "altitude_ellipsoid_m:m alt_ellipsoid:mm altitude_msl_m:m alt:mm",
    "alt_msl": "altitude_msl_m:m alt:mm",
    "vu": "-vel_d_m_s:m/s",
    "sigma_speed": "s_variance_m_s:m/s",  # a sigma, despite its name
}
_PX4_ANTENNAS = {"antenna_heading": "heading:rad", "sigma_heading": "heading_accuracy:rad"}
_PX4_RECEIVERS = "vehicle_gps_position|sensor_gps"
_ARDUPILOT_TIME = {"t": "TimeUS:us T:ms TimeMS:ms"}
_ARDUPILOT_GPS = {
    "alt_msl": "Alt",
    "fix_type": "Status",
    "status": "",
    "in_use": "U",
    "speed": "Spd:m/s",
    "course": "GCrs:deg",
}
_ARDUPILOT_ANTENNAS = {"antenna_heading": "Yaw:deg", "sigma_heading": "YAcc:deg"}
_ARDUPILOT_SENSOR_TIME = {"t": "TimeUS:us TimeMS:ms"}  # T is the temperature here
_ARDUPILOT_FIELD = _ARDUPILOT_SENSOR_TIME | _frd("m", "MagX", "MagY", "MagZ", "mG")
_ARDUPILOT_PRESSURE = _ARDUPILOT_SENSOR_TIME | {"pressure": "Press:Pa"}
_ARDUPILOT_IMU = {
    **_ARDUPILOT_SENSOR_TIME,
    **_frd("a", "AccX", "AccY", "AccZ", "m/s^2"),
    **_frd("g", "GyrX", "GyrY", "GyrZ", "rad/s"),
}
_UBLOX = {"fix_type": "", "ubx_fix_type": "fix_type"}
_NAV_PVT = {
    **_UBLOX,
    "nanosecond": "nano",
    "time_flags": "valid",
    "has_fix": "gnssFixOk",
    "fix_flags": "flags",
    "vu": "-velD",
}
# As the receiver sends them. Some programs convert the angles alone, and some everything.
_UBLOX_UNITS = (
    dict.fromkeys(("lat", "lon"), "1e-7 deg"),
    dict.fromkeys(("alt", "alt_msl", "sigma_h", "sigma_v"), "mm")
    | dict.fromkeys(("ve", "vn", "vu", "sigma_speed"), "mm/s"),
)
_SENSORLOG_GPS = {"stamp": "locationTimestamp_since1970:s", "speed": "locationSpeed:m/s"}
_SENSORLOG_ACCELERATION = {
    "stamp": "accelerometerTimestamp_sinceReboot:s",
    **axes("a#", "-accelerometerAcceleration#:g"),
    **axes("g#", ""),
}
_SENSORLOG_FIELDS = (
    {"stamp": "magnetometerTimestamp_sinceReboot:s", **axes("m#", "magnetometer#:uT")},
    {"stamp": "locationHeadingTimestamp_since1970:s", **axes("m#", "locationHeading#:uT")},
)
_SENSORLOG_PRESSURE = {
    "stamp": "altimeterTimestamp_sinceReboot:s",
    "pressure": "altimeterPressure:kPa",
}
_MOTION_TIME = {"stamp": "motionTimestamp_sinceReboot:s"}
_AS_ON_IOS = {"spelling": "-#:m/s^2", "marks": "platform=ios -standardisation=true"}
_UNSURE_OF_PLATFORM = {
    "marks": "-platform=ios -platform=android",
    "caution": "with no Metadata.csv beside it, it is taken as Android's: if it is from an "
    "iPhone, which negates acceleration, put that file back",
}
_ROLL_RATES = {"gx": "roll_rate", "gy": "pitch_rate", "gz": "yaw_rate"}
_ROS_VELOCITY = {
    column: f"twist.linear.{axis} twist.twist.linear.{axis}"
    for column, axis in zip(("ve", "vn", "vu"), "xyz", strict=True)
}
_ROS_POSE = {
    name: f"pose.pose.{field} pose.{field} {USUAL[name].spellings}"
    for name, field in (
        axes("#", "position.#") | {f"q{a}": f"orientation.{a}" for a in "xyzw"}
    ).items()
}
_OF_STILL_AIR = rf"^(?!.*(watch|{NOT_OF_STILL_AIR.pattern}))"
_OF_WHEELS = rf"^(?!.*{OF_GPS.pattern})(.*{OF_WHEELS.pattern}|(_slash_|/)?odom$)"
_OF_RECEIVER = rf"^(?!.*{NOT_ENU_MEASURED.pattern})(.*{OF_GPS.pattern}|/?vel$)"
_NO_APP = "-seconds_elapsed"
_NO_POSE = "-child_frame_id -pose.pose.position.x"

LAYOUTS = (
    Layout("kf_fusion", GPS, marks="sigma_yaw", is_estimate=True),
    Layout("kf_fusion", GPS, marks="creator=kf_fusion", is_estimate=True),
    Layout("PX4", GPS, _PX4_TIME, named=_PX4_ESTIMATES, is_estimate=True),
    Layout("PX4", IMU, _PX4_TIME, named=_PX4_ESTIMATES, is_estimate=True),
    Layout(
        "ArduPilot", GPS, _ARDUPILOT_TIME, "TimeUS Lng -NSats", "(pos|ahr2|orgn)$", is_estimate=True
    ),
    Layout("PX4", GPS, _PX4_TIME | _PX4_GPS, "fix_type time_utc_usec"),
    Layout("PX4", GPS, _PX4_TIME | _PX4_GPS, "eph", _PX4_RECEIVERS),
    Layout("PX4", ANTENNAS, _PX4_TIME | _PX4_ANTENNAS, "fix_type time_utc_usec"),
    Layout("PX4", ANTENNAS, _PX4_TIME | _PX4_ANTENNAS, "eph", _PX4_RECEIVERS),
    Layout(
        "PX4",
        IMU,
        _PX4_TIME | _px4("a", "accelerometer_m_s2", "m/s^2") | _px4("g", "gyro_rad", "rad/s"),
    ),
    Layout("PX4", FIELD, _PX4_SAMPLE_TIME | _px4("m", "magnetometer_ga", "gauss")),
    Layout("PX4", PRESSURE, _PX4_SAMPLE_TIME | {"pressure": "baro_pressure_pa:Pa"}),
    Layout("PX4", PRESSURE, _PX4_SAMPLE_TIME, named="sensor_baro"),  # once in hPa, and now in Pa
    Layout("ArduPilot", FIELD, _ARDUPILOT_FIELD, "TimeUS MagX I"),
    Layout("ArduPilot", FIELD, _ARDUPILOT_FIELD, "TimeUS MagX", r"mag\d?$"),
    Layout("ArduPilot", FIELD, _ARDUPILOT_FIELD, "TimeMS MagX", r"mag\d?$"),
    Layout("ArduPilot", PRESSURE, _ARDUPILOT_PRESSURE, "TimeUS Press"),
    Layout("ArduPilot", PRESSURE, _ARDUPILOT_PRESSURE, "TimeMS Press"),
    Layout("ArduPilot", GPS, _ARDUPILOT_TIME | _ARDUPILOT_GPS, "GCrs NSats"),
    Layout("ArduPilot", GPS, _ARDUPILOT_TIME | _ARDUPILOT_GPS, "TimeUS NSats Status"),
    Layout("ArduPilot", ANTENNAS, _ARDUPILOT_TIME | _ARDUPILOT_ANTENNAS, "TimeUS NSats Status"),
    Layout("ArduPilot", IMU, _ARDUPILOT_IMU, "TimeUS GyrX I"),
    Layout("ArduPilot", IMU, _ARDUPILOT_IMU, "TimeUS GyrX", r"imu\d?$"),
    Layout("ArduPilot", IMU, _ARDUPILOT_IMU, "TimeMS GyrX", r"imu\d?$"),
    Layout("u-blox", GPS, _NAV_PVT, "hAcc velN nano", whole_units=_UBLOX_UNITS),
    Layout("u-blox", GPS, _UBLOX, "hAcc sAcc velN", whole_units=_UBLOX_UNITS),
    Layout("u-blox", GPS, _UBLOX, "hAcc iTOW", whole_units=_UBLOX_UNITS),
    Layout("Sensor Logger", GPS, {"speed": "speed:m/s"}, "seconds_elapsed"),
    *_sensor_logger(IMU, "totalacceleration", "a#"),
    *_sensor_logger(GYRO, "gyroscope", "g#", spelling="#:rad/s"),
    *_sensor_logger(LINEAR, "accelerometer", "a#", **_AS_ON_IOS),
    *_sensor_logger(LINEAR, "accelerometer", "a#", **_UNSURE_OF_PLATFORM),
    *_sensor_logger(LINEAR, "accelerometer", "a#"),
    *_sensor_logger(GRAVITY, "gravity", "gravity_#", **_AS_ON_IOS),
    *_sensor_logger(GRAVITY, "gravity", "gravity_#"),
    # A phone changes its calibration in steps, so the field as it was measured comes first.
    Layout("Sensor Logger", FIELD, axes("m#", "#:uT"), "seconds_elapsed", "^magnetometerUncal"),
    Layout("Sensor Logger", FIELD, axes("m#", "magnetometerUncalibrated_#:uT"), "seconds_elapsed"),
    *_sensor_logger(FIELD, "magnetometer", "m#", spelling="#:uT"),
    Layout(
        "Sensor Logger", PRESSURE, {"pressure": "pressure:hPa"}, "seconds_elapsed", "^barometer"
    ),
    Layout("Sensor Logger", PRESSURE, {"pressure": "barometer_pressure:hPa"}, "seconds_elapsed"),
    *(Layout("SensorLog", FIELD, columns, "loggingTime") for columns in _SENSORLOG_FIELDS),
    Layout("SensorLog", PRESSURE, _SENSORLOG_PRESSURE),
    Layout("Physics Toolbox", FIELD, axes("m#", "B#:uT"), "gFx"),
    Layout("Physics Toolbox", PRESSURE, {"pressure": "p"}, "gFx"),
    Layout("SensorLog", GPS, _SENSORLOG_GPS, "locationLatitude loggingTime"),
    Layout("SensorLog", IMU, _SENSORLOG_ACCELERATION),
    Layout(
        "SensorLog",
        GYRO,
        {"stamp": "gyroTimestamp_sinceReboot:s", **axes("g#", "gyroRotation#:rad/s")},
    ),
    Layout("SensorLog", GYRO, _MOTION_TIME | axes("g#", "motionRotationRate#:rad/s")),
    Layout("SensorLog", LINEAR, _MOTION_TIME | axes("a#", "-motionUserAcceleration#:g")),
    Layout("SensorLog", GRAVITY, _MOTION_TIME | axes("gravity_#", "-motionGravity#:g")),
    # One version of phyphox labels this length in degrees.
    Layout("phyphox", GPS, {"sigma_v": "vertical_accuracy:m"}, "time:s horizontal_accuracy:m"),
    # A file for each sensor, as phyphox writes: the name or the unit tells what x, y and z are.
    Layout("", GRAVITY, axes("gravity_#", "gravity_# acceleration_# #"), _NO_APP, "^gravity"),
    Layout("", LINEAR, axes("a#", "linear_acceleration_# #"), _NO_APP, "linear.?acc"),
    Layout(
        "",
        WHEEL,
        {"wheel_speed": f"{USUAL['wheel_speed'].spellings} speed twist.twist.linear.x"},
        "-lat -latitude",
        _OF_WHEELS,
    ),
    Layout(
        "ROS",
        WHEEL,
        {"wheel_speed": "twist.twist.linear.x"},
        "pose.pose.position.x",
        doubt="not known to come from wheels",
    ),
    Layout("ROS", VELOCITY, _ROS_VELOCITY, _NO_POSE, _OF_RECEIVER),
    Layout(
        "ROS", VELOCITY, _ROS_VELOCITY, _NO_POSE, doubt="not known to be the receiver's, in ENU"
    ),
    Layout("", GPS),
    Layout(
        "",
        IMU,
        _ROLL_RATES,
        "roll_rate pitch_rate yaw_rate -gx -gyro_x",
        caution="its rates of roll, pitch and yaw are taken as about the accelerometer's x, y and "
        "z, which should read +9.8 upwards. For deg/s set gyro_unit: deg/s, and for other axes or "
        "signs give --column, as in --column az=-az",
    ),
    Layout("", IMU),
    Layout("", GYRO),
    Layout("", GRAVITY),
    Layout("", GYRO, axes("g#", "#"), "x:rad/s"),
    Layout("", GYRO, axes("g#", "#"), _NO_APP, "gyr"),
    Layout("", IMU, axes("a#", "#"), "x:m/s^2"),
    Layout("", IMU, axes("a#", "#"), _NO_APP, "accel|(?<![a-z])acc(?![a-z])"),
    # Among other sensors' columns, a yaw rate is more likely the gyro's.
    Layout("", WHEEL, {"yaw_rate": ""}),
    Layout("", FIELD, marks=_NO_APP),
    Layout("", FIELD, axes("m#", "#"), _NO_APP, r"magnet|^mag$"),
    Layout("", PRESSURE, named=_OF_STILL_AIR),
    Layout("", PRESSURE, {"pressure": "x"}, "x:hPa", _OF_STILL_AIR),
    Layout("", ANTENNAS),
    Layout("", PLACE),
    Layout("", HEADING),
    Layout("", EXTERNAL),
    Layout("", POSE, _ROS_POSE),
    Layout("", TWIST),
)
