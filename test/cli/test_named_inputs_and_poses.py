"""Named inputs and map poses, from `simulate` through the other commands."""

import re
from pathlib import Path

import numpy as np
import pytest
from test_other_sources import rows_and_truth

from kf_fusion import Imu, Pressure, Settings, WheelSpeed
from kf_fusion.fusion.health import Level, Notice
from kf_fusion.offline import checking, observing
from kf_fusion.recordings import write_recording
from kf_fusion.recordings.parameters import load_parameters
from kf_fusion.sim import Scenario, simulate

SECOND_RECEIVER = {"inputs": "[gps2]", "gps2.kind": "gps", "gps2.topic": "gps2/fix"}
SHARP = {"gps_sigma": 0.05, "gps_vertical_sigma": 0.1}
DATUM = list(Scenario().origin)


def errors(name, scenario):
    rows, truths = rows_and_truth(name, scenario)
    return np.hypot(*(np.c_[rows["x"], rows["y"]] - [truth.position[:2] for truth in truths]).T)


def used(said, name):
    return int(re.search(rf"^{name} .* Hz +\S+( s)? +(\d+)", said, re.M)[2])


@pytest.mark.parametrize("flags", ["", "--csv"])
def test_a_second_receiver_carries_the_track_when_the_first_fails(command, simulated, flags):
    scenario = simulated(flags, duration=25, outages=[8, 25], gps2_rate=2, gps2_sigma=0.1)
    said = command("replay drive --out a.csv --report a.html", datum=DATUM, **SECOND_RECEIVER)
    assert used(said, "gps2") > 45
    assert errors("a.csv", scenario)[-100:].mean() < 0.5
    page = Path("a.html").read_text()
    assert 'data-input="gps2"' in page
    assert "gps has been silent" in page
    assert "gps2.topic" in page
    table = command("check drive", **SECOND_RECEIVER)
    assert re.search(r"^gps2 +50 +2.0 Hz", table, re.M)
    assert re.search(r"^gps +40 +5.0 Hz", table, re.M)


@pytest.mark.parametrize("gps_rate", [5, 0])
def test_drop_gps_cuts_named_receivers_too(command, simulated, gps_rate):
    simulated(duration=12, gps_rate=gps_rate, gps2_rate=2)
    said = command("replay drive --drop-gps 6:9", **SECOND_RECEIVER)
    assert re.search(r"^gps2 .* 2.0 Hz .* 6 cut out", said, re.M)
    assert re.search(r"^6\S* to 8\S* s", said, re.M)


@pytest.mark.parametrize(("flags", "options"), [("--csv", ""), ("", "--smooth")])
def test_with_no_gps_poses_give_a_track_in_their_map(command, simulated, flags, options):
    scenario = simulated(flags, duration=10, gps_rate=0, pose_rate=5, start_heading=60)
    truth = "drive/map_pose.csv" if flags else "/ground_truth"
    said = command(f"replay drive --out a.csv --reference {truth} {options}", gps=False)
    assert "from inertial" in said
    assert float(re.search(r"^fused +(\S+) m", said, re.M)[1]) < 0.2
    assert errors("a.csv", scenario)[-100:].max() < 0.2
    assert "needs fixes" in command("replay drive --drop-gps 1:2", status=1, gps=False)


@pytest.mark.parametrize(
    ("setting", "named"),
    [("pose", {}), ("tags", {"inputs": "[tags]", "tags.kind": "pose", "tags.topic": "map/pose"})],
)
def test_check_gives_the_origin_of_the_poses_map_with_the_datum_that_it_is_in(
    command, simulated, setting, named
):
    scenario = simulated(pose_rate=5, pose_origin=[30, -20, 0, 110], **SHARP)
    report = command("check drive", **named)
    Path("found.yaml").write_text(report[report.index("/**:") :])
    assignments = [f"{name}:={value}" for name, value in named.items()]
    found = load_parameters(Settings(), ["found.yaml"], assignments)
    x, y, _, yaw = found.of_input(setting).pose_origin
    east, north, _ = scenario.datum.to_map(*found.datum)
    assert (x + east, y + north, yaw) == pytest.approx((30, -20, 110), abs=0.5)
    assert "_origin" not in command("check drive --config found.yaml", **named)


def test_check_drops_advice_that_the_engine_withdrew(monkeypatch):
    said = [
        Notice(Level.WARN, "heading_offset", "set heading_offset: 90"),
        Notice(Level.WARN, "mast_offset", "set mast.heading_offset: 45"),
        Notice(Level.OK, "heading_offset_withdrawn", "disregard the earlier warning"),
    ]

    class Advising(observing.Engine):
        def __init__(self, settings, on_notice, **others):
            super().__init__(settings, on_notice, **others)
            for notice in said:
                on_notice(notice)

    monkeypatch.setattr(observing, "Engine", Advising)
    arrivals = [(*pair, None) for pair in simulate(Scenario(duration=2))]
    assert checking.check(lambda: arrivals, Settings()).cures == {"mast.heading_offset": 45}


@pytest.mark.parametrize(
    ("kind", "name"), [(Imu, "imu"), (WheelSpeed, "wheel"), (Pressure, "pressure")]
)
@pytest.mark.parametrize("early_s", [5, 12])
def test_an_input_that_stops_a_little_before_the_end_is_no_fault(command, kind, name, early_s):
    scenario = Scenario(duration=16, speed=0, imu_rate=20, wheel_rate=5, pressure_rate=5)
    end_ns = scenario.start_ns + (16 - early_s) * 10**9
    write_recording(
        "drive", ((t, r) for t, r in simulate(scenario) if t < end_ns or type(r) is not kind)
    )
    is_fault = early_s > 10
    assert command("replay drive").startswith("WARN") == is_fault
    assert (f"{name}_silent" in command("check drive")) == is_fault


def test_tune_uses_the_named_inputs_and_keeps_their_settings(command, simulated):
    simulated(duration=20, imu_rate=0, gps_rate=0, gps2_rate=5)
    given = SECOND_RECEIVER | {"gps2.antenna_position": [0.1, 0, 0], "model": "constant_velocity"}
    command("tune drive --out tuned.yaml", **given)
    tuned = load_parameters(Settings(), ["tuned.yaml"])
    assert tuned.named_inputs() == [("gps2", "gps", "gps2/fix")]
    assert tuned.of_input("gps2").antenna_position == (0.1, 0, 0)
