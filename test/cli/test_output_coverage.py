"""A replay says so when its output leaves out much of the recording."""

import pytest

from kf_fusion import Fix, Level
from kf_fusion.offline.coverage import Coverage
from kf_fusion.offline.job import Job
from kf_fusion.offline.replay import replay
from kf_fusion.offline.run_clock import RunClock
from kf_fusion.recordings import write_recording
from kf_fusion.sim import Scenario, simulate


def said(readings_s, has_row):
    clock = RunClock()
    coverage = Coverage(clock)
    for t in readings_s:
        clock.advance(10**18 + t * 10**9)
        if has_row(t):
            coverage.add_row()
    return [(notice.level, notice.text, t) for notice, t in coverage.notices()]


@pytest.mark.parametrize(
    ("has_row", "level", "text", "about_s"),
    [
        (lambda t: t <= 9, Level.WARN, "only 9 s of the recording's 100 s (9%). It stops at 9", 9),
        (lambda t: t >= 70, Level.WARN, "(30%). It starts at 70 s, though readings were", 0),
        (lambda t: t % 50 == 0, Level.WARN, "covers only 0 s", 0),
        (lambda t: not 40 < t < 55, Level.WARN, "has a gap of 15 s, from 40 s, though", 40),
        (lambda t: t <= 80, Level.WARN, "stops at 80 s, 20 s before the end", 80),
        (lambda t: not (9 < t < 22 or 60 < t < 80), Level.WARN, "60 s (the longest of 2", 60),
        (lambda t: t >= 30, Level.OK, "starts 30 s into the recording", 30),
    ],
)
def test_what_is_missing_is_named(has_row, level, text, about_s):
    ((found_level, found_text, t),) = said(range(101), has_row)
    assert text in found_text
    assert (found_level, t) == (level, about_s)


def test_a_pause_in_the_recording_is_not_blamed_on_the_filter():
    ((_, text, _),) = said([*range(50), *range(80, 130)], lambda _: True)
    assert "gap of 31 s, from 49 s: nothing was recorded then" in text


def test_a_slow_output_has_a_gap_only_when_it_misses_several_steps():
    assert said(range(900), lambda t: t % 30 == 0) == []
    ((_, text, _),) = said(range(900), lambda t: t % 30 == 0 and not 300 < t < 600)
    assert "gap of 300 s" in text


def test_a_short_wait_a_ragged_end_and_a_clock_that_is_set_are_no_gaps():
    assert said(range(21), lambda t: 8 <= t <= 12) == []
    assert said([*range(50), *range(10**9, 10**9 + 50), *range(50)], lambda _: True) == []


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize(
    ("is_kept", "key", "text"),
    [
        (lambda t, is_fix: t >= 40 or not is_fix, "output_coverage", "It starts at 40 s"),
        (lambda t, is_fix: not 20 < t < 35, "output_gap", "gap of 15 s, from 20 s: nothing was"),
    ],
)
def test_a_replay_warns_of_it(tmp_path, is_kept, key, text, smooth):
    scenario = Scenario(duration=50, imu_rate=20, rest_time=2)
    readings = (
        (arrival_ns, reading)
        for arrival_ns, reading in simulate(scenario)
        if is_kept((arrival_ns - scenario.start_ns) / 1e9, isinstance(reading, Fix))
    )
    write_recording(tmp_path / "drive", readings)
    outcome = replay(Job(tmp_path / "drive", smooth=smooth))
    (notice,) = (notice for notice in outcome.notices if notice.key.startswith("output_"))
    assert (notice.level, notice.key) == (Level.WARN, key)
    assert text in notice.text
    assert outcome.duration_s == pytest.approx(10 if key == "output_coverage" else 50, abs=0.5)
