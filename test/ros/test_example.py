"""The worked example's files agree with each other and with its page. Needs no ROS."""

import math
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from kf_fusion import Engine, Level, Settings, StaticTransform
from kf_fusion.models.rotations import from_rpy, wrap
from kf_fusion.recordings.parameters import load_parameters
from kf_fusion.sim import Scenario, simulate, truth_at

ROOT = Path(__file__).parents[2]
URDF, PARAMETERS = (ROOT / "config/example" / f"diff_drive.{kind}" for kind in ("urdf", "yaml"))


def fixed_joints():
    for joint in ElementTree.parse(URDF).findall("joint[@type='fixed']"):
        links = [joint.find(end).get("link") for end in ("parent", "child")]
        origin = joint.find("origin")
        xyz, rpy = (map(float, origin.get(part, "0 0 0").split()) for part in ("xyz", "rpy"))
        yield StaticTransform(*links, tuple(xyz), from_rpy(*rpy))


def test_the_urdf_and_the_parameters_suit_the_simulated_robot():
    scenario = load_parameters(Scenario(), [ROOT / "config/sim/diff_drive.yaml"])
    said = []
    engine = Engine(load_parameters(Settings(), [PARAMETERS]), said.append)
    for link in fixed_joints():
        engine.feed(link)
    estimates = [engine.feed(reading) for _, reading in simulate(replace(scenario, duration=25))]

    last = [estimate for estimate in estimates if estimate][-1]
    truth = truth_at(scenario, last.stamp_ns)
    assert engine.health().heading == "known"
    assert abs(wrap(last.yaw - truth.yaw)) < math.radians(8)
    assert math.dist(last.position[:2], truth.position[:2]) < 1
    assert not [n for n in said if n.level > Level.OK or n.key.startswith("unknown_frame")]


def test_the_page_quotes_the_files():
    def lines(text):
        return {line.strip() for line in text.splitlines()}

    files = (URDF, PARAMETERS, ROOT / "launch/diff_drive.launch.py")
    page = (ROOT / "docs/example.md").read_text("utf-8")
    quotes = re.findall(r"```(?:xml|yaml|python)\n(.*?)```", page, re.S)
    for quote, file in zip(quotes, files, strict=True):
        assert lines(quote) <= lines(file.read_text("utf-8"))
