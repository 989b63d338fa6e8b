"""What a robot knows when it is switched on again."""

import copy
import json
import math
from functools import cache

import numpy as np
import pytest
from story import SECOND, Story, fixes_moved_north, silent
from test_modes import PARKS, STOP

from kf_fusion import Engine, Fix, Settings, StateError, StaticTransform
from kf_fusion.models.rotations import wrap
from kf_fusion.sim import truth_at

NO_DATUM = {"vehicle": "wheeled", "datum": ()}


@cache
def first_day(until=STOP, **more):
    return Story(**{**PARKS, "duration": until, "settings": NO_DATUM, **more})


def next_day(*faults, before=None, settings=NO_DATUM, turned=0.0, **drive):
    """It stands where it stopped for ten seconds, with another bias, and then drives off."""
    before = before or first_day()
    stop = truth_at(before.scenario, before.rows[-1].stamp_ns)
    there = {
        "origin": before.scenario.datum.to_geodetic(*stop.position),
        "start_heading": math.degrees(wrap(stop.yaw + turned)),
        "trajectory": "figure_eight",
        "duration": 5,
        "seed": 1,
        "gyro_bias": (0, 0, 0.004),
    }
    saved = json.loads(json.dumps(before.engine.save()))
    return Story(*faults, saved=saved, **{**PARKS, **there, **drive, "settings": settings})


def test_left_where_it_was_it_has_its_map_heading_and_calibration_at_once():
    story = next_day()
    assert story.engine.datum == first_day().engine.datum
    assert all(story.rows[i].heading_known for i in story.during(1))
    assert story.worst_yaw_degrees(1) < 2
    assert story.worst(1) < 0.1
    assert story.health.ready
    assert story.health.wheel_scale == pytest.approx(first_day().health.wheel_scale, abs=0.003)
    assert story.health.gyro_bias[2] == pytest.approx(0.004, abs=0.002)
    assert story.warnings == []


def test_nothing_is_published_in_the_map_until_a_fix_agrees():
    story = next_day(no_fix_time=20, duration=23)
    assert story.times[0] >= 20
    assert all(story.rows[i].heading_known for i in story.during(20.3))
    assert story.worst_yaw_degrees(20.3) < 4


def test_carried_away_it_seeks_its_heading():
    story = next_day(fixes_moved_north(2, 0))
    assert not any(row.heading_known for row in story.rows)
    assert not story.health.ready


def test_switched_off_in_motion_it_has_no_heading():
    saved = first_day(STOP - 6).engine.save()
    assert saved["heading"] is None
    assert saved["imu"]["beliefs"]["gyro_bias"]["mean"][2] == pytest.approx(0.008, abs=0.001)


def test_turned_while_off_it_finds_out_and_says_so():
    plain = {"gps_sigma": 1.0}
    story = next_day(before=first_day(**plain), turned=2.0, duration=35, **plain)
    assert story.warnings == ["state_heading"]
    assert story.worst_yaw_degrees(28) < 8


def test_two_antennas_overrule_it_at_rest():
    story = next_day(before=first_day(gps_sigma=1.0), turned=2.0, gps_sigma=1.0, heading_rate=5)
    assert story.worst_yaw_degrees(2) < 3


def test_the_convention_that_the_antennas_proved_to_have_is_kept():
    compass = {"heading_rate": 5, "heading_convention": "compass"}
    story = next_day(fixes_moved_north(50, 0), before=first_day(**compass), turned=1.0, **compass)
    assert story.worst_yaw_degrees(1) < 3


def test_a_transform_that_comes_late_has_not_changed():
    def late(stream):
        moved = [(at + SECOND * isinstance(r, StaticTransform), r) for at, r in stream]
        return sorted(moved, key=lambda item: item[0])

    turned = {"imu_rotation": (0, 0, 90)}
    story = next_day(late, before=first_day(**turned), **turned)
    assert story.rows[-1].heading_known
    assert story.worst_yaw_degrees(3) < 2


def test_a_datum_that_the_user_sets_wins_and_the_heading_stays():
    story = next_day(settings={"vehicle": "wheeled", "datum": (47.402, 8.501, 440.0)})
    assert story.engine.datum.latitude == 47.402
    assert story.rows[-1].heading_known
    assert story.worst(1) < 0.1


def test_what_was_learnt_against_a_setting_goes_when_that_is_changed():
    def restored(**settings):
        engine = Engine(Settings(vehicle="wheeled", **settings))
        engine.restore(first_day().engine.save())
        return engine.save()

    assert "clock" in restored()["aiding"]
    assert "clock" not in restored(clock_offset=0.1)["aiding"]
    assert restored()["imu"]["noise_factors"]
    assert restored(gyro_noise=0.002)["imu"]["noise_factors"] is None


def test_with_no_gps_it_goes_on_from_where_it_stopped():
    story = next_day(silent(Fix), settings={**NO_DATUM, "gps": False}, duration=20)
    assert story.times[0] < 1
    assert story.worst(0) < 0.5


def spoilt(saved):
    """Copies of a state, each with one value gone or wrong."""
    places = [(saved, key) for key in saved]
    for holder, key in places:
        value = holder[key]
        if key == "settings":
            continue
        if isinstance(value, dict | list):
            places += [
                (value, k) for k in (value if isinstance(value, dict) else range(len(value[:1])))
            ]
        for wrong in (None, "text", math.nan, -1e30, [], {"a": 1}):
            holder[key] = wrong
            yield copy.deepcopy(saved)
        holder[key] = value


def test_a_damaged_state_is_refused_whole_or_does_no_harm():
    refused, stream = 0, next_day(duration=0.8).stream
    for saved in spoilt(first_day().engine.save()):
        engine = Engine(Settings(vehicle="wheeled"))
        try:
            engine.restore(saved)
        except StateError:
            refused += 1
            assert engine.datum is None
            continue
        rows = [row for at, reading in stream if (row := engine.feed(reading, at))]
        assert np.isfinite(rows[-1].covariance).all()
    assert refused > 200


@pytest.mark.parametrize(
    ("changes", "words"), [({"version": 2}, "version 2"), ({"format": "other"}, "not a state")]
)
def test_a_newer_or_foreign_state_is_named(changes, words):
    with pytest.raises(StateError, match=words):
        Engine().restore(first_day().engine.save() | changes)


def test_it_is_too_late_to_restore_after_a_reading():
    with pytest.raises(StateError, match="before the first"):
        copy.deepcopy(first_day().engine).restore(first_day().engine.save())
