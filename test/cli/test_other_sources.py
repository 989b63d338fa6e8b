"""Heading, external odometry and the local track, from `simulate` through the other commands."""

import math
import re

import numpy as np
import pytest
import yaml

from kf_fusion.models.rotations import wrap
from kf_fusion.sim import truth_at

WHEELS = {"wheel_rate": 10, "wheel_yaw_rate": True}


def rows_and_truth(name, scenario):
    rows = np.genfromtxt(name, delimiter=",", names=True)
    return rows, [truth_at(scenario, round(t * 1e9)) for t in rows["t"]]


@pytest.mark.parametrize(("flags", "options"), [("--csv", ""), ("", "--smooth")])
def test_two_antennas_give_the_heading_at_rest(command, simulated, flags, options):
    scenario = simulated(flags, speed=0, duration=6, start_heading=130, heading_rate=5)
    assert re.search(r"^heading .*heading", command(f"replay drive --out a.csv {options}"), re.M)
    rows, truths = rows_and_truth("a.csv", scenario)
    assert abs(wrap(rows["yaw"][-1] - truths[-1].yaw)) < math.radians(2)


@pytest.mark.parametrize(
    ("name", "value", "flags", "drive"),
    [
        ("heading_offset", 90, "", {"rest_time": 0}),
        ("heading_convention", "compass", "--csv", {"start_heading": 45}),
    ],
)
def test_check_gives_the_setting_that_the_antennas_need(
    command, simulated, name, value, flags, drive
):
    simulated(flags, duration=45, heading_rate=5, **drive, **{name: value})
    report = command("check drive", vehicle="wheeled")
    cures = yaml.safe_load(report[report.index("/**:") :])["/**"]["ros__parameters"]
    assert cures[name] == pytest.approx(value, abs=10)


def test_mounted_external_odometry_bridges_an_outage(command, simulated):
    mounting = {"external_position": [0.6, 0.1, 0.4], "external_rotation": [-90, 0, -90]}
    simulated(duration=50, gps_sigma=0.03, accel_noise=0.05, external_rate=10, **mounting)

    def worst(options):
        said = command(f"replay drive --drop-gps 30:50 {options}")
        return float(re.search(r"^30\S* to \S+ s +\S+ m +(\S+) m", said, re.M)[1])

    assert worst("") < min(1.5, worst("--external none") / 2)


def test_the_local_track_begins_before_the_first_fix_and_has_no_step(command, simulated):
    scenario = simulated(no_fix_time=10, start_heading=70, **WHEELS)
    command("replay drive --out map.csv --local odom.csv", output_rate=10, vehicle="wheeled")
    rows, _ = rows_and_truth("odom.csv", scenario)
    assert rows["t"][0] < scenario.start_time + 1
    assert rows_and_truth("map.csv", scenario)[0]["t"][0] >= scenario.start_time + 10
    assert np.diff(rows["t"]).min() > 0
    assert len(rows) == pytest.approx(200, abs=12)
    assert (np.hypot(np.diff(rows["x"]), np.diff(rows["y"])) / np.diff(rows["t"])).max() < 8
    assert np.isnan(rows["lat"]).all()


@pytest.mark.parametrize("flags", ["--csv", ""])
def test_with_no_gps_at_all_the_track_is_the_local_one(command, simulated, flags):
    scenario = simulated(flags, gps_rate=0, **WHEELS)
    assert "gps: false" in command("replay drive --gps none", status=1)
    said = command("replay drive --out odom.csv", gps=False, vehicle="wheeled")
    assert said.startswith("OK")
    rows, truths = rows_and_truth("odom.csv", scenario)
    assert math.dist((rows["x"][-1], rows["y"][-1]), truths[-1].position[:2]) < 2


def test_what_cannot_be_done_without_gps_is_refused(command, simulated):
    simulated(gps_rate=0, duration=4, **WHEELS)
    assert "Findings" in command("check drive", gps=False)
    assert "wrote a.html" in command("replay drive --report a.html", gps=False)
    assert "--smooth needs fixes" in command("replay drive --smooth", status=1, gps=False)
    assert "on no map" in command("replay drive --out a.gpx", status=1, gps=False)


def test_the_summary_explains_the_words_that_programs_rely_on(command, simulated):
    simulated(speed=0, duration=6)
    said = command("replay drive --out a.csv")
    assert re.search(r"^heading +searching", said, re.M)
    assert re.search(r'^"searching" +the yaw is not known yet', said, re.M)
