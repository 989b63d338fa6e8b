"""The table of modes, and what is still known after each kind of new start."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from story import SECOND, START_NS, Story, clock_set, silent

from kf_fusion import Datum, Engine, Fix, Imu, Settings, StaticTransform, WheelSpeed
from kf_fusion.fusion.navigation.modes import TRANSITIONS, Cause, Mode, quiet_cause
from kf_fusion.models.rotations import IDENTITY, from_rpy, wrap
from kf_fusion.sim import Scenario, simulate, truth_at

ROBOT = {
    "imu_orientation": "absent",
    "imu_rate": 25,
    "wheel_rate": 10,
    "wheel_scale": 1.04,
    "gyro_bias": (0, 0, 0.008),
    "gps_sigma": 0.02,
    "speed": 1.5,
    "antenna_position": (0.3, 0, 0.5),
    "mounting_in_tf": True,
    "settings": {"vehicle": "wheeled"},
}
PARKS = {"trajectory": "stop_and_go", **ROBOT}


def first_stop():
    """When the vehicle of `PARKS` has stood for three seconds after its first drive."""
    scenario, times = (
        Scenario(trajectory="stop_and_go", speed=ROBOT["speed"]),
        np.arange(15, 99, 0.5),
    )
    speeds = (math.hypot(*truth_at(scenario, START_NS + int(t * SECOND)).velocity) for t in times)
    return 3 + next(time for time, speed in zip(times, speeds, strict=True) if speed < 1e-3)


STOP = first_stop()


def inserted(reading, when):
    def fault(stream):
        return sorted(
            [*stream, (START_NS + round(when * SECOND), reading)], key=lambda item: item[0]
        )

    return fault


def test_every_cause_is_in_the_table_and_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")
    assert set(TRANSITIONS) == set(Cause)
    assert set(re.findall(r"\b[A-Z]+(?:_[A-Z]+)*\b", manual)) >= {cause.name for cause in Cause}


@pytest.mark.parametrize("mode", Mode)
def test_every_mode_leads_on_to_navigating_with_no_new_start(mode):
    reached = {mode}
    for _ in Mode:
        steps = [t for t in TRANSITIONS.values() if t.forgets is None and reached & {*t.origins}]
        reached |= {end for transition in steps for end in transition.ends}
    assert Mode.NAVIGATING in reached
    assert quiet_cause(Mode.NAVIGATING, Mode.GPS_ONLY) is Cause.IMU_SILENT


def test_the_health_shows_each_mode_and_what_it_waits_for():
    scenario = Scenario(duration=40, no_fix_time=4, imu_rate=25, wheel_rate=10, speed=2)
    notices, seen = [], {}
    engine = Engine(Settings(vehicle="wheeled"), notices.append)
    for number, (arrival_ns, reading) in enumerate(silent(Imu, 33)(simulate(scenario))):
        if number % 10 == 0:
            health = engine.health(arrival_ns)
            seen[health.mode] = health.ready, health.waiting_for
        engine.feed(reading, arrival_ns)
    assert list(seen.items()) == [
        ("waiting", (False, ("a first position", "the heading"))),
        ("dead reckoning", (False, ("a first position", "the heading"))),
        ("seeking heading", (False, ("the heading",))),
        ("navigating", (True, ())),
        ("GPS only", (False, ("the IMU", "the heading"))),
    ]
    told = [notice.key for notice in notices if notice.key.startswith("heading")]
    assert told == ["heading_found", "heading_lost"]


@pytest.mark.parametrize(
    ("fault", "drive", "waiting_for"),
    [
        (silent(Fix, 99), {"gps_rate": 0.2}, ()),
        (silent(Imu, 40), {"wheel_rate": 10, "wheel_yaw_rate": True}, ("the IMU",)),
        (silent(Imu), {"settings": {"imu": False}}, ("the heading",)),
    ],
    ids=["a slow receiver is alive", "wheels are no IMU", "no IMU is expected"],
)
def test_it_waits_for_what_is_missing_and_nothing_else(fault, drive, waiting_for):
    drive = {"duration": 54, "gps_sigma": 0.02, "settings": {"vehicle": "wheeled"}, **drive}
    assert Story(fault, imu_rate=25, **drive).health.waiting_for == waiting_for


def test_it_is_not_ready_once_the_receiver_or_everything_has_died():
    story = Story(silent(Fix, 30), duration=35, **ROBOT)
    assert story.health.waiting_for == ("position fixes",)
    story = Story(duration=30, **ROBOT)
    assert story.health.ready
    assert not story.engine.health(START_NS + 35 * SECOND).ready


def test_no_imu_is_missed_if_none_is_expected():
    story = Story(imu_rate=0, duration=8, settings={"imu": False})
    assert story.health.problems == ()


@pytest.mark.parametrize("by", [86_400, -86_400, 3, -3, -0.4])
def test_a_clock_that_is_set_while_parked_loses_nothing(by):
    drive = {"duration": STOP + 2, **PARKS}
    story, steady = Story(clock_set(by, STOP), **drive), Story(**drive)
    assert all(row.heading_known for row in story.rows[-12:])
    assert abs(wrap(story.rows[-1].yaw - steady.rows[-1].yaw)) < math.radians(1.5)
    assert story.rows[-1].stamp_ns - steady.rows[-1].stamp_ns == pytest.approx(
        by * SECOND, abs=0.2 * SECOND
    )
    assert story.health.wheel_scale == pytest.approx(steady.health.wheel_scale, abs=0.002)
    assert story.warnings == []
    assert story.stamps_rise() or story.health.resets == 1


@pytest.mark.parametrize("by", [86_400, -86_400, -3])
def test_nor_does_one_that_is_set_under_way(by):
    story, steady = Story(clock_set(by, 30), duration=36, **ROBOT), Story(duration=36, **ROBOT)
    assert math.dist(story.rows[-1].position, steady.rows[-1].position) < 0.2
    assert story.health.ready


def test_a_corrected_antenna_moves_the_base_and_nothing_else():
    link = StaticTransform("base_link", "gps", (0.31, 0.0, 0.5), IDENTITY)
    drive = {"duration": STOP + 2, **PARKS}
    story, steady = Story(inserted(link, STOP), **drive), Story(**drive)
    assert all(story.rows[i].heading_known for i in story.during(20))
    assert math.dist(story.rows[-1].position, steady.rows[-1].position) < 0.025
    assert story.health.gyro_bias == pytest.approx(steady.health.gyro_bias, abs=3e-4)


def test_a_corrected_imu_keeps_the_heading_and_the_biases():
    link = StaticTransform("base_link", "imu_link", (0.0, 0.0, 0.0), from_rpy(0.0, 0.01, 0.02))
    story = Story(inserted(link, STOP), duration=STOP + 2, **PARKS)
    assert story.rows[-1].heading_known
    assert story.worst_yaw_degrees(STOP + 1) < 3
    assert story.health.gyro_bias[2] == pytest.approx(0.008, abs=0.001)


def test_a_new_datum_nearby_keeps_the_heading_and_the_calibration():
    story = Story(duration=STOP, **PARKS)
    story.engine.set_datum(Datum(47.401, 8.5, 450.0))
    rest = list(simulate(story.scenario.changed({"duration": STOP + 2})))[len(story.stream) :]
    rows = [row for at, reading in rest if (row := story.engine.feed(reading, at))]
    assert rows[-1].heading_known
    assert rows[-1].geodetic()[:2] == pytest.approx(story.rows[-1].geodetic()[:2], abs=1e-6)
    assert story.engine.health().wheel_scale == pytest.approx(1.04, abs=0.02)


def test_a_long_dropout_of_the_imu_while_parked_keeps_the_heading():
    drive = {**ROBOT, "speed": 0, "duration": 43, "heading_rate": 5, "outages": (3, 99)}
    story = Story(silent((Imu, WheelSpeed), 3, 40), **drive)
    assert story.rows[-1].heading_known
    assert story.worst_yaw_degrees(41) < 3
