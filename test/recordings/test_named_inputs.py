"""Where the inputs of the setting `inputs` are found, in bags, folders and logs."""

from collections import defaultdict

import drive_files as files
import pytest

from kf_fusion import Fix, Level, Settings, Velocity
from kf_fusion.recordings import Topics, open_recording
from kf_fusion.recordings.bags.writer import open_bag_writer
from kf_fusion.wire import cdr
from kf_fusion.wire.inputs import FIX


def read(path, topics=Topics(), **inputs):  # noqa: B008
    """Each input's source, the arrivals of the named ones, and the warnings."""
    values = {f"{name}.{key}": own[key] for name, own in inputs.items() for key in own}
    settings, notices, named = (
        Settings().changed({"inputs": list(inputs), **values}),
        [],
        defaultdict(list),
    )
    with open_recording(path, topics, notices.append, settings) as recording:
        for arrival_ns, reading, name in recording.arrivals():
            named[name].append((arrival_ns, reading))
        return recording.sources, named, [n.text for n in notices if n.level > Level.OK]


def receiver(topic="", **more):
    return {"kind": "gps", "topic": topic, **more}


@pytest.fixture
def bag(tmp_path):
    with open_bag_writer(tmp_path / "drive") as bag:
        for stamp_ns in range(10**9, 10**10, 10**9):
            for topic, latitude in (("/robot/a/fix", 47.0), ("/robot/b/fix", 48.0)):
                bag.write(topic, FIX, stamp_ns, cdr.encode_fix(Fix(stamp_ns, latitude, 8.0)))
    return tmp_path / "drive"


@pytest.mark.parametrize("topic", ["/robot/a/fix", "a/fix"])
def test_a_named_topic_is_left_to_its_input_and_may_be_in_a_namespace(bag, topic):
    sources, named, warnings = read(bag, rear=receiver(topic))
    assert (sources, warnings) == ({"gps": "/robot/b/fix", "rear": "/robot/a/fix"}, [])
    assert [{fix.latitude for _, fix in named[name]} for name in ("rear", None)] == [{47}, {48}]


def test_named_receivers_need_no_standard_one(bag):
    assert list(read(bag, a=receiver("a/fix"), b=receiver("b/fix"))[0]) == ["a", "b"]
    assert list(read(bag, Topics(gps="none"), a=receiver("a/fix"))[0]) == ["a"]


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        (receiver("/rear/fix"), "no topic /rear/fix: give one of /robot/a/fix, /robot/b/fix"),
        (receiver("fix"), "no topic /fix"),
        ({"kind": "pose", "topic": "a/fix"}, "NavSatFix messages on /robot/a/fix"),
    ],
)
def test_one_that_is_missing_ambiguous_or_of_another_type_is_a_warning(bag, own, cause):
    sources, _, (warning,) = read(bag, rear=own)
    assert list(sources) == ["gps"]
    assert cause in warning
    assert "-p rear.topic:=" in warning


@pytest.fixture
def folder(tmp_path):
    files.plain_gps(tmp_path / "gps.csv")
    files.plain_imu(tmp_path / "imu.csv")
    return tmp_path


@pytest.mark.parametrize(
    ("file", "topic"), [("Rear.csv", "/rear/fix"), ("Rear.csv", ""), ("b.csv", "b.csv")]
)
def test_a_file_is_found_by_the_inputs_name_or_as_its_topic(folder, file, topic):
    files.plain_gps(folder / file)
    sources, named, warnings = read(folder, rear=receiver(topic, clock_offset=0.25))
    assert (sources, warnings) == ({"gps": "gps.csv", "imu": "imu.csv", "rear": file}, [])
    assert [arrival_ns - fix.stamp_ns for arrival_ns, fix in named["rear"]] == [250_000_000] * 17


def test_an_exported_topic_is_found_and_is_not_the_standard_inputs_too(tmp_path):
    for name in ("a-fix.csv", "_slash_b_slash_fix.csv"):
        files.plain_gps(tmp_path / name)
    for topic, ours, other in (("/a/fix", "a-", "_slash_b"), ("/b/fix", "_slash_b", "a-")):
        sources = read(tmp_path, rear=receiver(topic))[0]
        assert sources["rear"].startswith(ours)
        assert sources["gps"].startswith(other)


def test_a_named_input_may_take_the_usual_file(folder):
    assert read(folder, front=receiver("gps.csv"))[0] == {"imu": "imu.csv", "front": "gps.csv"}


def test_a_logs_spare_receiver_gives_fixes_and_velocity(log):
    velocity = {"kind": "gps_velocity", "topic": "GPS"}
    sources, named, _ = read(log(files.mission_planner()), spare=receiver("GPS"), speed=velocity)
    assert (sources["gps"], sources["spare"], sources["speed"]) == (
        "log:GPS2",
        "log:GPS",
        "log:GPS",
    )
    assert {fix.latitude for _, fix in named["spare"]} == {5}
    assert {type(reading) for _, reading in named["speed"]} == {Velocity}


@pytest.mark.parametrize(
    ("kind", "header", "cause"),
    [
        ("gps", None, "has no rear.csv"),
        ("gps", "t,lat,other", "no column for lon"),
        ("gps_velocity", "t,lat,lon", "no usable GPS velocity"),
    ],
)
def test_a_file_that_is_missing_or_lacks_columns_is_a_warning(folder, kind, header, cause):
    if header:
        files.table(folder / "rear.csv", header, [(1, 47, 8), (2, 47, 8)])
    sources, _, (warning,) = read(folder, rear={"kind": kind})
    assert "rear" not in sources
    assert cause in warning
