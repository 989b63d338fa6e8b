import re
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def figures_of(tmp_path, monkeypatch, capsys):
    """Runs an example as a script, checks that it made its plot, and gives what it printed."""

    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(EXAMPLES)
        monkeypatch.setattr(sys, "argv", [name])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        lines = re.findall(r"^(.+): ([\d.]+)", capsys.readouterr().out, re.M)
        return {label: float(number) for label, number in lines}

    return run


def test_lecture_1d(figures_of):
    found = figures_of("lecture_1d")
    assert (found["Steady position sigma"], found["Steady velocity sigma"]) == (0.353, 0.0795)
    assert 3 * found["Filter error"] < min(found["GPS error"], found["Dead reckoning error"])


def test_lecture_tuning(figures_of):
    found = figures_of("lecture_tuning")
    assert found["True Q and R, error"] < found["1000 Q, error"] < found["1000 R, error"]


def test_process_noise(figures_of):
    found = figures_of("process_noise")
    assert found["Q = G G' sigma^2, position error"] < found["Q = c I, position error"]
    assert found["Q = G G' sigma^2, NEES"] == pytest.approx(2, abs=0.4)
    assert found["Q = c I, NEES"] < 1


def test_tracking_2d_3d(figures_of):
    found = figures_of("tracking_2d_3d")
    assert 3 * found["2D filter error"] < found["2D GPS error"]
    assert 3 * found["3D filter error"] < found["3D GPS error"]


def test_manoeuvring_target(figures_of):
    found = figures_of("manoeuvring_target")
    for model in ("coordinated_turn", "constant_acceleration"):
        assert found[f"{model}, turning"] < found["constant_velocity, turning"]
    assert found["constant_velocity, straight"] < found["GPS, straight"]


def test_pendulum(figures_of):
    found = figures_of("pendulum")
    assert found["Angle error"] == pytest.approx(found["Angle sigma"], rel=0.4)
    assert found["NIS"] == pytest.approx(1, abs=0.1)


def test_own_model(figures_of):
    found = figures_of("own_model")
    assert abs(found["Estimated drain"] - found["True drain"]) < 3 * found["Drain sigma"] < 0.3
