"""replay's own state files, and that it leaves the robot's alone."""

import json
from pathlib import Path

import numpy as np
import pytest

from kf_fusion.cli.main import main
from kf_fusion.recordings import write_recording
from kf_fusion.recordings.state import read_state
from kf_fusion.sim import Scenario, simulate

SHORT = Scenario(duration=4, imu_rate=25, rest_time=1)


@pytest.fixture
def replay(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_recording("drive", simulate(SHORT))

    def replay(*arguments, status=0):
        assert main(["replay", *arguments]) == status
        return capsys.readouterr().err

    return replay


def test_a_second_replay_starts_from_the_state_of_the_first(replay):
    replay("drive", "--save-state", "kept/state.json")
    first = read_state(Path("kept/state.json"))
    write_recording("further", simulate(SHORT.changed({"origin": (47.401, 8.5, 450)})))
    replay("further", "--load-state=kept/state.json", "--save-state=kept/state.json", "--out=t.csv")
    assert np.genfromtxt("t.csv", delimiter=",", names=True)["y"][0] == pytest.approx(111, abs=6)
    second = read_state(Path("kept/state.json"))
    assert second["datum"] == first["datum"]
    assert second != first


def test_the_robots_state_file_is_neither_read_nor_written(replay):
    Path("robot.json").write_text("the robot's own")
    for name in ("robot.json", "missing.json"):
        assert "neither read nor written" in replay("drive", "-p", f"state_file:={name}")
    assert sorted(path.name for path in Path().iterdir()) == ["drive", "robot.json"]
    assert Path("robot.json").read_text() == "the robot's own"


@pytest.mark.parametrize("option", ["--load-state", "--save-state"])
def test_a_file_that_is_no_state_of_this_version_is_refused_and_left(replay, option):
    content = json.dumps({"format": "kf_fusion state", "version": 2})
    Path("new.json").write_text(content)
    assert "version 2" in replay("drive", option, "new.json", "--out=t.csv", status=1)
    assert Path("new.json").read_text() == content
    assert not Path("t.csv").exists()


def test_a_state_is_not_shared_between_inputs_or_lost_to_another_output(replay):
    assert "{name}" in replay("drive", "drive", "--save-state", "s.json", status=1)
    replay("drive", "--save-state", "s.csv")
    assert "is an input" in replay("drive", "--load-state", "s.csv", "--out", "s.csv", status=1)
    assert "No such file" in replay("drive", "--load-state", "absent.json", status=1)
