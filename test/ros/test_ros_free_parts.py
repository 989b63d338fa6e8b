"""The parts of the node that need no ROS, and the shipped configuration."""

from pathlib import Path

import pytest
import yaml

from kf_fusion import SettingError, Settings
from kf_fusion.fusion.settings import MODELS
from kf_fusion.ros.arguments import tolerant_arguments
from kf_fusion.ros.overload import BEAT_S, Shedder
from kf_fusion.sim import Scenario

CONFIG = Path(__file__).parents[2] / "config"


def shipped(path):
    return yaml.safe_load(path.read_text(encoding="utf-8"))["/**"]["ros__parameters"]


def test_every_model_has_a_file_and_every_file_is_valid():
    models = {path.stem: Settings().changed(shipped(path)).model for path in CONFIG.glob("*.yaml")}
    assert all(models[name] == name for name in MODELS if name != "auto")
    assert {"ground_vehicle", "drone", "rtk"} <= models.keys()
    assert Scenario().changed(shipped(CONFIG / "sim" / "figure_eight.yaml")).gps_latency > 0


@pytest.mark.parametrize(
    ("given", "mended"),
    [
        ("[0, -0.3, 12]", "[0.0, -0.3, 12.0]"),
        ("[1, 1e-3]", "[1.0, 1e-3]"),
        ("[1, 2]", "[1, 2]"),
        ("[1, '2.5']", "[1, '2.5']"),
        ("3", "3"),
    ],
)
def test_only_mixed_lists_of_numbers_are_rewritten(given, mended):
    with tolerant_arguments(["node", "--ros-args", "-p", f"a:={given}"]) as arguments:
        assert arguments[-1] == f"a:={mended}"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_mended_in_a_copy(tmp_path, encoding):
    path, content = tmp_path / "robot.yaml", "# 90°\na:\n  - 1\n  - 2.5\n".encode(encoding)
    path.write_bytes(content)
    with tolerant_arguments(["node", "--params-file", str(path)]) as arguments:
        assert Path(arguments[-1]).read_bytes().decode() == "# 90°\na:\n  - 1.0\n  - 2.5\n"
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("content", "reason"),
    [("a: [1", "not valid YAML"), ("[" * 1000, "nests deeper"), ("#" * 1_000_001, "is over")],
    ids=["broken", "deep", "large"],
)
def test_an_unusable_file_is_refused(tmp_path, content, reason):
    path = tmp_path / "robot.yaml"
    path.write_text(content)
    with (
        pytest.raises(SettingError, match=reason),
        tolerant_arguments(["--params-file", str(path)]),
    ):
        pass


class Queue:
    """A node in simulated time: samples and heartbeats wait in one line."""

    COST_S, COST_TO_SHED_S = 100e-6, 8e-6

    def __init__(self):
        self.now_s = self.worst_lag_s = 0.0
        self.shed = 0
        self.shedder = Shedder(lambda: self.now_s)
        self._beat_s = BEAT_S

    def serve(self, arrivals_s):
        for arrival_s in arrivals_s:
            self.now_s = max(self.now_s, arrival_s)
            if arrival_s >= self._beat_s:
                self.shedder.beat()
                self._beat_s = self.now_s + BEAT_S
            admitted = self.shedder.admits()
            self.shed += not admitted
            self.now_s += self.COST_S if admitted else self.COST_TO_SHED_S
            self.worst_lag_s = max(self.worst_lag_s, self.now_s - arrival_s)


def test_a_burst_a_stall_and_a_fast_bag_are_not_shed():
    queue = Queue()
    queue.serve([0.0] * 10_000)
    queue.now_s = 10.0
    queue.serve(6 + n / 200 for n in range(1000))
    queue.serve(11 + n / 9500 for n in range(100_000))
    assert queue.shed == 0


@pytest.mark.parametrize("rate", [12_000, 40_000])
def test_under_lasting_overload_the_lag_is_bounded_and_then_it_recovers(rate):
    queue = Queue()
    queue.serve(n / rate for n in range(20 * rate))
    assert queue.shedder.is_overloaded
    assert queue.worst_lag_s < 2
    queue.serve(20 + n / 200 for n in range(1000))
    assert not queue.shedder.is_overloaded
