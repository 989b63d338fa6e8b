"""What holds for every source, and that a new one needs only its own file."""

import copy
import math
from functools import cache

import numpy as np
import pytest
from barometer import Altitude, Barometer
from story import Story, change, silent

from kf_fusion import ExternalPose, Fix, WheelSpeed
from kf_fusion.fusion.sources import INPUT_OF, SOURCES
from kf_fusion.wire.inputs import USUAL

EVERYTHING = {
    "gps_velocity": True,
    "wheel_rate": 10,
    "wheel_yaw_rate": True,
    "heading_rate": 5,
    "external_rate": 10,
    "imu_rate": 25,
    "duration": 25,
    "settings": {"vehicle": "wheeled", "imu_orientation": "trust"},
}
every_source = pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.name)
every_sensor = pytest.mark.parametrize(
    "source", [source for source in SOURCES if source.readings], ids=lambda source: source.name
)


@cache
def sound():
    """It ends with no fixes or odometry and a poor IMU, which is when the usual velocity counts."""
    drive = {"speed": 0.8, "duration": 60, "outages": (48, 60)}
    settings = {**EVERYTHING["settings"], "accel_noise": 0.2}
    return Story(
        silent((WheelSpeed, ExternalPose), 30), **{**EVERYTHING, **drive, "settings": settings}
    )


def record_of(source, health):
    return (health.inputs if source.readings else health.pseudo_measurements)[source.name]


def not_finite(reading):
    def spoilt(value):
        if isinstance(value, tuple):
            return tuple(map(spoilt, value))
        return math.nan if isinstance(value, float) else value

    return type(reading)(*map(spoilt, reading))


def test_names_and_kinds_of_reading_are_not_shared():
    assert len({source.name for source in SOURCES}) == len(SOURCES)
    assert len(INPUT_OF) == sum(len(source.readings) for source in SOURCES)
    assert set(INPUT_OF.values()) == set(USUAL)


@every_source
def test_it_is_used_on_a_sound_drive_and_keeps_the_same_record(source):
    record = record_of(source, sound().health)
    assert record.used > 3 * sum(record.dropped.values())
    assert sound().warnings == []


@every_sensor
def test_unsound_readings_are_counted_and_it_carries_on(source):
    story = Story(change(source.readings, not_finite, 12, 14), **EVERYTHING)
    record = record_of(source, story.health)
    sent = [reading for _, reading in story.stream if isinstance(reading, source.readings)]
    assert record.dropped.get("not finite", record.dropped.get("no course")) == pytest.approx(
        len(sent) * 2 / 25, abs=2
    )
    assert record.used + sum(record.dropped.values()) == len(sent)
    assert record.used > 0.7 * len(sent)
    assert story.worst(16) < 2


@every_source
def test_its_record_outlives_a_reset(source):
    story = copy.deepcopy(sound())
    story.engine.reset()
    assert record_of(source, story.engine.health()).used == record_of(source, story.health).used > 0


@pytest.fixture
def with_barometer():
    SOURCES.append(Barometer)
    yield
    SOURCES.remove(Barometer)


@pytest.mark.usefixtures("with_barometer")
@pytest.mark.parametrize("model", ["inertial", "constant_velocity"])
def test_a_barometer_from_one_file_is_fused_and_shows_in_the_health(model):
    def add_barometer(stream):
        for arrival, reading in stream:
            yield arrival, reading
            if isinstance(reading, Fix):
                yield arrival, Altitude(reading.stamp_ns, 0.0)

    drive = {"duration": 20, "gps_vertical_sigma": 8, "settings": {"model": model}}
    without, story = Story(**drive), Story(add_barometer, **drive)
    assert np.abs(story.errors[story.during(5), 2]).max() < 0.1
    assert np.abs(without.errors[without.during(5), 2]).max() > 1
    assert story.health.inputs["barometer"].used > 95
