"""Each program's tables give the readings of the drive, and the right tables are picked."""

import gzip
import math
import shutil
import tempfile
import zipfile

import pytest
from drive_files import (
    BEARING,
    BOOT_MS,
    COURSE,
    FIX_AT,
    GPS,
    IMU,
    NAV_PVT,
    SIGMA,
    SIGMA_UP,
    SPEED,
    START_MS,
    YAW,
    G,
    assert_is_the_drive,
    date,
    frd,
    nav_pvt,
    plain_gps,
    plain_imu,
    read,
    seconds,
    table,
    xyz,
)

from kf_fusion import Fix, Heading, Imu, Velocity, WheelSpeed
from kf_fusion.recordings import RecordingError
from kf_fusion.recordings.files import archive, listing
from kf_fusion.recordings.layouts.headings import Scope

SIGMAS = (SIGMA, SIGMA, SIGMA_UP)
COVARIANCE = (SIGMA**2, 0, 0, 0, SIGMA**2, 0, 0, 0, SIGMA_UP**2)
LAYOUTS = {}


def layout(write):
    """It fills a folder, and gives what assert_is_the_drive should expect."""
    LAYOUTS[write.__name__] = write
    return write


def held():
    return [(ms, *FIX_AT[ms - ms % 500], *row) for ms, *row in IMU]


def sparse():
    return [(ms, *FIX_AT.get(ms, [""] * 3), *row) for ms, *row in IMU]


ONE_FILE = "Latitude,Longitude,Altitude," + xyz("Acc#", "Gyro#")


@layout
def any_names_among_other_files(folder):
    plain_imu(folder / "raw/xsens.dat")
    plain_gps(folder / "raw/Run 3.CSV")
    table(folder / "ground_truth.csv", "t,lat,lon", [(ms, 5, 6) for ms, *_ in IMU])
    table(folder / "out.csv", "t,lat,lon,sigma_yaw", [(ms, 5, 6, 1) for ms, *_ in IMU])
    table(folder / "battery.csv", "t,volts", [(1, 12)])
    (folder / "scan.bin").write_bytes(bytes(range(256)))


@layout
def one_file_with_the_fix_held(folder):
    table(folder / "log.csv", f"time,{ONE_FILE}", [(seconds(ms), *row) for ms, *row in held()])


@layout
def one_file_counting_milliseconds_from_boot(folder):
    table(folder / "log.csv", f"time,{ONE_FILE}", [(ms - BOOT_MS, *row) for ms, *row in sparse()])
    return {"zero_ms": BOOT_MS}


@layout
def one_file_with_the_day_first_and_a_twelve_hour_clock(folder):
    rows = [(date(ms, "%d.%m.%Y;%I:%M:%S") + date(ms, " %p")[:3], *row) for ms, *row in sparse()]
    table(folder / "log.txt", f"Date,Time,{ONE_FILE}".replace(",", ";"), rows, ";")


@layout
def one_file_with_the_time_of_day(folder):
    rows = [(date(ms, "%H:%M:%S"), *row) for ms, *row in sparse()]
    table(folder / "log.csv", f"Time,{ONE_FILE}", rows)
    return {"zero_ms": START_MS - START_MS % 86_400_000}


@layout
def one_file_with_a_column_for_each_part_of_the_date(folder):
    rows = [(date(ms, "%y,%m,%d,%H,%M,%S").replace(".", ","), *row) for ms, *row in held()]
    table(folder / "log.csv", f"Year,Month,Day,Hour,Minute,Second,Millisecond,{ONE_FILE}", rows)


@layout
def radians_that_the_speed_settles(folder):
    rows = [(seconds(t), *map(math.radians, (a, o)), h, SPEED * 3.6, COURSE) for t, a, o, h in GPS]
    table(folder / "fixes.csv", "t,lat,lon,alt,gps_speed,course", rows)
    return {"has_imu": False, "has_velocity": True}


@layout
def degrees_and_minutes_with_their_hemispheres(folder):
    rows = [
        (seconds(t), 4700 + (a - 47) * 60, "N", 800 - (o + 8) * 60, "W", h) for t, a, o, h in GPS
    ]
    table(folder / "fixes.csv", "t,lat,N/S,lon,E/W,alt", rows)
    return {"has_imu": False}


def bagpy(folder, gps_clock_ms=0):
    def start(ms, clock_ms=0):
        return seconds(ms + 30 + ms % 7), (ms - clock_ms) // 1000, ms % 1000 * 10**6

    names = "Time,header.stamp.secs,header.stamp.nsecs,"
    rows = [(*start(ms, gps_clock_ms), 0, *row, f'"{COVARIANCE}"') for ms, *row in GPS]
    fields = "status.status,latitude,longitude,altitude,position_covariance"
    table(folder / "gps.csv", names + fields, rows)
    fields = xyz("IMU.linear_acceleration.#", "IMU.angular_velocity.#")
    table(folder / "imu.csv", names + fields, [(*start(ms), *row) for ms, *row in IMU])
    return {"sigmas": SIGMAS}


layout(bagpy)


@layout
def bagpy_with_fixes_stamped_by_the_time_of_day(folder):
    return bagpy(folder, START_MS - START_MS % 86_400_000)


@layout
def rostopic_echo(folder):
    def write(name, fields, rows):
        header = ",field.".join(["%time", "header.stamp", *fields.split(",")])
        table(folder / name, header, [((ms + 30) * 10**6, ms * 10**6, *r) for ms, *r in rows])

    covariance = ",".join(f"position_covariance{index}" for index in range(9))
    write("a.txt", f"latitude,longitude,altitude,{covariance}", [(*r, *COVARIANCE) for r in GPS])
    write("b.txt", xyz("linear_acceleration.#", "angular_velocity.#"), IMU)
    write("gps_vel.txt", xyz("twist.linear.#"), [(ms, 3, 4, 0) for ms, *_ in GPS])
    write("cmd_vel.txt", xyz("twist.linear.#"), [(ms, 9, 9, 0) for ms, *_ in IMU])
    return {"sigmas": SIGMAS, "has_velocity": True}


@layout
def plotjuggler(folder):
    places = [f"/{t}/{n}" for t in ("gps/filtered", "fix") for n in ONE_FILE.lower().split(",")[:3]]
    imu = "/imu/header/stamp," + xyz("/imu/linear_acceleration/#", "/imu/angular_velocity/#")
    rows = [(seconds(ms), 5, 6, 7, *row, *[""] * 7) for ms, *row in GPS]
    rows += [(seconds(ms + 20), *[""] * 6, seconds(ms), *row) for ms, *row in IMU]
    table(folder / "export.csv", ",".join(["__time", *places, imu]), sorted(rows, key=str))


def sensor_logger(folder, metadata, sign):
    sensors = {
        "Accelerometer": lambda row: [sign * value for value in (row[0], row[1], row[2] - G)],
        "Gravity": lambda _: [0, 0, sign * G],
        "Gyroscope": lambda row: row[3:],
        "GyroscopeUncalibrated": lambda _: [1000.0 / 3] * 3,
    }
    for name, values in sensors.items():
        rows = [(ms * 10**6, 0, *values(row)[::-1]) for ms, *row in IMU]
        table(folder / f"{name}.csv", "time,seconds_elapsed,z,y,x", rows)
    names = "verticalAccuracy,horizontalAccuracy,speed,bearing,altitude,longitude,latitude"
    rows = [(ms * 10**6, 0, SIGMA_UP, SIGMA, SPEED, COURSE, *row[::-1]) for ms, *row in GPS]
    table(folder / "Location.csv", f"time,seconds_elapsed,{names}", rows)
    table(folder / "Metadata.csv", "version,platform,standardisation", [(3, *metadata)])
    table(folder / "TotalAcceleration.csv", "time,seconds_elapsed,z,y,x", [])
    (folder / "Annotation.csv").touch()
    return {"sigmas": SIGMAS, "has_velocity": True}


@layout
def sensor_logger_on_ios(folder):
    return sensor_logger(folder, ("ios", "false"), -1)


@layout
def sensor_logger_on_ios_standardised(folder):
    return sensor_logger(folder, ("ios", "true"), 1)


@layout
def phyphox_with_the_gyro_at_other_instants(folder):
    def write(name, columns, rows):
        header = ",".join(f'"{column}"' for column in ["Time (s)", *columns.split(",")])
        table(folder / name, header, [(f"{(ms - START_MS) / 1e3:.9E}", *r) for ms, *r in rows])

    write("Accelerometer.csv", xyz("Acceleration # (m/s^2)"), [row[:4] for row in IMU])
    write("Linear Acceleration.csv", xyz("Linear Acceleration # (m/s^2)"), [(START_MS, 0, 0, 1)])
    rates = [(START_MS + ms, 0.125, -0.0625, ms / 32000) for ms in range(-30, 8100, 70)]
    write("2.csv", xyz("# (rad/s)"), rates)
    names = "Latitude (°),Longitude (°),Height (m),Horizontal Accuracy (m),Vertical Accuracy (°)"
    write("Location.csv", names, [(*row, SIGMA, SIGMA_UP) for row in GPS])
    return {"zero_ms": START_MS, "sigmas": SIGMAS}


@layout
def sensorlog_on_three_clocks(folder):
    names = [
        "loggingTime(txt),locationTimestamp_since1970(s),locationLatitude(WGS84)",
        "locationLongitude(WGS84),locationAltitude(m),locationSpeed(m/s),locationCourse(°)",
        "accelerometerTimestamp_sinceReboot(s)",
        xyz("accelerometerAcceleration#(G)"),
        "gyroTimestamp_sinceReboot(s)",
        xyz("gyroRotation#(rad/s)"),
    ]
    rows = []
    for ms, *row in held():
        fix = (seconds(ms - ms % 500), *row[:3], -1, -1)
        boot, force = seconds(ms - BOOT_MS), [-value / G for value in row[3:6]]
        rows.append((date(ms + 7_200_000), *fix, boot, *force, boot, *row[6:]))
    table(folder / "log.csv", ",".join(names), rows)


@layout
def ulog2csv(folder):
    def write(topic, names, rows):
        rows = [((ms - BOOT_MS) * 1000, *row) for ms, *row in rows]
        table(folder / f"log_7_{topic}_0.csv", f"timestamp,{names}", rows)

    names = ",".join(f"{n}[{i}]" for n in ("accelerometer_m_s2", "gyro_rad") for i in range(3))
    write("sensor_combined", names, [(ms, *frd(*row[:3]), *frd(*row[3:])) for ms, *row in IMU])
    rows = [(t, round(a * 1e7), round(o * 1e7), 0, h * 1e3, *SIGMAS[1:], 3) for t, a, o, h in GPS]
    write("vehicle_gps_position", "lat,lon,alt,alt_ellipsoid,eph,epv,fix_type", rows)
    write("vehicle_global_position", "lat,lon,alt,eph", [(ms, 40, 40, 0, 1) for ms, *_ in IMU])
    write("vehicle_local_position", "x,y,z,ax,ay,az", IMU)
    return {"zero_ms": BOOT_MS, "sigmas": SIGMAS}


@layout
def euroc(folder):
    header = "#timestamp [ns]," + xyz("w_RS_S_# [rad s^-1]", "a_RS_S_# [m s^-2]")
    rows = [(ms * 10**6, *row[3:], *row[:3]) for ms, *row in IMU]
    table(folder / "mav0/imu0/data.csv", header, rows)
    plain_gps(folder / "mav0/gps0/data.csv")


@layout
def ulog2csv_with_the_ellipsoid_height_left_at_zero(folder):
    expected = ulog2csv(folder)
    path = folder / "log_7_vehicle_gps_position_0.csv"
    path.write_text(path.read_text().replace("alt,alt_ellipsoid", "alt_ellipsoid,alt"))
    return expected


@layout
def mavlogdump_with_two_of_each_sensor(folder):
    def start(ms, instance):
        return seconds(ms), (ms - BOOT_MS) * 1000, instance

    rows = []
    for ms, *row in IMU:
        rows += [(*start(ms, 0), *frd(*row[3:]), *frd(*row[:3])), (*start(ms, 1), *[7] * 6)]
    table(folder / "samples.csv", "timestamp,TimeUS,I," + xyz("Gyr#", "Acc#"), rows)
    rows = []
    for ms, *place in GPS:
        rows += [(*start(ms, 0), 3, 9, 5, 6, 7, 0, 0), (*start(ms, 1), 3, 9, *place, BEARING, 1)]
    table(folder / "GPS.csv", "timestamp,TimeUS,I,Status,NSats,Lat,Lng,Alt,Yaw,U", rows)
    return {"zero_ms": BOOT_MS}


def without_gravity(ms, x, y, z):
    """On a vehicle that shakes."""
    return x, y, z - G + 2 * (-1) ** (ms // 50)


@layout
def physics_toolbox(folder):
    rows = []
    for ms, *row in held():
        place, force, rates = row[:3], row[3:6], row[6:]
        both = (*(value / G for value in force), *without_gravity(ms, *force))
        rows.append((seconds(ms - START_MS), *both, *rates, *place))
    table(folder / "log.csv", f"time,{xyz('gF#', 'a#', 'w#')},Latitude,Longitude,Altitude", rows)
    return {"zero_ms": START_MS}


@layout
def acceleration_without_gravity_under_the_likelier_name(folder):
    plain_gps(folder / "gps.csv")
    rows = [(seconds(ms), *without_gravity(ms, *row[:3]), *row) for ms, *row in IMU]
    table(folder / "imu.csv", "t," + xyz("a#", "raw_accel_#", "g#"), rows)


@layout
def acceleration_and_gravity_in_one_file(folder):
    plain_gps(folder / "gps.csv")
    rows = [(seconds(ms), x, y, z - G, 0, 0, G, *rates) for ms, x, y, z, *rates in IMU]
    table(folder / "imu.csv", "t," + xyz("acc_#", "gravity_#", "gyro_#"), rows)


@layout
def sensor_logger_combined(folder):
    names = xyz("accelerometer_#", "totalAcceleration_#", "gyroscope_#")
    names += ",location_latitude,location_longitude,location_altitude"
    rows = [(ms * 10**6, 0, *without_gravity(ms, *r[3:6]), *r[3:], *r[:3]) for ms, *r in sparse()]
    table(folder / "combined.csv", f"time,seconds_elapsed,{names}", rows)


@layout
def nav_pvt_by_bagpy_from_a_cold_start(folder):
    cold = (0, 2015, 10, 18, 0, 0, 9, *[0] * 21)
    rows = [(seconds(START_MS - 500), *cold)]
    rows += [(seconds(ms + 80 + ms % 7), *fields) for ms, fields in nav_pvt()]
    table(folder / "ublox-navpvt.csv", f"Time,{NAV_PVT}", rows)
    plain_imu(folder / "imu-data.csv")
    return {"sigmas": SIGMAS, "has_velocity": True}


@layout
def ublox_with_only_the_angles_converted(folder):
    rows = [(seconds(t), a, o, round(h * 1e3), 500, 750, 4000, 3000, 100) for t, a, o, h in GPS]
    table(folder / "a.csv", "t,lat,lon,height,hAcc,vAcc,velN,velE,sAcc", rows)
    return {"has_imu": False, "sigmas": SIGMAS, "has_velocity": True}


@layout
def ublox_in_si_units(folder):
    rows = [(seconds(ms), *place, SIGMA, SIGMA_UP, 4, 3, 0.1) for ms, *place in GPS]
    table(folder / "a.csv", "t,lat,lon,height,hAcc,vAcc,velN,velE,sAcc", rows)
    return {"has_imu": False, "sigmas": SIGMAS, "has_velocity": True}


@layout
def velocity_in_centimetres_that_the_fixes_settle(folder):
    table(folder / "a.csv", "t,lat,lon,alt,vn,ve", [(seconds(t), *r, 400, 300) for t, *r in GPS])
    return {"has_imu": False, "has_velocity": True}


def echo(path, rows):
    """As ros2 topic echo --csv, when it is started before the topic's publisher."""
    rows = [(ms // 1000, ms % 1000 * 10**6, "base_link", *row) for ms, *row in rows]
    return table(path, "WARNING: topic [/a] does not appear to be published yet", rows)


def echo_imu(path):
    nine = [0.0] * 9
    rows = [(ms, 0, 0, 0, 1, -1, *nine[1:], *r[3:], *nine, *r[:3], *nine) for ms, *r in IMU]
    return echo(path, rows)


@layout
def ros2_topic_echo(folder):
    echo(folder / "a.csv", [(ms, 0, 1, *place, *COVARIANCE, 2) for ms, *place in GPS])
    echo_imu(folder / "b.txt")
    echo(folder / "fix_velocity.csv", [(ms, 3, 4, *[0] * 40) for ms, *_ in GPS])
    return {"sigmas": SIGMAS, "has_velocity": True}


@layout
def ros2_topic_echo_of_nav_pvt(folder):
    table(folder / "a.csv", "", [(*fields, *[0] * 9) for _, fields in nav_pvt()])
    echo_imu(folder / "b.csv")
    return {"sigmas": SIGMAS, "has_velocity": True}


@layout
def gzipped(folder):
    for path in (plain_gps(folder / "gps.csv"), plain_imu(folder / "imu.csv")):
        path.with_suffix(".csv.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_drive(tmp_path, name):
    expected = LAYOUTS[name](tmp_path) or {}
    found, warnings, _ = read(tmp_path)
    assert_is_the_drive(found, **expected)
    assert not warnings


def test_it_says_what_it_took_in_which_units_and_what_it_passed_over(tmp_path):
    ulog2csv(tmp_path)
    said = read(tmp_path)[2]
    assert "GPS: log_7_vehicle_gps_position_0.csv (PX4): t = timestamp [us]" in said
    assert "alt = alt_ellipsoid [mm]" in said
    assert "-gyro_rad[2] [rad/s]" in said
    assert "not log_7_vehicle_global_position_0.csv (PX4's own estimate); --gps" in said


def test_px4s_height_above_sea_level_is_called_so(tmp_path):
    ulog2csv_with_the_ellipsoid_height_left_at_zero(tmp_path)
    said = read(tmp_path)[2]
    assert "alt is above sea level" in said
    assert "alt_ellipsoid [mm]" not in said


def test_the_other_instances_are_named_and_can_be_picked(tmp_path):
    mavlogdump_with_two_of_each_sensor(tmp_path)
    found, _, said = read(tmp_path)
    assert "not GPS.csv:0; --gps" in said
    assert "not samples.csv:1; --imu" in said
    assert [heading.yaw for heading in found[Heading]] == pytest.approx([YAW] * len(GPS))
    found = read(tmp_path, gps="GPS.csv:0", imu="samples.csv:1")[0]
    assert (found[Fix][0].latitude, found[Imu][0].acceleration[0]) == (5, 7)


def test_instances_and_echoes_survive_a_spreadsheet(tmp_path):
    expected = mavlogdump_with_two_of_each_sensor(tmp_path / "a")
    with (tmp_path / "a/GPS.csv").open("a") as file:
        file.write("Total,,17\n")
    assert_is_the_drive(read(tmp_path / "a")[0], **expected)
    path = echo(tmp_path / "b.csv", [(ms, 0, 1, *place, *COVARIANCE, 2, "") for ms, *place in GPS])
    path.write_text(path.read_text().replace(",base_link", ".0,base_link"))
    assert_is_the_drive(read(path)[0], has_imu=False, sigmas=SIGMAS)


def test_a_column_that_counts_the_rows_is_no_instance(tmp_path):
    rows = [(seconds(ms), at, *row) for at, (ms, *row) in enumerate(GPS)]
    path = table(tmp_path / "a.csv", "t,instance,lat,lon,alt", rows)
    assert_is_the_drive(read(path)[0], has_imu=False)


def test_sensors_that_are_not_fused_are_named(tmp_path):
    plain_gps(tmp_path / "gps.csv")
    odometry = [(ms, "base_link", 1, 2, 3, 0, 0, 0, 1, *[0] * 36, 5, *[0] * 41) for ms, *_ in GPS]
    echo(tmp_path / "base.csv", odometry)
    echo(tmp_path / "twist.csv", [(ms, 3, 4, 0, 0, 0, 0) for ms, *_ in GPS])
    table(tmp_path / "rtk_heading.csv", "t,yaw", [(1, 2)])
    table(tmp_path / "rates.csv", "t,gx,gy,gz", [(1, 2, 3, 4)])
    found, _, said = read(tmp_path)
    assert found.keys() == {Fix}
    assert "not base.csv (not known to come from wheels); --wheel" in said
    assert "external odometry: none, not base.csv" in said
    assert "not twist.csv (not known to be the receiver's, in ENU); --velocity" in said
    assert "heading: none, not rtk_heading.csv; --heading" in said
    assert "the gyro in rates.csv is not used" in said
    found = read(tmp_path, wheel="base.csv", gps_velocity="twist.csv")[0]
    assert (found[WheelSpeed][0].speed, found[Velocity][0].velocity) == (5, (3, 4, 0))


def test_velocity_beside_whole_degrees_is_not_guessed_at_rest(tmp_path):
    rows = [(seconds(ms), 475_000_000, 82_500_000, 12, -7) for ms, *_ in GPS]
    found, (warning,), _ = read(table(tmp_path / "a.csv", "t,lat,lon,vn,ve", rows))
    assert Velocity not in found
    assert "ve=HEADING:mm/s" in warning


def test_sensor_loggers_combined_file_from_an_unknown_phone_is_doubted(tmp_path):
    names = "location_latitude,location_longitude,location_altitude,"
    names += xyz("accelerometer_#", "gyroscope_#", "gravity_#")
    rows = [(ms * 10**6, 0, *r[:5], r[5] - G, *r[6:], 0, 0, G) for ms, *r in sparse()]
    found, (warning,), _ = read(table(tmp_path / "a.csv", f"time,seconds_elapsed,{names}", rows))
    assert_is_the_drive(found)
    assert "iPhone" in warning


@pytest.mark.parametrize("title", ["", "Run 3, 8 July 2025", "when;1st;2nd;3rd"])
def test_columns_may_be_given_by_position(tmp_path, title):
    rows = [(date(ms), *(str(v).replace(".", ",") for v in (h, o, a))) for ms, a, o, h in GPS]
    gps, imu = table(tmp_path / "a.txt", title, rows, ";"), plain_imu(tmp_path / "b.csv")
    columns = ["t=1", "lat=4", "lon=3:deg", "alt=2"]
    assert_is_the_drive(read(gps, columns, imu=str(imu))[0])
    assert_is_the_drive(read(tmp_path, columns)[0])
    with pytest.raises(RecordingError, match="given in --column hdop"):
        read(gps, [*columns, "hdop=5"])


def test_positions_in_several_files_need_the_files_names(tmp_path):
    table(tmp_path / "a.csv", "", [(seconds(ms), *row) for ms, *row in GPS])
    table(tmp_path / "b.csv", "", [(seconds(ms), *row) for ms, *row in IMU])
    of_gps = ["lat=2", "lon=3", "alt=4"]
    of_imu = [f"{name}={at}" for at, name in enumerate(xyz("a#", "g#").split(","), 2)]
    with pytest.raises(RecordingError, match=r"could mean a.csv or b.csv.*--column a.csv:lat=2"):
        read(tmp_path, ["t=1", *of_gps, *of_imu])
    columns = ["t=1", *(f"a.csv:{c}" for c in of_gps), *(f"b.csv:{c}" for c in of_imu)]
    assert_is_the_drive(read(tmp_path, columns)[0])


def test_a_compressed_file_that_was_cut_off_gives_what_it_holds(tmp_path):
    gzipped(tmp_path)
    path = tmp_path / "imu.csv.gz"
    path.write_bytes(path.read_bytes()[:-300])
    found, warnings, _ = read(tmp_path / "gps.csv.gz")
    assert len(IMU) / 2 < len(found[Imu]) < len(IMU)
    assert "imu.csv.gz is cut off" in warnings[0]


def test_of_thousands_of_topics_only_the_likely_are_searched(tmp_path, monkeypatch):
    plotjuggler(tmp_path)
    path = tmp_path / "export.csv"
    header, *rows = path.read_text().splitlines()
    others = "".join(f",/joint{at}/effort" for at in range(2000))
    table(path, header + others, [(row + "," * 2000,) for row in rows])
    searched, search = set(), Scope.columns
    monkeypatch.setattr(Scope, "columns", lambda *given: searched.add(given[0]) or search(*given))
    assert_is_the_drive(read(path)[0])
    assert len(searched) < 20


def test_the_autopilots_estimate_is_used_only_when_asked_for(tmp_path):
    ulog2csv(tmp_path)
    (tmp_path / "log_7_vehicle_gps_position_0.csv").unlink()
    with pytest.raises(RecordingError, match="no receiver's own fixes"):
        read(tmp_path)
    assert read(tmp_path, gps="log_7_vehicle_global_position_0.csv")[0][Fix][0].latitude == 40


def test_flags_name_a_topic_a_file_elsewhere_and_columns(tmp_path):
    plotjuggler(tmp_path / "a")
    assert read(tmp_path / "a", gps="/gps/filtered")[0][Fix][0].latitude == 5

    fixes = [(ms - BOOT_MS, lat, lon, alt * 100, 9) for ms, lat, lon, alt in GPS]
    gps = table(tmp_path / "b/x.csv", "Uhr,Breite,Länge,Höhe,hdop", fixes)
    samples = [(ms - BOOT_MS, x, y, -z / G, *rates) for ms, x, y, z, *rates in IMU]
    imu = table(tmp_path / "c/y.csv", "Uhr,ax,ay,down,gx,gy,gz", samples)
    columns = ["t=Uhr:ms", "lat=Breite", "lon=Länge", "alt=Höhe:cm", "az=-down:g", "hdop=none"]
    assert_is_the_drive(read(gps, columns, imu=str(imu))[0], BOOT_MS)
    with pytest.raises(RecordingError, match="heading given in --column speed"):
        read(gps, [*columns, "speed=Tempo"], imu=str(imu))
    with pytest.raises(RecordingError, match="NAME is one of"):
        read(gps, ["latitude=Breite"])


def test_an_imu_is_taken_from_the_run_that_the_fixes_are_from(tmp_path):
    plain_gps(tmp_path / "gps_run2.csv")
    plain_imu(tmp_path / "imu_run2.csv")
    table(tmp_path / "imu_run1.csv", "t,ax,ay,az,gx,gy,gz", [(i / 9, *[9] * 6) for i in range(999)])
    assert_is_the_drive(read(tmp_path)[0])


def test_a_folder_of_several_recordings_is_refused(tmp_path):
    for run in ("monday", "tuesday"):
        plain_gps(tmp_path / run / "gps.csv")
    with pytest.raises(RecordingError, match="recordings in monday, tuesday"):
        read(tmp_path)


def test_beside_gps_and_imu_csv_only_wheel_csv_is_read(tmp_path):
    plain_gps(tmp_path / "gps.csv")
    plain_imu(tmp_path / "imu.csv")
    table(tmp_path / "gps_vel.csv", xyz("twist.linear.#") + ",t", [(1, 1, 1, 1)])
    table(tmp_path / "wheel.csv", "t,speed,yaw_rate", [(seconds(START_MS), 2.5, 0.25)])
    found, warnings, said = read(tmp_path)
    assert "GPS velocity: none, not gps_vel.csv; --velocity" in said
    assert_is_the_drive(found)
    assert found[WheelSpeed] == [WheelSpeed(START_MS * 10**6, 2.5, yaw_rate=0.25)]
    assert not warnings


def test_an_imu_that_cannot_be_read_is_named_with_the_cause(tmp_path):
    plain_gps(tmp_path / "a.csv")
    table(tmp_path / "b.csv", "t," + xyz("acc_# (counts)"), [(1, 2, 3, 4)])
    found, (warning,), _ = read(tmp_path)
    assert Imu not in found
    assert "the unit of 'acc_x (counts)' is not known" in warning


def test_a_table_that_might_be_the_imu_is_named(tmp_path):
    plain_gps(tmp_path / "a.csv")
    table(tmp_path / "b.csv", "t,vor,links,oben", [(1, 2, 3, 4)])
    assert "no sensor's columns are known in b.csv" in read(tmp_path)[2]


def test_stamps_that_fit_the_fixes_stay_whatever_the_time_of_their_rows(tmp_path):
    plain_gps(tmp_path / "gps.csv")
    rows = [(seconds(ms - START_MS), seconds(ms), *row) for ms, *row in IMU]
    table(tmp_path / "imu.csv", "Time,header.stamp,ax,ay,az,gx,gy,gz", rows)
    assert_is_the_drive(read(tmp_path)[0])


def test_accelerometer_and_gyro_may_take_turns_in_one_file(tmp_path):
    plain_gps(tmp_path / "gps.csv")
    rows = [(seconds(ms), *row[:3], "", "", "") for ms, *row in IMU]
    rows += [(seconds(ms), "", "", "", *row[3:]) for ms, *row in IMU]
    table(tmp_path / "imu.csv", "t,ax,ay,az,gx,gy,gz", sorted(rows, key=str))
    assert_is_the_drive(read(tmp_path)[0])


@pytest.mark.parametrize(
    ("names", "cells", "status", "sigma"),
    [
        ("hdop", "1.5", 0, 3.0),
        ("hdop,fix_quality", "1,4", 0, 0.03),
        ("hdop,horizontalAccuracy", "1.5,7", 0, 7.0),
        ("horizontalAccuracy", "-1", -1, None),
        ("fix_type", "1", -1, None),
        ("quality", "6", -1, None),
        ("status", "-1", -1, None),
        ("status,valid", "parked,False", -1, None),
        ("status,accuracy (%)", "0,99", 0, None),
        ("position_covariance_0,position_covariance_type", "4,0", 0, None),
    ],
)
def test_accuracy_and_status_columns(tmp_path, names, cells, status, sigma):
    path = table(tmp_path / "a.csv", f"t,lat,lon,{names}", [(1, 47, 8, cells)])
    (fix,) = read(path)[0][Fix]
    assert fix.status == status
    assert (fix.covariance and fix.covariance[0] ** 0.5) == pytest.approx(sigma)


def test_a_speed_that_the_fixes_do_not_bear_out_is_not_used(tmp_path):
    for speed, course in ((SPEED * 7, COURSE), (SPEED, COURSE + 90)):
        rows = [(seconds(ms), *row, speed, course) for ms, *row in GPS]
        found, _, said = read(table(tmp_path / "a.csv", "t,lat,lon,alt,speed,course", rows))
        assert Velocity not in found
        assert "--column speed=HEADING:m/s" in said


def test_positions_that_look_like_radians_are_doubted_until_the_unit_is_given(tmp_path):
    rows = [(seconds(ms), math.radians(lat), math.radians(lon), alt) for ms, lat, lon, alt in GPS]
    path = table(tmp_path / "a.csv", "t,lat,lon,alt", rows)
    assert "look like radians" in read(path)[1][0]
    found, warnings, _ = read(path, ["lat=lat:rad", "lon=lon:rad"])
    assert_is_the_drive(found, has_imu=False)
    assert not warnings


def test_times_that_look_like_hhmmss_are_doubted_until_the_unit_is_given(tmp_path):
    rows = [(date(ms - 60_000, "%H%M%S"), *row) for ms, *row in GPS]
    path = table(tmp_path / "a.csv", "utc,lat,lon,alt", rows)
    assert "t=HEADING:hhmmss" in read(path)[1][0]
    found, warnings, _ = read(path, ["t=utc:hhmmss"])
    assert_is_the_drive(found, START_MS - START_MS % 86_400_000 + 60_000, has_imu=False)
    assert not warnings


def test_a_zip_is_read_and_leaves_nothing_behind(tmp_path, monkeypatch):
    expected = sensor_logger_on_ios(tmp_path / "parts/2025-07-08")
    path = shutil.make_archive(tmp_path / "drive", "zip", tmp_path / "parts")
    with zipfile.ZipFile(path, "a") as packed:
        for name in ("../../escaped.csv", str(tmp_path / "absolute.csv"), "__MACOSX/._a.csv"):
            packed.writestr(name, "t,volts\n")
    (scratch := tmp_path / "deep/scratch").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    before = set(tmp_path.rglob("*"))
    assert_is_the_drive(read(path)[0], **expected)
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("suffix", [".zip", ".gz"])
def test_an_archive_of_padding_is_refused(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(archive, "MAX_BYTES_AT_ANY_RATIO", 10_000)
    content, path = b"t,lat,lon\n1,47,8" + b"\n" * 1_000_000, tmp_path / f"gps.csv{suffix}"
    if suffix == ".gz":
        path.write_bytes(gzip.compress(content))
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
            packed.writestr("gps.csv", content)
    with pytest.raises(RecordingError, match="over 200 times its size"):
        read(path)


def test_what_is_past_a_limit_is_refused(tmp_path, monkeypatch):
    any_names_among_other_files(tmp_path / "parts")
    path = shutil.make_archive(tmp_path / "drive", "zip", tmp_path / "parts")
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(RecordingError, match="unpacks to over"):
        read(path)
    monkeypatch.setattr(listing, "MAX_FILES", 3)
    with pytest.raises(RecordingError, match="over 3 files"):
        read(tmp_path / "parts")
