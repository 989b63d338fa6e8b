"""kf_fusion replay, through its command line."""

import json
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import gpxpy
import numpy as np
import pytest
from evo.tools.file_interface import read_tum_trajectory_file
from rosbags.highlevel import AnyReader

from kf_fusion import Engine, Estimate, Fix, Position
from kf_fusion.cli import console
from kf_fusion.cli.main import main
from kf_fusion.fusion.settings import MODELS
from kf_fusion.recordings import write_recording
from kf_fusion.sim import Scenario, simulate, truth_at

DRIVE = Scenario(duration=50, imu_rate=25, rest_time=3, outlier_share=0.02, gps_latency=0.1)
SHORT = Scenario(duration=6, imu_rate=25, rest_time=1)
DATUM = ("-p", f"datum:={list(DRIVE.origin)}")
TRUTH = ("--reference", "/ground_truth/fix")
COMMAND = (sys.executable, "-m", "kf_fusion.cli")


def with_truth(scenario):
    for arrival_ns, reading in simulate(scenario):
        yield arrival_ns, reading
        if not isinstance(reading, Fix) and hasattr(reading, "stamp_ns"):
            motion = truth_at(scenario, arrival_ns)[:4]
            yield arrival_ns, Estimate(arrival_ns, *motion, np.eye(9), 0.0, True, scenario.datum)


@pytest.fixture(scope="module")
def drives(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drives")
    write_recording(folder / "bag", with_truth(DRIVE))
    write_recording(folder / "short", with_truth(SHORT))
    write_recording(folder / "csv", with_truth(SHORT), as_csv=True)
    return folder


@pytest.fixture
def replay(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def replay(*arguments, status=0):
        try:
            found = main(["replay", *map(str, arguments)])
        except SystemExit as stop:
            found = stop.code
        out, err = capsys.readouterr()
        assert found == status, err
        return SimpleNamespace(out=out, err=err)

    return replay


def rows_of(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def figures(text, label):
    """The lengths in the row of a table that starts with `label`."""
    (line,) = re.findall(rf"^{label}.*", text, re.MULTILINE)
    return [float(value) for value in re.findall(r"([\d.]+) m\b", line)]


def true_rms(rows, scenario):
    true = [truth_at(scenario, round(t * 1e9)).position[:2] for t in rows["t"]]
    return np.mean(np.sum((np.c_[rows["x"], rows["y"]] - true) ** 2, axis=1)) ** 0.5


def test_the_rows_are_those_of_the_engine_and_the_health_follows(replay, drives):
    result = replay(drives / "short", "--out", "new/folder/track.csv")
    engine = Engine()
    expected = [e for t, reading in simulate(SHORT) if (e := engine.feed(reading, t))]
    lines = Path("new/folder/track.csv").read_text().splitlines()
    assert lines[0].startswith("t,lat,lon,alt,x,y,z,vx,vy,vz,yaw,sigma_x,sigma_y,sigma_z,sigma_yaw")
    for line, e in zip(lines[1:], expected, strict=True):
        stamp, *cells = line.split(",")
        sigmas = e.covariance.diagonal()[[0, 1, 2, 8]] ** 0.5
        values = (*e.geodetic(), *e.position, *e.velocity, e.yaw, *sigmas)
        assert int(stamp.replace(".", "")) == e.stamp_ns
        assert list(map(float, cells[:2])) == pytest.approx(values[:2], abs=1e-9, rel=0)
        assert list(map(float, cells[:14])) == pytest.approx(values, abs=1e-4, rel=1e-4)
    assert result.out.startswith(f"OK: {len(expected)} rows")
    assert re.search(r"^imu +/imu/data +25.0 Hz", result.out, re.MULTILINE)
    assert "GPS: /gps/fix" in result.err


def test_csv_and_a_bag_of_one_drive_give_one_track(replay, drives):
    replay(drives / "short", "--out", "a.csv")
    replay(drives / "csv", "--out", "b.csv")
    a, b = rows_of("a.csv")[-1], rows_of("b.csv")[-1]
    assert list(a)[:7] == pytest.approx(list(b)[:7], abs=0.02, rel=0)


def test_every_output_is_read_by_its_usual_tools(replay, drives):
    names = ("t.csv", "t.tum", "t.geojson", "t.gpx", "t.mcap", "t.db3", "t_bag")
    replay(drives / "bag", "-p", "model:=nav_2d", *(f"--out={name}" for name in names))
    rows = rows_of("t.csv")
    xyz, degrees = np.c_[rows["x"], rows["y"], rows["z"]], np.c_[rows["lon"], rows["lat"]]
    assert len(rows) > 1000  # several batches

    tum = read_tum_trajectory_file("t.tum")
    assert tum.check()[0]
    np.testing.assert_allclose(tum.positions_xyz, xyz)
    np.testing.assert_allclose(
        np.sin(tum.get_orientations_euler()[:, 2] - rows["yaw"]), 0, atol=1e-5
    )

    line = json.loads(Path("t.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    np.testing.assert_allclose(np.array(line)[:, :2], degrees, atol=1e-9, rtol=0)

    points = gpxpy.parse(Path("t.gpx").read_text()).tracks[0].segments[0].points
    found = [(p.longitude, p.latitude) for p in points]
    np.testing.assert_allclose(found, degrees, atol=1e-9, rtol=0)
    assert points[-1].time.timestamp() == pytest.approx(rows["t"][-1], abs=1e-5, rel=0)

    for name in names[4:]:
        with AnyReader([Path(name)]) as bag:
            assert bag.topics["/gps/filtered"].msgcount == len(rows)
            *_, (link, _, data) = bag.messages(bag.topics["/odometry/filtered"].connections)
            last = bag.deserialize(data, link.msgtype)
        assert (last.header.frame_id, last.child_frame_id) == ("map", "base_link")
        assert last.pose.pose.position.x == pytest.approx(rows["x"][-1], abs=1e-4)


def test_the_score_is_the_true_error_and_smoothing_lowers_it(replay, drives):
    live = replay(drives / "bag", *TRUTH, *DATUM, "--out", "live.csv").out
    smooth = replay(drives / "bag", *TRUTH, *DATUM, "--out", "smooth.csv", "--smooth").out
    rms = figures(live, "fused")[0]
    assert rms == pytest.approx(true_rms(rows_of("live.csv"), DRIVE), abs=0.02)
    fixes = [r for _, r in simulate(DRIVE) if isinstance(r, Fix)]
    errors = [
        np.subtract(DRIVE.datum.to_map(*fix[1:4]), truth_at(DRIVE, fix.stamp_ns).position)[:2]
        for fix in fixes
    ]
    raw = np.mean(np.square(errors).sum(axis=1)) ** 0.5
    assert figures(live, "raw GPS")[0] == pytest.approx(raw, rel=0.02)
    assert figures(smooth, "fused")[0] < 0.7 * rms < 0.7 * raw
    np.testing.assert_array_equal(rows_of("smooth.csv")["t"], rows_of("live.csv")["t"])


def test_every_kind_of_reference_gives_the_same_score(replay, drives):
    truth = rows_of(drives / "csv/ground_truth.csv")
    poses = np.c_[truth["t"], truth["x"], truth["y"], np.zeros((len(truth), 4)), truth["t"] * 0 + 1]
    np.savetxt("truth.txt", poses, "%.6f")
    np.savetxt("metres.csv", poses[:, :3], "%.6f", ";", header="Time;X;Y", comments="")
    references = (
        TRUTH[1],
        "ground_truth",
        drives / "csv/ground_truth.csv",
        "truth.txt",
        "metres.csv",
    )
    scores = [
        figures(replay(drives / "short", *DATUM, "--reference", reference).out, "fused")
        for reference in references
    ]
    assert scores == [pytest.approx(scores[0], abs=0.011)] * 5
    assert "set datum to its true origin" in replay(drives / "short", "--reference=truth.txt").err


def test_dropping_gps_is_a_real_outage_and_its_cost_is_shown(replay, drives):
    out = replay(drives / "bag", "--drop-gps", "20:26:15", *TRUTH, *DATUM, "--out", "t.csv").out
    assert "60 cut out" in out
    rows = rows_of("t.csv")
    elapsed = rows["t"] - DRIVE.start_time
    inside = rows[(elapsed >= 35) & (elapsed <= 40.8)]
    rms, worst, _, held = figures(out, "35.0 to 40.8 s")
    assert rms == pytest.approx(true_rms(inside, DRIVE), abs=0.03)
    assert worst < held / 3
    assert inside["sigma_x"][-1] > 2 * inside["sigma_x"][0]


def test_without_a_reference_the_fixes_that_were_cut_out_serve(replay, drives):
    assert "against the fixes that were cut out" in replay(drives / "csv", "--drop-gps=3:5").out
    assert "cut out no fixes" in replay(drives / "csv", "--drop-gps=300:500").err


def test_the_summary_gives_the_receivers_rate_whatever_is_cut_out(replay, drives):
    out = replay(drives / "csv", "--drop-gps=2:4.5").out
    assert re.search(rf"^gps +gps.csv +{SHORT.gps_rate:.1f} Hz", out, re.MULTILINE)


def test_the_mounting_is_read_from_tf_static(replay):
    mounting = {"imu_rotation": (90, 0, -90), "antenna_position": (2, 0, 1)}
    for name, in_tf in (("tf", True), ("plain", False)):
        scenario = SHORT.changed({**mounting, "mounting_in_tf": in_tf})
        write_recording(name, simulate(scenario))
    replay("tf", "--out", "tf.csv")
    replay("plain", "--out", "plain.csv")
    replay("plain", "--out", "set.csv", *(f"-p{k}:={list(v)}" for k, v in mounting.items()))
    tf, plain, given = (list(rows_of(f"{name}.csv")[-1])[4:] for name in ("tf", "plain", "set"))
    assert tf == pytest.approx(given, abs=1e-3)
    assert tf != pytest.approx(plain, abs=0.1)


def test_fixes_in_metres_need_a_datum_only_for_maps(replay):
    write_recording("local", [(t * 10**9, Position(t * 10**9, (t, 0, 0))) for t in range(1, 9)])
    replay("local", "--out", "t.csv")
    assert rows_of("t.csv")["x"][-1] == pytest.approx(8, abs=0.3)
    assert "set datum" in replay("local", "--out", "t.gpx", status=1).err
    replay("local", "--out", "t.gpx", *DATUM)


@pytest.mark.parametrize("model", sorted(set(MODELS) - {"auto", "inertial"}))
def test_every_model_smooths_and_scores(replay, drives, model):
    report = ["--report=r.html"] if model == "nav_1d" else []
    out = replay(drives / "short", f"-pmodel:={model}", "--smooth", *TRUTH, *report).out
    assert f"from {model}" in out
    assert figures(out, "fused")[0] < 2


REFUSALS = {
    "nowhere does not exist": ["nowhere"],
    "is not a bag": ["robot.yaml"],
    "has no bag, and no log or table with latitude": ["empty"],
    "no usable fix in gps.csv (dropped: 1 out of range)": ["lost", "--out=old.csv"],
    "did you mean 'model'": ["csv", "-p", "modle:=nav_2d"],
    "cannot read absent.yaml": ["csv", "--config", "absent.yaml"],
    "end it in .csv": ["csv", "--out=old.csv", "--out=track.xls"],
    "csv/gps.csv is an input": ["csv", "--out=csv/gps.csv"],
    "link.csv is an input": ["csv", "--out=link.csv"],
    "old.csv is an input": ["csv", "--reference=old.csv", "--out=old.csv"],
    "short is an input": ["short", "--out=short"],
    "would become part of an input": ["short", "--out=short/track.db3"],
    "lost already exists": ["csv", "--out=lost"],
    "named twice": ["csv", "--out=a.csv", "--out=./a.csv"],
    "cannot write old.csv/a.csv": ["csv", "--out=old.csv/a.csv"],
    "end its name, a.csv, in .html": ["csv", "--report=a.csv"],
    "shares no time with the track": ["csv", "--reference=old.csv", "--out=a.csv"],
    "no topic /truth: give one of": ["short", "--reference=/truth"],
    "has no file or topic /fix for --gps: give one of gps.csv": ["csv", "--gps-topic=/fix"],
    "give '{name}.csv'": ["csv", "short", "--out=a.csv"],
    "give START:END in seconds": ["csv", "--drop-gps=9:3"],
    "unrecognized arguments": ["csv", "--smoothe"],
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_is_one_line_and_changes_no_file(replay, drives, tmp_path, cause):
    for name in ("csv", "short"):
        shutil.copytree(drives / name, name)
    Path("lost").mkdir()
    Path("empty").mkdir()
    Path("lost/gps.csv").write_text("t,lat,lon\n1,999,8\n")
    Path("old.csv").write_text("t,lat,lon\n1,47,8\n")
    Path("robot.yaml").write_text("gate: 5\n")
    Path("link.csv").symlink_to("csv/imu.csv")

    def files():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before = files()
    is_misuse = cause in ("give START:END in seconds", "unrecognized arguments")
    result = replay(*REFUSALS[cause], status=2 if is_misuse else 1)
    last = result.err.splitlines()[-1]
    assert last.startswith("error: ")
    assert cause in last
    assert files() == before


def test_one_bad_input_does_not_stop_the_rest(drives, tmp_path):
    (tmp_path / "broken.mcap").write_bytes(b"nonsense")
    inputs = (drives / "short", tmp_path / "broken.mcap", drives / "csv")
    command = (*COMMAND, "replay", *inputs, "--out", tmp_path / "{name}.csv", "--drop-gps=3:4")
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    table = [line.split()[:2] for line in done.stdout.splitlines()[1:]]
    assert table == [["short", "OK"], ["broken", "REFUSED"], ["csv", "OK"]]
    assert re.search("error: broken: .* is not a bag", done.stderr)
    assert sorted(path.name for path in tmp_path.glob("*.csv")) == ["csv.csv", "short.csv"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_replay_leaves_the_old_output(tmp_path, stop):
    write_recording(tmp_path / "long.mcap", simulate(Scenario(duration=400, imu_rate=20)))
    (out := tmp_path / "track.csv").write_text("old")
    command = (*COMMAND, "replay", tmp_path / "long.mcap", "--out", out)

    def hear_interrupts():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a test run in the background ignores them

    options = {"stderr": subprocess.PIPE, "text": True, "preexec_fn": hear_interrupts}
    with subprocess.Popen(command, **options) as process:
        next(line for line in process.stderr if "origin" in line)
        process.send_signal(stop)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert out.read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


def test_a_plain_replay_starts_without_the_heavy_libraries(drives, tmp_path):
    arguments = ("replay", drives / "csv", "--out", tmp_path / "t.csv")
    command = (sys.executable, "-X", "importtime", *COMMAND[1:], *arguments)
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "numpy" in imported
    assert not re.search(r"\| +(rclpy|rosbags|scipy|matplotlib|tqdm|yaml)\b", imported)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_long_work_shows_progress(replay, drives, monkeypatch, is_terminal):
    monkeypatch.setattr(console, "_LONG_S", -1)
    monkeypatch.setattr(console, "_LOG_EVERY_S", -1)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    err = replay(drives / "short", "--smooth").err
    assert re.search(r"filtering: +\d+%.*smoothing: +\d+%", err, re.DOTALL)


def test_a_real_bag_stays_on_its_rtk_fixes_and_its_orientation_is_doubted(replay, shared_data):
    result = replay(shared_data / "bags/ros2_erp42_rtk", "--out", "t.csv")
    assert re.search("^warning: .*orientation", result.err, re.MULTILINE)
    rows, rtk = rows_of("t.csv"), rows_of(shared_data / "recordings/erp42_rtk/gps.csv")
    north, east = (np.interp(rtk["t"], rows["t"], rows[n]) - rtk[n] for n in ("lat", "lon"))
    assert np.mean((north * 111e3) ** 2 + (east * 88.6e3) ** 2) ** 0.5 < 0.5


def test_a_real_outage_is_scored_and_reported(replay, shared_data):
    bag = shared_data / "bags/ros2_erp42_rtk"
    out = replay(bag, "-pvehicle:=wheeled", "--drop-gps=80:90", "--smooth", "--report=r.html").out
    _, worst, _, held = figures(out, r"\d+\.\d to")
    assert worst < 1 < 5 < held
    assert "orientation" in Path("r.html").read_text("utf-8")


def test_a_real_bare_file_with_no_imu_gives_a_track_and_a_report(replay, shared_data):
    bare = shared_data / "bags/ros2_novatel_fix_only/bestpos.db3"
    result = replay(bare, "--out=t.geojson", "--report=r.html", "-poutput_rate:=0")
    assert "without a metadata.yaml" in result.err
    line = json.loads(Path("t.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    assert line[-1][:2] == pytest.approx([-114.03068, 51.15044], abs=1e-4)
