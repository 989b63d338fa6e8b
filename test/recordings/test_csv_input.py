"""CSV as people have it gives the readings of a clean file, or a message that names the cause."""

import math
import re

import pytest

from kf_fusion import ExternalPose, Fix, Heading, Imu, Level, Settings, Velocity, WheelSpeed
from kf_fusion.recordings import RecordingError, Topics, open_recording, write_recording
from kf_fusion.sim import Scenario, simulate

START_NS = 1_752_003_258_000_000_000  # 2025-07-08T19:34:18Z
STAMPS = [START_NS + row * 250_000_000 for row in range(24)]
PLACES = [(47.5 + row / 1024, -8.25, 1601.5) for row in range(24)]


def seconds(stamp_ns):
    return f"{stamp_ns // 10**9}.{stamp_ns % 10**9:09d}"


def clock(stamp_ns, hour=19):
    return f"{hour}:34:{18 + (stamp_ns - START_NS) / 1e9:06.3f}"


def table(header="t,lat,lon,alt", time=seconds):
    rows = (",".join((time(t), *map(str, place))) for t, place in zip(STAMPS, PLACES, strict=True))
    return "\n".join((header, *rows)) + "\n"


def read(folder, gps, imu=None, **options):
    for name, content in (("gps.csv", gps), ("imu.csv", imu)):
        if content is not None:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    notices = []
    with open_recording(folder, on_notice=notices.append, **options) as recording:
        readings = [reading for _, reading in recording]
    return readings, [notice.text for notice in notices if notice.level > Level.OK]


CLEAN = table()
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "clean": CLEAN,
    "byte order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": table("t,Lat (°),Lon (°),Alt (m)").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "decimal commas": CONTINENTAL,
    "grouped thousands": CONTINENTAL.replace("1601,5", "1.601,5"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', CONTINENTAL).replace(";", ","),
    "title": "Drive of 8 July, north field\n\n" + CLEAN,
    "separator hint": "sep=;\n" + CONTINENTAL,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "commented header": "# " + CLEAN + "# stopped\n",
    "repeated header": CLEAN + "t,lat,lon,alt\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "no last newline": CLEAN.rstrip(),
    "zeros after a power cut": CLEAN + "\0" * 4096,
    "usual names": table("Timestamp,LATITUDE,Longitude,altitude_m"),
    "rostopic echo": table("field.header.stamp,field.latitude,field.longitude,field.altitude", str),
    "nanoseconds": table(time=str),
    "microseconds": table(time=lambda t: str(t // 1000)),
    "milliseconds": table(time=lambda t: str(t // 1_000_000)),
    "exponent": table(time=lambda t: f"{str(t)[0]}.{str(t)[1:]}E+09"),
    "sec and nanosec": table("sec,nanosec,lat,lon,alt", lambda t: seconds(t).replace(".", ",")),
    "iso": table(time=lambda t: f"2025-07-08T{clock(t)}Z"),
    "iso with an offset": table(time=lambda t: f"2025-07-08 {clock(t, 21)}+02:00"),
    "date and time apart": table("date,time,lat,lon,alt", lambda t: f"2025-07-08,{clock(t)}"),
    "month by name": table(time=lambda t: f"8 July 2025 {clock(t)}"),
    "minus in brackets": CLEAN.replace("-8.25", "(8.25)"),
    "unit in each cell": table("t,lat,lon,alt（m）").replace("1601.5", "1601.5 m"),
    "unicode minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("form", SAME)
def test_another_spelling_gives_the_same_fixes(tmp_path, form):
    readings, warnings = read(tmp_path, SAME[form])
    assert readings == [Fix(t, *place) for t, place in zip(STAMPS, PLACES, strict=True)]
    assert not warnings


REFUSED = {
    "is empty": "",
    "has a header but no rows": "t,lat,lon\n",
    "has no header.* --column t=1 --column lat=2 --column lon=3": CLEAN.partition("\n")[2],
    "no column for lon": table("t,lat,place,alt"),
    "two columns called": table("t,lat,lon,lat"),
    "no column for vn": table("t,lat,lon,ve"),
    "unit of 'alt \\(fathoms\\)'": table("t,lat,lon,alt (fathoms)"),
    "line 2: '01/02/2025.* is not a time": table(time=lambda t: f"01/02/2025 {clock(t)}"),
    "spreadsheet has rounded them": table(time=lambda _: "1.75E+09"),
    "t_s, t_ms, t_us or t_ns": table(time=lambda t: str((t - START_NS) // 1000)),
    "decimals or thousands": "t;lat;lon\n1;47,123;8,456\n",
    "decimal commas are not quoted": CLEAN.replace(".", ","),
    "is a spreadsheet": b"PK\x03\x04" + bytes(100),
    "line of over 4000000": "t,lat,lon\n" + "1," * 2_100_000,
    "over 2000000 blank lines": CLEAN + "\n" * 2_100_000,
    "over 50000 columns": "t,lat,lon" + ",a" * 50_000 + "\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_unclear_is_refused_with_its_cause(tmp_path, cause):
    with pytest.raises(RecordingError, match=f"gps.csv.*{cause}"):
        read(tmp_path, REFUSED[cause])


@pytest.mark.parametrize("separator", [",", " "])  # read in blocks, and row by row
def test_stamps_are_exact(tmp_path, separator):
    text = "t,lat,lon\n-0.000000001,1,2\n1752003258.123456789,1,2\n1752003258.2234567891,1,2\n"
    readings, _ = read(tmp_path, text.replace(",", separator))
    assert [r.stamp_ns for r in readings] == [-1, 1752003258123456789, 1752003258223456789]


def test_units_in_the_header_are_obeyed(tmp_path):
    imu = (
        "time_ms,acc_x [g],acc_y [g],acc_z [g],gx (deg/s),gy (deg/s),gz (deg/s)\n20,0,0,1,0,0,180\n"
    )
    (_, sample), _ = read(tmp_path, "t,lat,lon\n0,1,2\n", imu)
    assert sample == Imu(20_000_000, (0, 0, 9.80665), (0, 0, math.pi))


def test_a_file_cut_off_mid_row_gives_the_rest_with_a_warning(tmp_path):
    readings, (warning,) = read(tmp_path, CLEAN[:-22])
    assert len(readings) == 23
    assert "1 unreadable row is left out (line 25" in warning


@pytest.mark.parametrize(
    ("name", "header", "topics"),
    [
        ("imu.csv", "t,ax,ay,az", Topics()),
        ("wheel.csv", "t,speed", Topics()),
        ("heading.csv", "t,yaw", Topics()),
        ("encoders.csv", "t,speed", Topics(wheel="encoders.csv")),
    ],
)
def test_a_sensors_file_with_no_rows_is_named(tmp_path, name, header, topics):
    (tmp_path / name).write_text(header + "\n")
    readings, (warning,) = read(tmp_path, CLEAN, topics=topics)
    assert len(readings) == len(STAMPS)
    assert re.match(f"{name} has no .* readings", warning)


def test_empty_cells_are_missing_values(tmp_path):
    gps = "t,lat,lon,alt,sigma_e,sigma_n,ve,vn\n1,1,2,,2,3,N/A,\n"
    (fix, sample), _ = read(tmp_path, gps, "t,ax,ay,az,qx,qy,qz,qw\n1,0,0,9,,,,\n")
    assert math.isnan(fix.altitude)
    assert fix.covariance[::4] == (4, 9, 0)
    assert sample == Imu(10**9, (0, 0, 9))


def test_rows_out_of_order_are_sorted(tmp_path):
    header, *rows = CLEAN.splitlines()
    readings, (warning,) = read(tmp_path, "\n".join([header, *reversed(rows)]))
    assert [reading.stamp_ns for reading in readings] == STAMPS
    assert "sorted" in warning


def test_a_fix_and_its_velocity_come_before_the_sample_of_the_same_stamp(tmp_path):
    gps, imu = "t,lat,lon,ve,vn,vu\n0.2,1,2,3,4,5\n", "t,ax,ay,az\n0.1,0,0,9\n0.2,0,0,9\n"
    readings, _ = read(tmp_path, gps, imu)
    assert list(map(type, readings)) == [Imu, Fix, Velocity, Imu]
    assert readings[2].velocity == (3, 4, 5)
    readings, _ = read(tmp_path, gps, imu, topics=Topics(imu="none", gps_velocity="none"))
    assert list(map(type, readings)) == [Fix]


def test_files_on_different_clocks_are_interleaved_by_the_offset_that_the_warning_gives(tmp_path):
    gps, imu = "t,lat,lon\n500,1,2\n500.2,1,2\n", "t,ax,ay,az\n0,0,0,9\n0.1,0,0,9\n0.3,0,0,9\n"
    _, (warning,) = read(tmp_path, gps, imu)
    assert "clock_offset: -500.000" in warning
    readings, warnings = read(tmp_path, gps, imu, settings=Settings(clock_offset=-500))
    assert list(map(type, readings)) == [Fix, Imu, Imu, Fix, Imu]
    assert not warnings


def test_a_written_folder_reads_back_exactly_and_repeatedly(tmp_path):
    stream = list(
        simulate(
            Scenario(duration=50, gps_velocity=True, wheel_rate=1, heading_rate=2, external_rate=3)
        )
    )
    notices = []
    write_recording(tmp_path / "drive", stream, as_csv=True, on_notice=notices.append)
    assert not notices
    with open_recording(tmp_path / "drive") as recording:
        found = list(recording)
        assert found == list(recording)
        assert recording.count == len(found)
    for kind, fields in (
        (Imu, 4),
        (Fix, 5),
        (Velocity, 2),
        (WheelSpeed, 2),
        (Heading, 3),
        (ExternalPose, 4),
    ):
        written = [r[:fields] for _, r in stream if isinstance(r, kind)]
        assert [r[:fields] for _, r in found if isinstance(r, kind)] == written


def of_kind(kind, folder, **options):
    return [reading for reading in read(folder, CLEAN, **options)[0] if isinstance(reading, kind)]


def test_a_heading_is_taken_from_its_own_file_or_when_asked_for(tmp_path):
    (tmp_path / "attitude.csv").write_text(f"t,roll,yaw (deg)\n{seconds(START_NS)},0,90\n")
    assert of_kind(Heading, tmp_path) == []
    quarter_turn = [Heading(START_NS, pytest.approx(math.pi / 2))]
    assert of_kind(Heading, tmp_path, topics=Topics(heading="attitude.csv")) == quarter_turn
    (tmp_path / "attitude.csv").rename(tmp_path / "heading.csv")
    assert of_kind(Heading, tmp_path) == quarter_turn


def test_a_heading_file_with_other_columns_is_named_and_left_out(tmp_path):
    (tmp_path / "gps.csv").write_text(CLEAN)
    (tmp_path / "heading.csv").write_text(f"t,bearing\n{seconds(START_NS)},90\n")
    said = []
    with open_recording(tmp_path, on_notice=said.append) as recording:
        assert list(recording.sources) == ["gps"]
    assert any("--column yaw=HEADING" in notice.text for notice in said)
    assert len(of_kind(Heading, tmp_path, columns=["yaw=bearing:deg"])) == 1


def test_a_yaw_that_cannot_be_radians_is_left_out_with_the_cure(tmp_path):
    (tmp_path / "heading.csv").write_text(f"t,yaw\n{seconds(START_NS)},270\n")
    readings, (warning,) = read(tmp_path, CLEAN)
    assert set(map(type, readings)) == {Fix}
    assert "yaw=HEADING:deg" in warning


def test_a_tum_trajectory_serves_as_external_odometry(tmp_path):
    (tmp_path / "slam.txt").write_text(
        f"# timestamp tx ty tz qx qy qz qw\n{seconds(START_NS)} 1 2 3 0 0 0.6 0.8\n"
    )
    assert of_kind(ExternalPose, tmp_path) == []
    poses = of_kind(ExternalPose, tmp_path, topics=Topics(external="slam.txt"))
    assert poses == [ExternalPose(START_NS, (1, 2, 3), (0, 0, 0.6, 0.8))]


def test_a_folder_needs_no_fixes_if_none_are_expected(tmp_path):
    (tmp_path / "wheel.csv").write_text("t,speed,yaw_rate\n1,2,0.5\n")
    assert read(tmp_path, None, settings=Settings(gps=False)) == (
        [WheelSpeed(10**9, 2, yaw_rate=0.5)],
        [],
    )
    with pytest.raises(RecordingError):
        read(tmp_path, None)
