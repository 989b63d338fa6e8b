"""Receivers' and autopilots' own formats: whole, cut off, damaged, and real."""

import bz2
import gzip
import lzma
import math
import random
import re
import shutil
import sys
import tracemalloc

import drive_files as files
import pytest
from drive_files import BOOT_MS, GPS, SIGMA, SIGMA_UP, START_MS, assert_is_the_drive, read
from pyproj import Transformer
from test_layouts import LAYOUTS

from kf_fusion import Fix, Heading, Imu, Settings, Velocity
from kf_fusion.cli.main import main
from kf_fusion.fusion.health import Notices
from kf_fusion.recordings import RecordingError, open_recording
from kf_fusion.recordings.logs import gpx
from kf_fusion.recordings.tables.sheet import File

ROUND, OVAL = (SIGMA, SIGMA, SIGMA_UP), (SIGMA, SIGMA / 2, SIGMA_UP)
LOGS = {
    "nmea": (files.nmea(), {"has_imu": False, "sigmas": OVAL, "has_velocity": True}),
    "gpx": (files.gpx(), {"has_imu": False}),
    "pos": (files.pos(), {"has_imu": False, "sigmas": OVAL, "has_velocity": True}),
    "ulog": (files.ulog(), {"zero_ms": BOOT_MS, "sigmas": ROUND, "has_velocity": True}),
    "dataflash": (files.dataflash(), {"zero_ms": BOOT_MS, "sigmas": ROUND, "has_velocity": True}),
    "old dataflash": (files.dataflash(is_old=True), {"zero_ms": BOOT_MS, "has_velocity": True}),
    "dataflash as text": (
        files.mission_planner(),
        {"zero_ms": BOOT_MS, "sigmas": ROUND, "has_velocity": True},
    ),
    "gnss logger": (files.gnss_logger(), {"sigmas": ROUND, "has_velocity": True}),
}


@pytest.mark.parametrize("name", LOGS)
def test_each_log_is_known_by_its_content_and_gives_the_drive(log, name):
    content, expected = LOGS[name]
    found, warnings, _ = read(log(content))
    assert_is_the_drive(found, **expected)
    assert not warnings
    assert Heading not in found


SOLUTIONS = {
    "nmea": (files.nmea(), "single"),
    "nmea, float": (files.rewritten(files.nmea(), ",W,1,12", ",W,5,12"), "RTK float"),
    "nmea, fixed": (files.rewritten(files.nmea(["GNS"]), ",NA,", ",RA,"), "RTK fixed"),
    "nmea, RMC alone": (files.nmea(["RMC"]), ""),
    "pos": (files.pos(), "RTK fixed"),
    "pos, float": (files.pos().replace(b"  1  9", b"  2  9"), "RTK float"),
    "pos, DGPS": (files.pos().replace(b"  1  9", b"  4  9"), "DGPS"),
    "pos, single": (files.pos().replace(b"  1  9", b"  5  9"), "single"),
    "ulog": (files.ulog(), "single"),
    "ArduPilot": (files.mission_planner().replace(b", 1, 3, 9,", b", 1, 6, 9,"), "RTK fixed"),
    "gpx": (files.gpx(), ""),
}


@pytest.mark.parametrize("name", SOLUTIONS)
def test_a_log_tells_how_each_fix_was_solved(log, name):
    content, solution = SOLUTIONS[name]
    assert {fix.solution for fix in read(log(content))[0][Fix]} == {solution}


@pytest.mark.parametrize(("name", "packer"), [("nmea", gzip), ("ulog", lzma), ("gpx", bz2)])
def test_a_compressed_log_is_read(log, name, packer):
    content, expected = LOGS[name]
    assert_is_the_drive(read(log(packer.compress(content)))[0], **expected)


WITH_HEADING = {
    "HDT": files.nmea(("GGA", "HDT", "RMC")),
    "THS": files.nmea(("THS", "GGA", "RMC")),
    "PX4": files.ulog(heading=math.radians(files.BEARING)),
    "ArduPilot": files.dataflash(yaw=files.BEARING),
    "Mission Planner": files.mission_planner(yaw=files.BEARING),
}


@pytest.mark.parametrize("name", WITH_HEADING)
def test_two_antennas_heading_is_read_with_each_fix_and_turned_to_enu(log, name):
    path = log(WITH_HEADING[name])
    found, warnings, said = read(path)
    assert [h[:2] for h in found[Heading]] == [(f[0], pytest.approx(files.YAW)) for f in found[Fix]]
    claimed = pytest.approx(math.radians(2) ** 2) if name == "Mission Planner" else None
    assert found[Heading][0].variance == claimed
    assert "two antennas' heading: log" in said
    assert not warnings
    assert Heading not in read(path, heading="none")[0]


def test_a_heading_is_left_as_a_compass_gives_it_if_the_engine_expects_that(log):
    settings = Settings(heading_convention="compass")
    with open_recording(log(WITH_HEADING["HDT"]), settings=settings) as recording:
        yaw = next(reading.yaw for _, reading in recording if isinstance(reading, Heading))
    assert math.degrees(yaw) == pytest.approx(files.BEARING)


def test_a_heading_is_not_taken_from_another_log_in_the_folder(log, tmp_path):
    log(WITH_HEADING["HDT"])
    files.plain_gps(tmp_path / "gps.csv")
    assert Heading not in read(tmp_path)[0]
    assert Heading in read(tmp_path, heading="log")[0]


def test_the_sensors_that_a_log_has_besides_are_named_and_can_be_picked(log):
    path = log(files.mission_planner())
    said = read(path)[2]
    assert "not log:GPS; --gps picks another" in said
    assert "not log:IMU2; --imu picks another" in said
    assert "has wheel odometry in WENC, which is not read" in said
    found = read(path, gps="GPS", imu="IMU2")[0]
    assert (found[Fix][0].latitude, found[Imu][0].acceleration[0]) == (5, 7)
    assert "not log:fused (named like an estimate" in read(log(files.gnss_logger()))[2]
    visual = files.ulog().replace(b"vehicle_global_position", b"vehicle_visual_odometry")
    assert "has external odometry in vehicle_visual_odometry" in read(log(visual))[2]


@pytest.mark.parametrize(
    ("content", "below"),
    [
        (files.rewritten(files.nmea(), f"M,{files.GEOID},M", "M,,M"), files.GEOID),
        (re.sub(rb"<geoidheight>.*?</geoidheight>", b"", files.gpx()), files.GEOID),
        (files.dataflash(), 0),
    ],
    ids=["nmea", "gpx", "dataflash"],
)
def test_a_height_above_sea_level_is_called_so(log, content, below):
    found, _, said = read(log(content))
    assert [fix.altitude + below for fix in found[Fix]] == pytest.approx([row[3] for row in GPS])
    assert "alt is above sea level" in said


def test_a_track_at_sea_level_keeps_its_height(log):
    content = re.sub(rb"<geoidheight>.*?</geoidheight>", b"", files.gpx())
    found = read(log(re.sub(rb"<ele>[^<]*", b"<ele>0", content)))[0]
    assert {fix.altitude for fix in found[Fix]} == {0}


def test_a_geoid_that_is_missing_at_times_makes_no_step_in_height(log):
    content = files.rewritten(files.nmea(), rf"(GGA,2359.*M,){files.GEOID}", r"\1")
    found, _, said = read(log(content))
    assert_is_the_drive(found, **LOGS["nmea"][1])
    assert "sea level" not in said


def test_a_gpx_file_is_not_held_in_memory(log):
    point = b'<trkpt lat="47" lon="8"><time>2025-07-08T23:59:56Z</time><cmt>%b</cmt></trkpt>'
    path = log(files.gpx().replace(b"</trkseg>", point % (b"x" * 10_000) * 2000 + b"</trkseg>"))
    (sheet,) = gpx.sheets(File(path, "log", "log"), "", Notices(None))
    tracemalloc.start()
    try:
        assert sum(1 for _ in sheet.lines()) == len(GPS) + 2000
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 10
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", LOGS)
def test_a_log_that_was_cut_off_gives_what_it_holds_with_a_warning(log, name, capsys):
    content = LOGS[name][0]
    whole = read(log(content))[0][Fix]
    found, (warning,), _ = read(log(content[: len(content) * 2 // 3]))
    assert len(found[Fix]) >= 9
    assert [fix[:4] for fix in found[Fix]] == [fix[:4] for fix in whole[: len(found[Fix])]]
    assert "cut off" in warning
    assert capsys.readouterr() == ("", "")


def test_each_form_of_rtklibs_solution_gives_the_same_fixes(log):
    to_earth = Transformer.from_crs("EPSG:4979", "EPSG:4978")

    def sexagesimal(angle):
        return f"{int(angle)} {int(abs(angle) * 60 % 60)} {abs(angle) * 3600 % 60:.6f}"

    forms = {
        "% UTC,latitude(deg),longitude(deg)": lambda ms, *place: ",".join(
            (files.date(ms, "%Y/%m/%d %H:%M:%S"), *map(str, place))
        ),
        "%  JST latitude(d'\") longitude(d'\")": lambda ms, lat, lon, alt: (
            f"{files.date(ms + 9 * 3_600_000, '%Y/%m/%d %H:%M:%S')} "
            f"{sexagesimal(lat)} {sexagesimal(lon)} {alt}"
        ),
        "%  GPST x-ecef(m) y-ecef(m)": lambda ms, *place: " ".join(
            map(str, (2374, (ms - START_MS) / 1e3 + 259_214, *to_earth.transform(*place)))
        ),
        "": lambda ms, *place: " ".join(
            (files.date(ms + 18_000, "%Y/%m/%d %H:%M:%S"), *map(str, place))
        ),
    }
    for header, start in forms.items():
        rows = (f"{start(*row)} 2 9 0.5 0.5 0.5 0.0 0.0 0.0 1.0 0.0" for row in GPS)
        found = read(log("\n".join([header, *rows]).encode()))[0]
        assert_is_the_drive(found, has_imu=False, sigmas=(0.5,) * 3)


def bare_pos(places):
    rows = (
        f"2374 {(ms - START_MS) / 1e3 + 259_214:.3f}  {place}  1  9" + "  0.5000" * 8 + "\n"
        for (ms, *_), place in zip(GPS, places, strict=True)
    )
    return "".join(rows).encode()


def test_a_pos_with_no_header_is_known_by_its_values(log):
    to_earth = Transformer.from_crs("EPSG:4979", "EPSG:4978")
    in_metres = ("{:.4f} {:.4f} {:.4f}".format(*to_earth.transform(*row[1:])) for row in GPS)
    assert [fix[1:3] for fix in read(log(bare_pos(in_metres)))[0][Fix]] == [
        pytest.approx(row[1:3], abs=1e-8) for row in GPS
    ]
    for baselines in (
        [f"{12 + at / 1e4:.4f} -3.2100 0.5000" for at in range(len(GPS))],  # at rest
        [f"{12 + at / 3:.7f} -3.2100000 0.5000000" for at in range(len(GPS))],
        ["-250.1234567 3.2100000 0.5000000"] * len(GPS),
    ):
        with pytest.raises(RecordingError, match="is a baseline"):
            read(log(bare_pos(baselines)))


def test_kitti_gives_raw_sensors_and_survives_a_lost_frame(tmp_path):
    samples = files.kitti(tmp_path)
    found, warnings, _ = read(tmp_path)
    assert [
        (s.stamp_ns // 10**6, *s.acceleration, *s.angular_rate) for s in found.pop(Imu)
    ] == samples
    assert_is_the_drive(found, has_imu=False, sigmas=(SIGMA, SIGMA, 0), has_velocity=True)
    assert not warnings
    (tmp_path / "oxts/data/0000000003.txt").unlink()
    found, (warning,), _ = read(tmp_path / "oxts")
    assert [fix.latitude for fix in found[Fix]] == [row[1] for row in GPS[:3] + GPS[4:]]
    assert "missing or bad: 1" in warning


REFUSED = {
    "planned route": re.sub(rb"<time>.*?</time>", b"", files.gpx()),
    "declares XML entities": b'<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>',
    "nests over 100 deep": b"<gpx>" + b"<a>" * 200,
    "is an archive": gzip.compress(bytes(257) + b"ustar" + bytes(250)),
    "is a baseline": b"%  GPST e-baseline(m) n-baseline(m)\n",
    "has no fixes": files.sentence("GPGGA,120000,,,,,0,00,,,M,,M,,").encode(),
    "has no fixes in GPS": files.dataflash()[: 4 * 89],
    "PX4 log with no GPS": files.ulog().replace(b"_gps", b"_xyz"),
    "too damaged to read": files.dataflash().replace(b"\x80\x01\x26", b"\x80\x01\x00"),
    "UBX, with no NMEA": b"\xb5\x62\x01\x07\x02\x00\x01\x02" * 9,
    "RINEX": b"     3.04".ljust(60) + b"RINEX VERSION / TYPE\n",
    "zip that was cut off": b"PK\x03\x04" + bytes(99),
    "if the fixes are apart, add --gps": b"t,ax,ay,az\n1,0,0,9\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_true_cause(log, cause):
    with pytest.raises(RecordingError, match=cause):
        read(log(REFUSED[cause]))


@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("nmea", "pynmea2"),
        ("ulog", "pyulog"),
        ("dataflash", "pymavlink.DFReader"),
    ],
)
def test_without_the_extra_one_line_says_what_to_install(log, monkeypatch, capsys, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    assert main(["replay", str(log(LOGS[name][0]))]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(rf"kf_fusion\[logs\].*pip install.* {module.split('.')[0]}$", line)


@pytest.mark.parametrize("name", ["nmea", "gpx", "pos"])
def test_a_receivers_log_serves_as_a_reference(log, tmp_path, capsys, name):
    fixes = files.plain_gps(tmp_path / "a.csv")
    assert main(["replay", str(fixes), "--reference", str(log(LOGS[name][0]))]) == 0
    assert re.search(r"^raw GPS +0\.00\d m", capsys.readouterr().out, re.MULTILINE)


def damaged(content, chance):
    data = bytearray(content)
    for _ in range(chance.choice((1, 3, 20))):
        at = int(chance.random() ** 2 * len(data))  # most often in the header
        noise = (chance.randbytes(3), b"", b"nan", b"9e999", b"-", b"9" * 30, b'"', b"\n", b",")
        other = chance.choice(noise)
        data[at : at + chance.choice((0, 1, len(other), 40))] = other
    return bytes(data[: chance.choice((len(data), chance.randrange(len(data) + 1)))])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", [*LOGS, *LAYOUTS, "kitti", "zip"])
def test_damage_gives_readings_in_order_or_a_refusal(tmp_path, capsys, name):
    folder, chance, read_some = tmp_path / "in", random.Random(name), 0
    folder.mkdir()
    if name in LOGS:
        (folder / "log").write_bytes(LOGS[name][0])
    elif name == "zip":
        LAYOUTS["euroc"](tmp_path / "parts")
        shutil.make_archive(folder / "log", "zip", tmp_path / "parts")
    else:
        LAYOUTS.get(name, files.kitti)(folder)
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    for _ in range(25 if len(paths) == 1 else 10):
        content = (path := chance.choice(paths)).read_bytes()
        path.write_bytes(damaged(content, chance))
        try:
            found = read(path if len(paths) == 1 else folder)[0]
        except RecordingError:
            continue
        finally:
            path.write_bytes(content)
        read_some += 1
        for readings in found.values():
            stamps = [reading.stamp_ns for reading in readings]
            assert stamps == sorted(stamps)
    assert read_some or name == "zip"
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "place", "fixes", "samples"),
    [
        ("logger_car.csv", (51.04, 13.79), 2117, 10_800),
        ("sensorlog_motorbike.csv", (51.02, 13.68), 107, 5379),  # one is before the gyro's first
        ("px4_ulog2csv", (38.73, -77.52), 347, 34_620),
        ("px4_small.ulg", (63.42, 10.41), 32, 1298),
        ("px4_simulated.ulg", (47.40, 8.55), 583, 7783),
        ("ublox_f9k.nmea", (37.43, -122.09), 207, 0),
        ("walk.pos", (40.10, -105.15), 536, 0),
    ],
)
def test_real_files(shared_data, name, place, fixes, samples):
    found = read(shared_data / "files" / name)[0]
    assert found[Fix][0][1:3] == pytest.approx(place, abs=0.006)
    assert (len(found[Fix]), len(found.get(Imu, []))) == (fixes, samples)
    assert found[Velocity]
