"""Map poses, body velocity, magnetometers and barometers, in our own files and other programs'."""

import math
import struct

import drive_files as files
import numpy as np
import pytest
from drive_files import BOOT_MS, IMU, frd, read, seconds, table

from kf_fusion import BodyVelocity, Imu, MagneticField, MapPose, Pressure, Settings
from kf_fusion.models.rotations import from_yaw
from kf_fusion.recordings import open_recording, write_recording
from kf_fusion.sim import Scenario, simulate

MICROTESLA, PASCALS = (20.0, -5.0, -40.0), 96_000.0
TIMES = [row[0] for row in IMU[::4]]
KINDS = (MapPose, BodyVelocity, MagneticField, Pressure)


def numbers(reading):
    fields = (field for field in reading[1:] if field is not None and not isinstance(field, str))
    return np.hstack(list(fields))


@pytest.mark.parametrize("as_csv", [False, True])
@pytest.mark.parametrize("has_orientation", [False, True])
def test_what_is_simulated_is_read_back(tmp_path, as_csv, has_orientation):
    rates = {f"{name}_rate": 5 for name in ("pose", "twist", "magnetometer", "pressure")}
    scenario = Scenario(duration=3, twist_axes="xy", pose_orientation=has_orientation, **rates)
    write_recording(tmp_path / "drive", simulate(scenario), as_csv)
    found, warnings, _ = read(tmp_path / "drive")
    assert not warnings
    for kind in KINDS:
        sent = [reading for _, reading in simulate(scenario) if isinstance(reading, kind)]
        for ours, theirs in zip(found[kind], sent, strict=True):
            if (
                kind is MapPose
            ):  # a table has no variance of tilt, and a message always a quaternion
                ours, theirs = (
                    MapPose(
                        *p[:2], p[2] if any(p[2] or ()) else None, [p[3][i] for i in (0, 7, 14, 35)]
                    )
                    for p in (ours, theirs)
                )
            assert ours.stamp_ns == theirs.stamp_ns
            np.testing.assert_equal(numbers(ours), numbers(theirs))


@pytest.fixture
def folder(tmp_path):
    """With fixes and an IMU, under names that keep no other file out."""
    files.plain_gps(tmp_path / "fixes.csv")
    files.plain_imu(tmp_path / "inertial.csv")
    return tmp_path


def steady(path, header, values, time=seconds):
    return table(path, header, [(time(ms), *values) for ms in TIMES])


def assert_has_field_and_pressure(found, times=TIMES):
    count = len(times)
    assert [r.field for r in found[MagneticField]] == [
        pytest.approx(np.multiply(MICROTESLA, 1e-6))
    ] * count
    assert [r.pascals for r in found[Pressure]] == [pytest.approx(PASCALS)] * count
    for kind in (MagneticField, Pressure):
        assert found[kind][0].stamp_ns == pytest.approx(found[Imu][0].stamp_ns, abs=1000)


def micros(ms):
    return ms * 1000


def as_sensor_logger(ms):
    return f"{ms * 10**6},{(ms - TIMES[0]) / 1000}"


GAUSS, MILLIGAUSS = (frd(*(part * k for part in MICROTESLA)) for k in (0.01, 10))
TESLA = [part * 1e-6 for part in MICROTESLA]
# The time, and each file's name, header and values.
PROGRAMS = {
    "units in the headings": (
        seconds,
        ("a.csv", "time,mag_x (µT),mag_y (µT),mag_z (µT)", MICROTESLA),
        ("b.csv", "time,pressure_hPa", [960]),
    ),
    "kPa, by the values": (
        seconds,
        ("mag.csv", "t,x,y,z", TESLA),
        ("baro.csv", "t,Pressure,temperature", [96, 20]),
    ),
    "phyphox": (
        seconds,
        ("Magnetometer.csv", '"Time (s)","X (µT)","Y (µT)","Z (µT)"', MICROTESLA),
        ("Barometer.csv", '"Time (s)","X (hPa)"', [960]),
    ),
    "Sensor Logger": (
        as_sensor_logger,
        ("Magnetometer.csv", "time,seconds_elapsed,z,y,x", (1, 2, 3)),
        ("MagnetometerUncalibrated.csv", "time,seconds_elapsed,z,y,x", MICROTESLA[::-1]),
        ("WatchBarometer.csv", "time,seconds_elapsed,relativeAltitude,pressure", (0, 95)),
        ("Barometer.csv", "time,seconds_elapsed,relativeAltitude,pressure", (0, 960)),
    ),
    "ulog2csv": (
        micros,
        ("log_sensor_mag_0.csv", "timestamp,x,y,z", (1, 2, 3)),
        (
            "log_vehicle_magnetometer_0.csv",
            "timestamp," + ",".join(f"magnetometer_ga[{i}]" for i in range(3)),
            GAUSS,
        ),
        ("log_sensor_baro_0.csv", "timestamp,pressure", [950]),
        ("log_vehicle_air_data_0.csv", "timestamp,baro_pressure_pa", [PASCALS]),
    ),
    "mavlogdump": (
        micros,
        ("MAG.csv", "TimeUS,I,MagX,MagY,MagZ", (0, *MILLIGAUSS)),
        ("BARO.csv", "TimeUS,I,Alt,Press", (0, 1, PASCALS)),
        ("ARSP.csv", "TimeUS,I,DiffPress", (0, 60)),
    ),
    "bagpy": (
        seconds,
        ("imu-mag.csv", "Time," + files.xyz("magnetic_field.#"), TESLA),
        ("imu-diff_pressure.csv", "Time,fluid_pressure,variance", (90_000, 0)),
        ("imu-static_pressure.csv", "Time,fluid_pressure,variance", (PASCALS, 0)),
    ),
}


@pytest.mark.parametrize("program", PROGRAMS)
def test_each_programs_field_and_pressure_come_in_si_and_the_imus_axes(folder, program):
    time, *tables = PROGRAMS[program]
    for name, header, values in tables:
        steady(folder / name, header, values, time)
    found, warnings, _ = read(folder)
    assert_has_field_and_pressure(found)
    assert not warnings


def test_ros2_topic_echo_is_known_by_its_number_of_fields(folder):
    for name, values in (("a", (*TESLA, *[0.0] * 9)), ("b", (PASCALS, 0.0))):
        rows = [(ms // 1000, ms % 1000 * 10**6, "imu", *values) for ms in TIMES]
        (folder / f"{name}.csv").write_text("".join(",".join(map(str, r)) + "\n" for r in rows))
    assert_has_field_and_pressure(read(folder)[0])


@pytest.mark.parametrize(
    ("header", "pressure"),
    [
        ("time,gFx,gFy,gFz,wx,wy,wz,p,Bx,By,Bz", 960),
        ("t,ax,ay,az,gx,gy,gz,pressure,mx [uT],my [uT],mz [uT]", PASCALS),
    ],
)
def test_they_may_share_the_imus_table(tmp_path, header, pressure):
    files.plain_gps(tmp_path / "gps.csv")
    unit = files.G if "gFx" in header else 1
    rows = [
        (seconds(ms), *np.divide(row[:3], unit), *row[3:], pressure, *MICROTESLA)
        for ms, *row in IMU
    ]
    table(tmp_path / "imu.csv", header, rows)
    found, warnings, _ = read(tmp_path)
    files.assert_is_the_drive(found)
    assert_has_field_and_pressure(found, IMU)
    assert not warnings


def with_ulog_topics():
    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    topics = {
        "vehicle_magnetometer": ("float[3] magnetometer_ga;", GAUSS),
        "vehicle_air_data": ("float baro_pressure_pa;", [PASCALS]),
    }
    log, formats, data = files.ulog(), b"", b""
    for number, (name, (fields, values)) in enumerate(topics.items(), 10):
        formats += message("F", f"{name}:uint64_t timestamp;{fields}".encode())
        data += message("A", struct.pack("<BH", 0, number) + name.encode())
        for ms in TIMES:
            data += message(
                "D", struct.pack(f"<HQ{len(values)}f", number, micros(ms - BOOT_MS), *values)
            )
    return log[:16] + formats + log[16:] + data


def with_ardupilot_messages():
    lines = [
        "FMT, 5, 9, MAG, QBhhh, TimeUS,I,MagX,MagY,MagZ",
        "FMT, 6, 9, BARO, QBff, TimeUS,I,Alt,Press",
    ]
    for us in (micros(ms - BOOT_MS) for ms in TIMES):
        rows = [("MAG", us, 0, *MILLIGAUSS), ("MAG", us, 1, 7, 7, 7)]
        rows += [("BARO", us, 0, 1, PASCALS), ("BARO", us, 1, 1, 95_000)]
        lines += (", ".join(map(str, row)) for row in rows)
    return files.mission_planner() + "\r\n".join([*lines, ""]).encode()


@pytest.mark.parametrize("make", [with_ulog_topics, with_ardupilot_messages])
def test_an_autopilots_log_gives_them_unless_they_are_of_no_use(log, make):
    path = log(make())
    found, warnings, _ = read(path)
    assert_has_field_and_pressure(found)
    assert not warnings
    assert not read(path, imu="none")[0].keys() & KINDS
    assert not read(path, magnetometer="none", pressure="none")[0].keys() & KINDS
    with open_recording(path, settings=Settings(model="nav_2d")) as recording:
        assert recording.inputs_of("magnetometer", "pressure") == []


def test_ardupilots_second_sensors_can_be_picked(log):
    found = read(log(with_ardupilot_messages()), magnetometer="MAG2", pressure="BAR2")[0]
    assert (found[MagneticField][0].field[0], found[Pressure][0].pascals) == (
        pytest.approx(7e-7),
        95_000,
    )


def test_gnss_loggers_field_is_on_the_clock_of_its_imu(log):
    header = "# UncalMag,utcTimeMillis,elapsedRealtimeNanos," + ",".join(
        f"UncalMag{a}MicroT" for a in "XYZ"
    )
    rows = (f"UncalMag,{ms + 3000},{(ms - BOOT_MS) * 10**6},20,-5,-40\n" for ms in TIMES)
    found = read(log(f"{header}\n".encode() + files.gnss_logger() + "".join(rows).encode()))[0]
    assert found[MagneticField][0][:2] == (found[Imu][0].stamp_ns, pytest.approx(TESLA))


@pytest.mark.parametrize(("heading", "value"), [("pressure", 2.4), ("pressure (kPa)", 240)])
def test_a_pressure_that_is_not_the_airs_is_named_and_left(folder, heading, value):
    steady(folder / "other.csv", f"t,{heading}", [value])
    found, warnings, said = read(folder)
    assert (Pressure in found, warnings) == (False, [])
    assert "is not that of the air" in said


def test_poses_and_velocities_are_taken_under_our_names_or_when_asked_for(folder):
    for name in ("pose.csv", "amcl.csv"):
        steady(folder / name, "t,x,y,yaw", (1, 2, 0.5))
    steady(folder / "dvl.csv", "t,vel_x,vel_y", (1.5, ""))
    found, _, said = read(folder)
    assert not found.keys() & KINDS
    assert "not amcl.csv; --pose picks another" in said
    assert "not dvl.csv; --twist picks another" in said
    found = read(folder, pose="pose.csv", twist="dvl.csv")[0]
    assert found[MapPose][0][1:] == ((1, 2, 0), from_yaw(0.5), None, "")
    np.testing.assert_equal(found[BodyVelocity][0].velocity, (1.5, math.nan, math.nan))


def test_exported_messages_keep_their_variances(folder):
    covariance = np.diag([0.04, 0.09, 1e6, 0, 0, 0.01]).ravel().tolist()
    pose = f"{files.xyz('pose.pose.position.#', 'pose.pose.orientation.#')},pose.pose.orientation.w"
    steady(
        folder / "a.csv",
        f"Time,{pose},pose.covariance",
        (1, 2, 3, 0, 0, 0.6, 0.8, f'"{covariance}"'),
    )
    cells = ",".join(f"twist.covariance_{index}" for index in range(36))
    steady(
        folder / "b.csv",
        f"Time,{files.xyz('twist.twist.linear.#')},{cells}",
        (1, 2, 0, *covariance),
    )
    found = read(folder, pose="a.csv", twist="b.csv")[0]
    assert found[MapPose][0][1:4] == ((1, 2, 3), (0, 0, 0.6, 0.8), tuple(covariance))
    assert found[BodyVelocity][0].covariance[::4] == (0.04, 0.09, 1e6)


def test_a_poses_yaw_that_is_too_large_for_radians_is_not_guessed(folder):
    steady(folder / "map_pose.csv", "t,x,y,yaw", (1, 2, 90))
    found, (warning,), _ = read(folder)
    assert MapPose not in found
    assert "yaw=HEADING:deg" in warning


@pytest.mark.parametrize(
    ("name", "microtesla", "dip"),
    # The Earth's field there: Zürich, where PX4's simulator flies, and Dresden.
    [("px4_simulated.ulg", 48, 63), ("sensorlog_motorbike.csv", 49, 67)],
)
def test_real_files_give_the_earths_field_in_the_axes_of_gravity(
    shared_data, name, microtesla, dip
):
    found = read(shared_data / "files" / name)[0]
    field = np.median([reading.field for reading in found[MagneticField]], axis=0)
    up = np.median([sample.acceleration for sample in found[Imu]], axis=0)
    assert np.linalg.norm(field) * 1e6 == pytest.approx(microtesla, rel=0.1)
    sine = -field @ up / np.linalg.norm(field) / np.linalg.norm(up)
    assert math.degrees(math.asin(sine)) == pytest.approx(dip, abs=10)
