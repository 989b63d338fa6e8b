"""The state file: what it survives, what is kept aside, and when it is written."""

import copy
import errno
import json
import math
import os
import stat
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from kf_fusion import Engine, Level, Settings, StateError
from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.state import StateKeeper, is_worth_writing, read_state, write_state
from kf_fusion.recordings.state.file import MAX_BYTES
from kf_fusion.recordings.state.keeper import LOOK_EVERY_S, RETRY_AFTER_S
from kf_fusion.sim import Scenario, simulate

# As the first release with a state file wrote it, of a parked robot. It is never written anew.
VERSION_1 = Path(__file__).with_name("data") / "state_version_1.json"
PARKED = json.loads(VERSION_1.read_text())
DRIVING = PARKED | {"place": None, "heading": None}
WHEELED = Settings(vehicle="wheeled")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.json"


class Robot:
    """An engine whose state the test decides, with its keeper and a clock."""

    def __init__(self, path, state=DRIVING):
        self.state, self.restored, self.said, self.now_s = state, None, [], 0.0
        self.notices = Notices(self.said.append)
        self.keeper = StateKeeper(path, self, self.notices)
        self.keeper.tick(0.0)

    def save(self):
        return self.state

    def restore(self, state):
        self.restored = state

    def run(self, seconds):
        for _ in range(round(seconds / LOOK_EVERY_S)):
            self.now_s += LOOK_EVERY_S
            self.keeper.tick(self.now_s)
            assert self.keeper.wait(60)
        return self

    def warnings(self):
        self.keeper.close(60)
        return [notice.text for notice in self.said if notice.level > Level.OK]


def test_a_file_of_version_1_opens_whole(path):
    path.write_bytes(VERSION_1.read_bytes())
    engine = Engine(WHEELED)
    StateKeeper(path, engine, Notices(None)).close(60)
    now = engine.save()
    assert now["datum"] == PARKED["datum"]
    for name in ("place", "heading"):
        assert now[name]["mean"] == pytest.approx(PARKED[name]["mean"])
    assert now["imu"]["noise_factors"] == PARKED["imu"]["noise_factors"]
    for ours, theirs in (
        (now["imu"]["beliefs"], PARKED["imu"]["beliefs"]),
        (now["aiding"], PARKED["aiding"]),
    ):
        assert theirs
        assert all(ours[name]["mean"] == belief["mean"] for name, belief in theirs.items())


def test_a_robot_starts_on_the_heading_that_it_was_parked_with(path):
    path.write_bytes(VERSION_1.read_bytes())
    engine = Engine(WHEELED)
    keeper = StateKeeper(path, engine, Notices(None))
    there = engine.datum.to_geodetic(*PARKED["place"]["mean"])
    (yaw,) = PARKED["heading"]["mean"]
    morning = Scenario(
        duration=5,
        speed=0,
        imu_rate=25,
        wheel_rate=10,
        origin=there,
        start_heading=math.degrees(yaw),
        imu_orientation="absent",
    )
    *_, last = filter(None, (engine.feed(reading, ns) for ns, reading in simulate(morning)))
    keeper.close(60)
    assert last.heading_known
    assert last.yaw == pytest.approx(yaw, abs=0.05)


KILLER = """
import itertools, json, os, signal, sys
from pathlib import Path
from kf_fusion.recordings.state import read_state, write_state

path, old = Path(sys.argv[1]), json.loads(Path(sys.argv[2]).read_text())
new = old | {"place": None, "heading": None}
for step in itertools.count():
    write_state(path, old)
    if not os.fork():
        calls = itertools.count()

        def watch(frame, event, function):
            owner = type(getattr(function, "__self__", None)).__module__
            is_system = {owner, getattr(function, "__module__", "")} & {"posix", "io", "_io"}
            if event.startswith("c_") and is_system and next(calls) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.setprofile(watch)
        write_state(path, new)
        os._exit(0)
    status = os.wait()[1]
    print([old, new].index(read_state(path)), end="")
    if not os.WIFSIGNALED(status):
        sys.exit(status)
"""


def test_a_writer_killed_before_or_after_any_system_call_leaves_a_file_that_opens(path):
    command = [sys.executable, "-c", KILLER, path, VERSION_1]
    left = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert left == "".join(sorted(left)), "the old state, and from one step on the new"
    assert min(left.count("0"), left.count("1")) > 4
    assert len(list(path.parent.iterdir())) > 1
    Robot(path).warnings()
    assert list(path.parent.iterdir()) == [path], "the next start clears the drafts away"


def test_against_a_power_cut_the_data_is_synced_before_the_rename_and_the_name_after(
    tmp_path, monkeypatch
):
    path, synced, fsync = tmp_path / "new" / "state.json", [], os.fsync

    def watched(descriptor):
        about = os.fstat(descriptor)
        what = about.st_ino if stat.S_ISDIR(about.st_mode) else about.st_size
        synced.append((what, path.exists()))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watched)
    write_state(path, PARKED)
    above, folder, size = tmp_path.stat().st_ino, path.parent.stat().st_ino, path.stat().st_size
    assert synced == [(above, False), (size, False), (folder, True)]


def test_a_link_and_the_files_mode_stay(path, tmp_path):
    (tmp_path / "link").symlink_to(path)
    write_state(tmp_path / "link", PARKED)
    path.chmod(0o640)
    write_state(tmp_path / "link", DRIVING)
    assert (read_state(path), stat.S_IMODE(path.stat().st_mode)) == (DRIVING, 0o640)


def test_a_state_that_would_not_open_is_not_written(path):
    write_state(path, PARKED)
    with pytest.raises(StateError):
        write_state(path, PARKED | {"fastest_turn": math.nan})
    assert read_state(path) == PARKED


UNUSABLE = {
    "empty": b"",
    "not whole JSON": VERSION_1.read_bytes()[:-200],
    "whole JSON": b"[" * 100_000,
    "JSON": bytes(range(256)),
    "not a state that kf_fusion saved": b'{"name": "somebody else"}',
    "version 2": json.dumps(PARKED | {"version": 2}).encode(),
    "damaged": json.dumps(PARKED | {"place": {"mean": [1]}}).encode(),
    f"over {MAX_BYTES} bytes": VERSION_1.read_bytes() + b" " * MAX_BYTES,
}


@pytest.mark.parametrize("cause", UNUSABLE)
def test_an_unusable_file_is_named_and_kept_aside_and_so_is_the_one_before(path, cause):
    earlier, aside = (path.with_name(f"state.json.kept-{number}") for number in (1, 2))
    earlier.write_text("from last week")
    path.write_bytes(UNUSABLE[cause])
    robot = Robot(path).run(2)
    (warning,) = robot.warnings()
    assert all(part in warning for part in (f"{path}:", cause, str(aside)))
    assert (earlier.read_text(), aside.read_bytes()) == ("from last week", UNUSABLE[cause])
    assert (robot.restored, read_state(path)) == (None, DRIVING)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_opens(path, encoding):
    path.write_text(json.dumps(PARKED, indent=2).replace("\n", "\r\n"), encoding)
    assert read_state(path) == PARKED


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_file_that_cannot_be_moved_aside_is_not_written_over(path, monkeypatch):
    path.write_text("precious")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", failing(errno.EROFS))
        robot = Robot(path).run(4)
        assert path.read_text() == "precious"
    robot.run(RETRY_AFTER_S)
    assert "It is left as it is" in robot.warnings()[0]
    assert path.with_name("state.json.kept-1").read_text() == "precious"
    assert read_state(path) == DRIVING


@pytest.mark.parametrize("make", [os.mkdir, os.mkfifo])
def test_what_is_no_plain_file_is_neither_read_nor_moved(path, make):
    make(path)
    assert "not a plain file" in Robot(path).run(2).warnings()[0]
    assert list(path.parent.iterdir()) == [path]
    assert not path.is_file()


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_disk_is_one_warning_and_the_old_file_stays(path, monkeypatch, number):
    write_state(path, PARKED)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing(number))
        robot = Robot(path).run(3 * RETRY_AFTER_S)
        assert robot.notices.problems
        assert (list(path.parent.iterdir()), read_state(path)) == ([path], PARKED)
    robot.run(RETRY_AFTER_S + LOOK_EVERY_S)
    assert (robot.notices.problems, read_state(path)) == ({}, DRIVING)
    (warning,) = robot.warnings()
    assert os.strerror(number) in warning


def test_a_disk_that_hangs_holds_up_nothing_and_the_newest_state_follows(path, monkeypatch):
    has_begun, may_end = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: (has_begun.set(), may_end.wait(60)))
    robot = Robot(path)
    robot.keeper.tick(LOOK_EVERY_S)
    assert has_begun.wait(60)
    robot.state = PARKED
    for second in range(3, 100):
        robot.keeper.tick(second)
    assert not path.exists()
    may_end.set()
    assert robot.warnings() == []
    assert read_state(path) == PARKED


def changed(state, keys, mean=0.0, sigma=1.0):
    """With a belief's mean moved by so many sigmas, and its sigma multiplied."""
    state = belief = copy.deepcopy(state)
    for key in keys.split():
        belief = belief[key]
    covariance = np.array(belief["covariance"])
    belief["mean"] = (belief["mean"] + mean * covariance.diagonal() ** 0.5).tolist()
    belief["covariance"] = (covariance * sigma**2).tolist()
    return state


BIAS, DAY_S = "imu beliefs gyro_bias", 86_400
NOISIER = {name: 2 * factor for name, factor in PARKED["imu"]["noise_factors"].items()}
AROUND = PARKED["heading"] | {"mean": [PARKED["heading"]["mean"][0] - math.tau]}
# The new state, and whether it is written after a second and after a day.
NEWS = {
    "the same": (PARKED, False, False),
    "a place that flickers": (changed(PARKED, "place", 1.5), False, False),
    "a bias that flickers": (changed(PARKED, BIAS, -1.5), False, False),
    "growing doubt": (changed(PARKED, "heading", 2, 5), False, False),
    "the same heading, once round": (PARKED | {"heading": AROUND}, False, False),
    "moving off": (DRIVING, True, True),
    "a lost heading": (PARKED | {"heading": None}, True, True),
    "parked elsewhere": (changed(PARKED, "place", 10), True, True),
    "turned": (changed(PARKED, "heading", 10), True, True),
    "a new datum": (PARKED | {"datum": [47.0, 8.0, 0.0]}, True, True),
    "a new setting": (PARKED | {"settings": PARKED["settings"] | {"gate": 5.0}}, True, True),
    "a new bias": (changed(PARKED, BIAS, 5), False, True),
    "a sharper bias": (changed(PARKED, BIAS, 0, 0.2), False, True),
    "more noise": (PARKED | {"imu": PARKED["imu"] | {"noise_factors": NOISIER}}, False, True),
}


@pytest.mark.parametrize("case", NEWS)
def test_only_news_is_worth_writing(case):
    state, at_once, later = NEWS[case]
    assert [is_worth_writing(state, PARKED, age_s) for age_s in (1, DAY_S)] == [at_once, later]


def test_a_magnetometers_sums_are_news_once_they_have_grown():
    def with_sums(count):
        sums = {"mean": [5e-5], "covariance": (np.eye(13) * count).tolist()}
        return DRIVING | {"inputs": {"magnetometer": {"moments": sums}}}

    assert is_worth_writing(with_sums(100), DRIVING, DAY_S)
    assert not is_worth_writing(with_sums(105), with_sums(100), DAY_S)
    assert is_worth_writing(with_sums(200), with_sums(100), DAY_S)


def test_the_file_follows_parking_at_once_and_calibration_every_few_minutes(path):
    robot = Robot(path).run(2)
    robot.state = changed(DRIVING, BIAS, 5)
    assert read_state(robot.run(120).keeper.path) == DRIVING
    assert read_state(robot.run(120).keeper.path) == robot.state
    robot.state = PARKED
    assert read_state(robot.run(2).keeper.path) == PARKED
    robot.state = changed(PARKED, BIAS, 5)
    assert robot.warnings() == []
    assert read_state(path) == robot.state, "a shutdown does not wait for the minutes to pass"


def test_a_restart_with_nothing_new_writes_nothing(path):
    write_state(path, PARKED)
    before = path.stat()
    assert Robot(path, changed(PARKED, BIAS, 1, 3)).run(600).warnings() == []
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


def test_what_a_reset_forgot_is_written_at_once_though_it_is_only_calibration(path):
    robot = Robot(path).run(LOOK_EVERY_S)
    robot.state = DRIVING | {"aiding": {}}
    assert read_state(robot.run(LOOK_EVERY_S).keeper.path)["aiding"]
    robot.keeper.save_now(robot.now_s)
    assert robot.keeper.wait(60)
    assert not read_state(path)["aiding"]
    assert not robot.warnings()
