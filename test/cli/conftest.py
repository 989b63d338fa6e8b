"""Commands given as a line and parameters."""

import pytest

from kf_fusion.cli.main import main
from kf_fusion.sim import Scenario


def parameters(**values):
    return [word for name, value in values.items() for word in ("-p", f"{name}:={value}")]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0, **values):
        assert main([*line.split(), *parameters(**values)]) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


@pytest.fixture
def simulated(command):
    def write(flags="", **values):
        values = {"duration": 20, "imu_rate": 25, "rest_time": 2} | values
        command(f"simulate --out drive {flags}", **values)
        return Scenario(**values)

    return write
