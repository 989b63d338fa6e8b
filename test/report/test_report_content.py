"""What the report holds. test_report_in_a_browser.py tries what it does."""

import json
import subprocess
import sys
import zipfile
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from reports import FAULTY, SPIN_S, THROWN_S, Report, faulty_readings, report_of, unpacked

from kf_fusion import Engine, Fix, Imu, Settings
from kf_fusion.cli.main import main
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.tracking.observer import Residual
from kf_fusion.offline.job import Job, Outcome
from kf_fusion.offline.report import payload
from kf_fusion.offline.report.history import History
from kf_fusion.offline.report.page import render
from kf_fusion.offline.run_clock import RunClock
from kf_fusion.recordings import write_recording
from kf_fusion.recordings.bags.writer import open_bag_writer
from kf_fusion.sim import Scenario, simulate
from kf_fusion.wire import cdr

ROOT = Path(__file__).resolve().parents[2]
SHORT = Scenario(duration=20, imu_rate=25, rest_time=2)


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "drive"
    write_recording(path, faulty_readings())
    return path


@pytest.fixture(scope="module")
def report(drive):
    return report_of(drive, "-pvehicle:=wheeled", "--drop-gps=10:15")


def test_the_verdict_comes_first_and_the_tables_are_there(report):
    words = ["rows over", "disagrees", "fixes that were cut out", "Track", "The filter at the end"]
    assert sorted(words, key=report.text.index) == words
    assert "vehiclewheeled" in report.text
    assert "wheel/wheel/odom10.0 Hz" in report.text


def test_the_timeline_shows_each_fault_when_it_happened(report):
    assert [report.status("gps", t) for t in (5, 20.1, 22, 52.5, 66)] == [
        *("used", "rejected", "used", "silent", "used")
    ]
    assert [state for t, state in dict(report.data["inputs"])["gps"] if 9 < t < 19] == [
        "silent",
        "used",
    ]
    assert [report.status("wheel", t) for t in (30, 40, 60)] == ["used", "ignored", "used"]
    assert SPIN_S[0] < report.event("wheel_stopped")["t"] < SPIN_S[0] + 3
    assert report.data["cuts"] == [[10, "cut"], [15, ""]]
    assert report.data["readiness"][0][1].startswith("waiting for")
    assert report.data["readiness"][-1][1] == "ready"
    modes = [mode for _, mode in report.data["modes"]]
    assert modes.index("seeking heading") < modes.index("navigating")


def test_every_input_has_its_innovations_and_what_was_learnt(report):
    north = report.plot("gps", "Innovations", "north")
    (thrown,) = np.nonzero(north["rejected"] > 10)
    assert north["t"][thrown] == pytest.approx(THROWN_S, abs=0.1)
    assert north["rejected"][thrown] == pytest.approx(55.6, abs=1)
    assert np.nanmean(abs(north["used"]) < 3 * north["σ"]) > 0.9

    speed = report.plot("wheel", "Innovations")
    assert (speed["rejected"][(speed["t"] > 36) & (speed["t"] < 41)] > 2).all()
    assert report.plot("wheel", "Learnt", "scale")["estimate"][-1] == pytest.approx(1, abs=0.02)
    assert any("bias" in title for title in report.plots("imu", "Learnt"))
    assert any("clock offset" in title for *_, title in report.titles)
    assert report.plot("gps", "Timing", "step")["step"].max() == pytest.approx(10.2, abs=0.21)
    assert report.plot("Output", "Error against the reference")["t"][[0, -1]] == pytest.approx(
        [10, 14.8], abs=0.1
    )


def test_smoothing_changes_the_track_and_not_the_timeline_or_the_innovations(report, drive):
    smoothed = report_of(drive, "-pvehicle:=wheeled", "--drop-gps=10:15", "--smooth")
    for part in ("modes", "inputs", "events"):
        assert smoothed.data[part] == report.data[part]
    for name in ("gps", "wheel"):
        np.testing.assert_equal(*(r.plots(name, "Innovations") for r in (smoothed, report)))
    after, before = (r.plot("Output", "Uncertainty", "position") for r in (smoothed, report))
    np.testing.assert_array_equal(after["t"], before["t"])
    assert after["horizontal"].mean() < 0.8 * before["horizontal"].mean()


def test_a_report_changes_no_row(tmp_path):
    write_recording(tmp_path / "drive", simulate(SHORT.changed({"wheel_rate": 10})))
    assert main(["replay", str(tmp_path / "drive"), f"--out={tmp_path}/plain.csv"]) == 0
    report_of(tmp_path / "drive", f"--out={tmp_path}/watched.csv")
    assert (tmp_path / "plain.csv").read_text() == (tmp_path / "watched.csv").read_text()


@pytest.fixture
def watched():
    """An engine with a second receiver, named `rear`, and the history of its drive."""
    history = History(clock := RunClock())
    settings = Settings().changed({"inputs": ["rear"], "rear.kind": "gps"})
    engine = Engine(settings, observer=history)
    for arrival_ns, reading in simulate(SHORT.changed({"duration": 8})):
        clock.advance(arrival_ns)
        if isinstance(reading, Fix):
            engine.feed(reading._replace(solution="RTK float"), arrival_ns, "rear")
        if estimate := engine.feed(reading, arrival_ns):
            history.track.expect_row(clock.now_s)
            history.track.add_rows([estimate])
        history.watch_health(engine)
    return engine, history


def written_up(engine, history, folder):
    notices = [event.notice for event in history.timeline.events]
    outcome = Outcome(Job(folder), {"gps": "gps.csv"}, 1, 1.0, engine.health(), notices)
    (folder / "report.html").write_text(render(outcome, history), "utf-8")
    return Report(folder / "report.html")


def test_any_input_of_the_engine_is_drawn_under_its_own_name(watched, tmp_path):
    engine, history = watched
    odd = '"><q>&'
    history.on_innovation(Residual(odd, SHORT.start_ns, (odd,), (3.0,), (1.0,), True))
    report = written_up(engine, history, tmp_path)
    assert report.status("rear", 5) == "used"
    assert [(name, changes[-1][1]) for name, changes in report.data["solutions"]] == [
        ("rear", "RTK float")
    ]
    assert len(report.plot("rear", "Innovations", "east")["used"]) > 20
    assert report.plot(odd, "Innovations", odd)["used"] == [3]
    assert "q" not in report.tags


def test_a_warning_that_is_withdrawn_is_struck_out_and_not_counted(watched, tmp_path):
    engine, history = watched
    times = count(1.0)
    notices = Notices(lambda notice: history.timeline.add_notice(notice, next(times), True))
    notices.warn("askew", "it is 3 degrees askew")
    notices.withdraw("askew", "it is straight")
    report = written_up(engine, history, tmp_path)
    assert "3 degrees askew (withdrawn at 2.0 s)" in report.text
    assert "No problems found" in report.text

    notices.warn("askew", "it is 9 degrees askew")
    report = written_up(engine, history, tmp_path)
    assert report.tags.count("s") == 1
    assert "; 1 warning." in report.text


def test_a_run_is_thinned_to_the_page_s_size_and_its_spikes_stay(tmp_path, monkeypatch):
    def readings():
        for arrival_ns, reading in simulate(SHORT.changed({"imu_rate": 200})):
            if isinstance(reading, Imu) and arrival_ns == SHORT.start_ns + 12_345_000_000:
                reading = reading._replace(acceleration=(0.0, -17.0, 9.8))
            yield arrival_ns, reading

    monkeypatch.setattr(payload, "MOST_NUMBERS", 8000)
    report = report_of(tmp_path / "drive", readings=readings())
    numbers = [c.size for plot in report.data["plots"] for c in unpacked(plot).values()]
    assert 3000 < sum(numbers) <= 8000
    felt = report.plot("imu", "As recorded", "acceleration")
    assert len(felt["t"]) < 400  # of 4000; its share goes by the other plots
    assert (felt["t"][felt["y"].argmin()], felt["y"].min()) == pytest.approx((12.345, -17))


def test_stamps_on_other_clocks_and_a_clock_that_is_set_share_one_time_axis(tmp_path):
    def readings():
        for arrival_ns, reading in simulate(SHORT.changed({"clock_offset": 5000})):
            is_set = arrival_ns >= SHORT.start_ns + 10**10
            yield arrival_ns - 10**18 + is_set * 10**17, reading

    report = report_of(tmp_path / "drive", readings=readings())
    assert report.data["duration"] == pytest.approx(20, abs=0.2)
    assert report.event("recording_leap")["t"] == pytest.approx(10, abs=0.1)
    for plot in map(unpacked, report.data["plots"]):
        assert 0 <= plot["t"][0] < 18 < plot["t"][-1] <= 20


def test_garbage_in_the_readings_gives_a_page_all_the_same(tmp_path):
    def readings():
        for n, (arrival_ns, reading) in enumerate(simulate(SHORT.changed({"duration": 5}))):
            garbage = (np.nan, np.inf, -1e300)[n % 3]
            if isinstance(reading, Imu) and n % 20 == 19:
                reading = reading._replace(acceleration=(garbage,) * 3)
            elif isinstance(reading, Fix) and n % 5 == 4:
                reading = reading._replace(covariance=(garbage,) * 9)
            yield arrival_ns, reading

    report = report_of(tmp_path / "drive", readings=readings())
    assert np.nanmin(report.plot("imu", "As recorded")["x"]) < -1e14
    assert not any(np.isinf(c).any() for p in report.data["plots"] for c in unpacked(p).values())


def test_a_local_track_has_no_place_on_a_map(drive):
    report = report_of(drive, "-pgps:=false", "--gps=none")
    assert report.data["track"]["isLocal"]
    assert report.data["track"]["anchors"] == []
    assert unpacked(report.data["track"]["path"])["t"][-1] == pytest.approx(FAULTY.duration, abs=1)


def test_names_of_topics_stay_text(tmp_path, capsys):
    name = "</script><script>alert(1)</script><!--\x1b[2J"
    with open_bag_writer(tmp_path / "<q>&.mcap") as bag:
        for t, fix in simulate(Scenario(duration=30, imu_rate=0, gps_rate=1)):
            data = cdr.encode_fix(fix._replace(frame_id=name))
            bag.write(name, "sensor_msgs/msg/NavSatFix", t, data)
    report = report_of(tmp_path / "<q>&.mcap")
    assert report.tags.count("script") == 2
    assert "q" not in report.tags
    assert "<q>&.mcap" in report.text
    assert name in report.text
    assert any(name in event["text"] for event in report.data["events"])
    assert "\x1b" not in "".join(capsys.readouterr())


def test_names_of_files_and_columns_stay_text(tmp_path, capsys):
    rows = "".join(f"{t},47,8.0000{t},0\n" for t in range(9))
    with zipfile.ZipFile(tmp_path / "drive.zip", "w") as packed:
        packed.writestr("<q>{x}.csv", f"t,lat,lon,<script>\x1b[2J\n{rows}")
    report = report_of(tmp_path / "drive.zip")
    assert report.tags.count("script") == 2
    assert "q" not in report.tags
    assert "<q>{x}.csv: not using '<script>" in report.text
    assert "\x1b" not in "".join(capsys.readouterr())


def test_every_file_of_the_page_is_installed():
    """In a process of its own: setuptools cannot be imported once pip has been looked for."""
    script = (
        "import json, runpy, setuptools\n"
        "setuptools.setup = lambda **declared: print(json.dumps(declared['package_data']))\n"
        "runpy.run_path('setup.py')"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT)
    patterns = json.loads(printed)["kf_fusion.offline.report"]
    folder = ROOT / "kf_fusion/offline/report"
    needed = {path for path in folder.rglob("*") if path.is_file() and ".py" not in path.suffix}
    assert folder / "third_party/uplot/LICENSE" in needed
    assert needed == {path for pattern in patterns for path in folder.glob(pattern)}
