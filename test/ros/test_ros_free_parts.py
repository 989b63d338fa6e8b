"""The parts of the node that need no ROS, and the shipped configuration."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from kf_fusion import Estimate, SettingError, Settings
from kf_fusion.fusion.frames import Datum
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.settings import MODELS
from kf_fusion.models.rotations import IDENTITY, ZERO, from_yaw, yaw_of
from kf_fusion.recordings.parameters import load_parameters
from kf_fusion.ros.arguments import tolerant_arguments
from kf_fusion.ros.naps import Naps
from kf_fusion.ros.odom import Odom, compose
from kf_fusion.ros.overload import BEAT_S, Shedder
from kf_fusion.ros.postdating import Postdating
from kf_fusion.ros.utm_link import UtmLink
from kf_fusion.sim import Scenario
from kf_fusion.wire.utm import Zone

CONFIG = Path(__file__).parents[2] / "config"


def shipped(path):
    return yaml.safe_load(path.read_text(encoding="utf-8"))["/**"]["ros__parameters"]


def test_importing_the_package_loads_neither_ros_nor_numpy():
    program = "import sys, kf_fusion.ros.main; assert not {'rclpy', 'numpy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_every_model_has_a_file_and_every_file_is_valid():
    models = {path.stem: Settings().changed(shipped(path)).model for path in CONFIG.glob("*.yaml")}
    assert all(models[name] == name for name in MODELS if name != "auto")
    assert {"ground_vehicle", "drone", "rtk", "nav2"} <= models.keys()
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


def shared_file(folder, name):
    path = folder / "shared.yaml"
    path.write_text(f"/**:\n  ros__parameters:\n    gate: 7\n    {name}: 1\n")
    return path


@pytest.mark.parametrize("name", ["gps_sigam", "vehical", "Planar", "gaet", "output-rate", "datun"])
def test_a_near_miss_is_refused(tmp_path, name):
    with pytest.raises(SettingError, match="did you mean"):
        load_parameters(Settings(), [shared_file(tmp_path, name)])


@pytest.mark.parametrize(
    "name", ["base_frame_id", "laser_frame", "output_frame", "planner", "rate", "mode", "frame_id"]
)
def test_another_nodes_parameter_gets_one_warning(tmp_path, name):
    said = []
    settings = load_parameters(Settings(), [shared_file(tmp_path, name)], on_notice=said.append)
    assert settings.gate == 7
    assert [name in notice.text for notice in said] == [True]


def test_postdated_stamps_cover_the_start_rise_and_follow_a_loop():
    ms, postdating = 10**6, Postdating(0.5)
    given = [postdating.stamps(now * ms) for now in (5000, 5020, 5010, 5020, 100)]
    assert given == [[4500 * ms, 5500 * ms], [5520 * ms], [], [], [0, 600 * ms]]
    assert Postdating(0).stamps(7) == [7]


def test_odometry_carries_a_lost_heading_and_yields_only_to_a_sure_position():
    theirs = Odom()
    theirs.add(1, (ZERO, IDENTITY))

    def odom_in_map(east, sigma, yaw, heading_known):
        motion = (east, 0.0, 0.0), ZERO, from_yaw(yaw), ZERO
        assert theirs.locate(Estimate(1, *motion, np.eye(9) * sigma**2, 0.0, heading_known))
        return pytest.approx((theirs.in_map[0][0], yaw_of(theirs.in_map[1])))

    assert odom_in_map(1.0, 1.0, 0.5, False) == (1, 0.5)
    assert odom_in_map(2.0, 1.0, 1.0, True) == (2, 1)
    assert odom_in_map(40.0, 30.0, 3.0, False) == (2, 1)
    assert odom_in_map(45.0, 50.0, 1.5, True) == (2, 1)  # a heading, but no fix yet
    assert odom_in_map(9.0, 1.0, 3.0, False) == (9, 1)
    assert odom_in_map(9.5, 1.0, 2.0, True) == (9.5, 2)


@pytest.mark.parametrize("planar", [False, True])
def test_the_utm_link_stays_exact_at_the_robot_and_follows_a_new_datum(planar):
    utm, zone = UtmLink(Settings(planar=planar), Notices(None)), Zone(32, True)
    datums = [Datum(47.4, 11.9, 450.0)] * 2000 + [Datum(47.5, 11.9, 450.0)]
    for step, datum in enumerate(datums):
        position = (min(step, 1999) * 0.2, 100.0, 0.0)
        estimate = Estimate(step, position, ZERO, IDENTITY, ZERO, np.eye(9), 0.0, True, datum)
        utm.follow(estimate)
        *_, (_, link) = utm.stamped(step)
        *place, altitude = estimate.geodetic()
        expected = (*zone.project(*place), 0 if planar else altitude)
        assert compose(link[2:], (position, IDENTITY))[0] == pytest.approx(expected, abs=1e-3)


def nap_after(arrivals_ms, messages_each=4):
    """In milliseconds from the last of these outputs, whose stamps are 20 ms apart."""
    ms, naps = 10**6, Naps()
    for number, arrival_ms in enumerate(arrivals_ms, start=1):
        naps.note_output(number * 20 * ms, 10**18 + arrival_ms * ms, number * messages_each)
    return naps.take_s(10**18 + arrival_ms * ms) * 1000


def test_a_nap_ends_before_the_next_output_is_due():
    steady = list(range(0, 400, 20))
    assert nap_after(steady) == pytest.approx(17)
    assert nap_after([*steady, 400 + 12]) == pytest.approx(5)  # a late message
    assert nap_after(range(0, 80, 4)) == pytest.approx(3.4)  # a bag at five times its speed
    assert nap_after(range(0, 800, 40)) == 0  # and at half
    assert nap_after(steady, messages_each=2) == 0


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
