"""Our name for each column, its units, and what people usually call it.

A column's spellings are headings, the best first. Letter case and punctuation do not count.
`-name` is negated, `name:unit` has that unit, and `name@4` is element 4 of a list in one cell.
"""

import re
from functools import cache
from typing import NamedTuple
from unicodedata import normalize

from kf_fusion.recordings.layouts import units
from kf_fusion.recordings.layouts.units import Units
from kf_fusion.recordings.recording import RecordingError


class Spelling(NamedTuple):
    name: str
    unit: str = ""
    sign: float = 1.0
    element: int | None = None

    @property
    def is_position(self) -> bool:
        return self.name.isdecimal() and len(self.name) < 10


class Usual(NamedTuple):
    units: Units
    unit: str  # that is assumed, for telling the user
    spellings: str


def axes(column: str, spellings: str) -> dict[str, str]:
    """Three columns at once: # stands for x, y and z."""
    return {column.replace("#", axis): spellings.replace("#", axis) for axis in "xyz"}


def _like(known: Units, unit: str, **columns: str) -> dict[str, Usual]:
    return {name: Usual(known, unit, spellings) for name, spellings in columns.items()}


def _covariance(index: int) -> str:
    forms = (index, f"0{index}", f"{index // 3}{index % 3}", f"@{index}")
    return " ".join(f"position_covariance{form}" for form in forms)


def _variances(field: str, **indices: int) -> dict[str, str]:
    """Under our names, or on the diagonal of the 6×6 covariance of a ROS message's field."""
    return {
        f"{name}_variance": " ".join(
            [f"{name}_variance", *(f"{field}.covariance{f}{7 * at}" for f in ("", "0", "@"))]
        )
        for name, at in indices.items()
    }


# The parts of a date that has a column for each.
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
FRACTIONS = {"millisecond": 1_000_000, "nanosecond": 1}  # of its second, in nanoseconds

USUAL = {
    **_like(
        units.TIME,
        "s",
        t="t stamp timestamp time unix_time epoch date_time utc utc_time ts sec secs seconds "
        "unix_timestamp epoch_time millis:ms micros:us logging_time elapsed elapsed_time "
        "seconds_elapsed:s ros_time rosbag_timestamp timestamps time_of_day date",
        # When the sensor measured, where t is when the row was written.
        stamp="header.stamp header.stamp.sec stamp.sec",
        date="date utc_date",
    ),
    **_like(
        units.NONE,
        "",
        nanosec="header.stamp.nanosec header.stamp.nsecs header.stamp.nsec stamp.nanosec "
        "stamp.nsecs stamp.nsec nanosec nsec nsecs",
        year="year",
        month="month",
        day="day",
        hour="hour hours",
        minute="minute minutes min",
        second="second seconds sec",
        millisecond="millisecond milliseconds ms",
        nanosecond="",
        cov_ee=_covariance(0),
        cov_en=_covariance(1),
        cov_nn=_covariance(4),
        cov_uu=_covariance(8),
        cov_type="position_covariance_type",
        north_south="lat_dir lat_direction lat_hemisphere north_south n/s",
        east_west="lon_dir lon_direction lon_hemisphere east_west e/w",
        hdop="hdop",
        vdop="vdop",
        status="status.status status",  # NavSatStatus: -1 is no fix
        fix_type="fix_type",  # MAVLink's: 2 and 3 are 2D and 3D, 6 is RTK
        quality="fix_quality quality gps_qual",  # NMEA's: 1 is a plain fix, 4 is RTK
        has_fix="fix has_fix valid fix_valid",
        ubx_fix_type="",  # u-blox's: as MAVLink's up to 3, and it never tells of RTK
        fix_flags="",  # u-blox's: the lowest bit says that the fix is sound
        time_flags="",  # and the two lowest, that the date and the time are
        in_use="",  # 0 while the autopilot goes by another receiver
        has_velocity="vel_ned_valid",
        qw="qw quat_w quaternion_w orientation_w",
        **axes("q#", "q# quat_# quaternion_# orientation_#"),
        q_variance="orientation_covariance0 orientation_covariance00 orientation_covariance@0",
        wheel_variance="twist.covariance0 twist.covariance00 twist.covariance@0",
        **_variances("pose", x=0, y=1, z=2, yaw=5),
        **_variances("twist", vx=0, vy=1, vz=2),
        pressure_variance="pressure_variance",
    ),
    **_like(units.TURN, "rad", yaw="yaw"),
    **_like(
        units.ANGLE,
        "deg",
        lat="lat latitude",
        lon="lon longitude long lng",
        course="course cog bearing course_over_ground ground_course direction track",
        sigma_course="bearing_accuracy course_accuracy",
        antenna_heading="antenna_heading",  # clockwise from north
        sigma_heading="sigma_heading",
    ),
    **_like(
        units.LENGTH,
        "m",
        alt="altitude_wgs84 alt_ellipsoid ellipsoidal_altitude alt altitude height elevation ele "
        "alt_msl altitude_msl h_msl",
        alt_msl="alt_msl altitude_msl h_msl",
        x="x pos_x position_x east",
        y="y pos_y position_y north",
        z="z pos_z position_z up",
        sigma_e="sigma_e sigma_east sde std_e std_east",
        sigma_n="sigma_n sigma_north sdn std_n std_north",
        sigma_u="sigma_u sigma_up sdu std_u std_up",
        sigma_h="sigma_h horizontal_accuracy eph h_acc h_accuracy pos_accuracy accuracy",
        sigma_v="sigma_v vertical_accuracy epv v_acc v_accuracy altitude_accuracy",
    ),
    **_like(
        units.SPEED,
        "m/s",
        ve="ve vel_e v_east vel_east velocity_east",
        vn="vn vel_n v_north vel_north velocity_north",
        vu="vu vel_u v_up vel_up velocity_up",
        speed="speed ground_speed sog velocity",
        sigma_speed="sigma_speed speed_accuracy s_acc vel_accuracy",
        wheel_speed="wheel_speed wheel_velocity odometer_speed encoder_speed",
        sideways="twist.twist.linear.y",
        **axes("v#", "v# vel_# velocity_# twist.linear.# twist.twist.linear.#"),
    ),
    **_like(
        units.FIELD,
        "T",
        **axes("m#", "m# mag_# magn_# magnetometer_# magnetic_field_# #_mag compass_#"),
    ),
    **_like(
        units.PRESSURE,
        "Pa",
        pressure="pressure fluid_pressure:Pa baro_pressure air_pressure static_pressure "
        "barometer baro",
    ),
    **_like(
        units.ACCELERATION,
        "m/s^2",
        **axes(
            "a#",
            "total_acceleration_# acceleration_including_gravity_# gF#:g "
            "a# acc_# accel_# acceleration_# accelerometer_# linear_acceleration_# #_acc #_accel "
            "lin_acc_# linear_accel_# a_RS_S_#",
        ),
        **axes("gravity_#", "gravity_#"),
    ),
    **_like(
        units.RATE,
        "rad/s",
        **axes(
            "g#",
            "g# gyr_# gyro_# gyroscope_# angular_velocity_# w# omega_# #_gyro ang_vel_# "
            "angular_vel_# angular_rate_# rotation_rate_# w_RS_S_#",
        ),
        yaw_rate="yaw_rate twist.twist.angular.z",
    ),
}


def bare_name(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def name_and_unit(heading: str) -> tuple[str, str]:
    """A unit is in brackets after the name. A number in brackets is an index, so is not one."""
    name, *rest = re.split(r"[(\[](?![\d;]+[)\]])", normalize("NFKC", heading).strip(), maxsplit=1)
    return re.sub(r"(?i)^field\.", "", name), "".join(rest).strip(" )]")


@cache
def spelt(spellings: str) -> tuple[Spelling, ...]:
    found = []
    for word in spellings.split():
        word, _, unit = word.partition(":")
        word, _, element = word.partition("@")
        sign = -1.0 if word.startswith("-") else 1.0
        found.append(Spelling(bare_name(word), unit, sign, int(element) if element else None))
    return tuple(found)


def chosen_column(text: str) -> tuple[str, Spelling]:
    """From the user's NAME=[-]HEADING[:UNIT]."""
    column, _, heading = (part.strip() for part in text.partition("="))
    if column not in USUAL or not heading:
        raise RecordingError(
            f"--column {text} is not understood: write NAME=HEADING or NAME=HEADING:UNIT, "
            f"where NAME is one of {', '.join(USUAL)}"
        )
    start, has_colon, unit = heading.rpartition(":")
    if has_colon and units.bare_unit(unit) in units.ANY:
        heading = start
    else:
        unit = ""
    sign = -1.0 if heading.startswith("-") else 1.0
    return column, Spelling(bare_name(name_and_unit(heading)[0]), unit, sign)
