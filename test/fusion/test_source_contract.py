"""What holds for every source under any name, and that a new one needs only its own file."""

import copy
import math
from functools import cache

import numpy as np
import pytest
from depth_gauge import Depth, DepthGauge
from story import SECOND, Story, change, name_of, renamed, seconds, silent

from kf_fusion import BodyVelocity, Engine, ExternalPose, Fix, Imu, MapPose, Settings, WheelSpeed
from kf_fusion.fusion.settings.named import SETTINGS_OF_KIND
from kf_fusion.fusion.sources import INPUT_OF, SOURCES
from kf_fusion.wire.inputs import USUAL

EVERYTHING = {
    "gps_velocity": True,
    "wheel_yaw_rate": True,
    "imu_rate": 25,
    "speed": 2,
    "rest_time": 3,
    **{f"{name}_rate": 5 for name in ("wheel", "heading", "external", "pose", "twist")},
    **{f"{name}_rate": 5 for name in ("magnetometer", "pressure")},
}
SETTINGS = {"vehicle": "wheeled", "imu_orientation": "trust"}
SENSORS = {source.kind: source for source in SOURCES if source.readings}
# Each kind twice over: as the standard input, and under a name of the user's.
KINDS = {kind: kind for kind in SENSORS} | {f"my_{kind}": kind for kind in SETTINGS_OF_KIND}
NAMED = {name: kind for name, kind in KINDS.items() if name != kind}
LATE_NS = SECOND * 3 // 10
every_input = pytest.mark.parametrize("name", KINDS)


def twice(stream):
    for arrival, reading in stream:
        yield arrival, reading
        if INPUT_OF.get(type(reading)) in SETTINGS_OF_KIND:
            yield arrival, renamed(reading, f"my_{INPUT_OF[type(reading)]}")


def input_of(reading):
    return name_of(reading) or INPUT_OF.get(type(reading))


@cache
def everything(*faults):
    named = {"inputs": list(NAMED), **{f"{name}.kind": kind for name, kind in NAMED.items()}}
    return Story(twice, *faults, duration=25, settings=SETTINGS | named, **EVERYTHING)


def not_finite(reading):
    def spoilt(value):
        if isinstance(value, tuple):
            return tuple(map(spoilt, value))
        return math.nan if isinstance(value, float) else value

    return type(reading)(*map(spoilt, reading))


def late(stream):
    delayed = [(at + LATE_NS * (not isinstance(r, Imu)), r) for at, r in stream]
    return sorted(delayed, key=lambda item: item[0])


SPOILT = change(tuple(INPUT_OF), not_finite, 12, 12.4)
DEAD = silent(tuple(kind for kind in INPUT_OF if kind is not Imu), 18)


def test_names_and_kinds_of_reading_are_not_shared():
    assert len({source.kind for source in SOURCES}) == len(SOURCES)
    assert len(INPUT_OF) == sum(len(source.readings) for source in SOURCES)
    assert set(INPUT_OF.values()) == set(USUAL) == {"imu", *SETTINGS_OF_KIND}


@every_input
def test_it_is_used_on_a_sound_drive(name):
    record = everything().health.inputs[name]
    assert record.used > 3 * sum(record.dropped.values())
    assert record.status == "used"
    assert everything().warnings == []
    assert everything().health.problems == ()


@every_input
def test_unsound_readings_are_counted_and_it_carries_on(name):
    story = everything(SPOILT)
    record = story.health.inputs[name]
    sent = [at for at, reading in story.stream if input_of(reading) == name]
    unsound = record.dropped.get("not finite", record.dropped.get("no course"))
    assert unsound == sum(12 <= seconds(at) < 12.4 for at in sent) > 0
    assert record.used + sum(record.dropped.values()) == len(sent)
    assert record.used > 0.7 * len(sent)
    assert story.worst(16) < 1


@every_input
def test_late_readings_are_applied_at_their_own_time(name):
    """At this speed, one that was applied on arrival would be 0.6 m out."""
    story = everything(late)
    assert story.health.inputs[name].used > 0.9 * everything().health.inputs[name].used
    assert story.warnings == []
    assert story.worst(15) < everything().worst(15) + 0.15


@pytest.mark.parametrize("name", [name for name in KINDS if name != "imu"])
def test_its_silence_is_reported_and_its_rate_ages(name):
    health = everything(DEAD).health
    assert f"{name}_silent" in [problem.key for problem in health.problems]
    assert health.inputs[name].status == "silent"
    assert health.inputs[name].rate_hz == 0


def test_the_records_outlive_a_reset():
    story = copy.deepcopy(everything())
    story.engine.reset()
    used = [
        {name: i.used for name, i in h.inputs.items()}
        for h in (story.health, story.engine.health())
    ]
    assert used[0] == used[1]


@pytest.mark.parametrize("source", [s for s in SOURCES if not s.readings], ids=lambda s: s.kind)
def test_a_pseudo_measurement_is_used_and_keeps_the_same_record(source):
    record = reckoning().health.pseudo_measurements[source.kind]
    assert record.used > 3 * sum(record.dropped.values())
    assert reckoning().warnings == []


@cache
def reckoning():
    """It ends with no fixes or odometry and a poor IMU, which is when the usual velocity counts."""
    drive = {**EVERYTHING, "speed": 0.8, "rest_time": 10, "duration": 60, "outages": (48, 60)}
    gone = silent((WheelSpeed, ExternalPose, BodyVelocity, MapPose), 30)
    return Story(gone, settings={**SETTINGS, "accel_noise": 0.2}, **drive)


@pytest.mark.parametrize(
    ("name", "words"), [("front", "there is no input 'front'"), ("wheel", "of the kind wheel")]
)
def test_a_reading_for_the_wrong_input_is_refused(name, words):
    with pytest.raises(ValueError, match=words):
        Engine(Settings()).feed(Fix(1, 47.0, 8.0), input_name=name)


def test_a_depth_gauge_from_one_file_is_fused_learns_and_shows_in_the_health(monkeypatch):
    def add_gauge(stream):
        for arrival, reading in stream:
            yield arrival, reading
            if isinstance(reading, Fix):
                yield arrival, Depth(reading.stamp_ns, 30.0)

    monkeypatch.setattr("kf_fusion.fusion.track.SOURCES", [*SOURCES, DepthGauge])
    monkeypatch.setitem(INPUT_OF, Depth, "depth")
    drive = {"duration": 30, "gps_vertical_sigma": 8, "imu_rate": 25}
    without, story = Story(**drive), Story(add_gauge, **drive)
    climbs = [np.abs([row.velocity[2] for row in s.rows[50:]]).max() for s in (story, without)]
    assert climbs[0] < 0.4 * climbs[1]
    surface, sigma = story.health.inputs["depth"].learnt["surface (m)"]
    assert surface == pytest.approx(30, abs=3 * sigma)
    assert sigma < 2
