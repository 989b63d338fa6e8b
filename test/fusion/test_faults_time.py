"""What goes wrong with stamps in the field."""

import numpy as np
import pytest
from story import EVERY_KIND, SECOND, Story, fixes_have, imu_has, restamped, silent

from kf_fusion import Fix, Imu

YEAR = 365 * 86_400


@pytest.mark.parametrize("model", EVERY_KIND)
def test_late_fixes_give_the_in_order_result(model):
    """The fixes stop shortly before the end, so that by then both runs have had them all."""
    drive = {"speed": 15, "outages": (39.1, 41), "duration": 40}
    settings = {"model": model, "vehicle": "wheeled"}
    prompt, late = (Story(gps_latency=delay, settings=settings, **drive) for delay in (0, 0.3))
    assert late.rows[-1].stamp_ns == prompt.rows[-1].stamp_ns
    # The inertial model's clock offset and standstill go by the fixes that have arrived.
    within = 0.01 if model == "auto" else 1e-3
    assert late.rows[-1].position == pytest.approx(prompt.rows[-1].position, abs=within)
    assert late.health.inputs["gps"].latency_s == pytest.approx(0.3)
    assert late.dropped("gps") == prompt.dropped("gps")


@pytest.mark.parametrize("fault", [imu_has(stamp_ns=0), fixes_have(stamp_ns=0)])
def test_zero_stamps_give_way_to_arrival_times(fault):
    story = Story(fault, duration=30)
    assert story.warnings == ["zero_stamp"]
    assert story.rms() < 0.8


def test_a_simulation_that_starts_at_zero_is_no_fault():
    assert Story(start_time=0, duration=3).warnings == []


@pytest.mark.parametrize("model", EVERY_KIND)
@pytest.mark.parametrize("offset", [3, -3, 18, -18, 4 * YEAR, -20 * YEAR])
@pytest.mark.parametrize("start", [0, 25])
def test_a_gps_clock_far_off_is_stated_and_bridged(model, offset, start):
    faults = [restamped(Fix, offset, start)]
    story = Story(*faults, gps_latency=0.1, settings={"model": model}, duration=40)
    (said,) = story.said("clock_offset")
    assert f"{abs(offset):.2f} s" in said
    assert story.stamps_rise()
    assert story.rms() < 1.3
    assert story.health.resets == 0


def test_a_known_clock_offset_is_taken_as_given():
    settings = {"clock_offset": -18.25, "clock_offset_sigma": 0}
    story = Story(clock_offset=-18.25, settings=settings, duration=30)
    assert story.warnings == []
    assert story.health.clock_offset_s == -18.25
    assert story.rms() == pytest.approx(
        Story(duration=30, settings={"clock_offset_sigma": 0}).rms()
    )


@pytest.mark.parametrize("model", EVERY_KIND)
@pytest.mark.parametrize("imu_from", [0, 3, 100])
def test_a_looping_bag_resets_once_and_repeats_itself(model, imu_from):
    story = Story(
        silent(Imu, end=imu_from),
        lambda stream: list(stream) * 2,
        settings={"model": model, "datum": ()},
        duration=25,
    )
    assert story.health.resets == 1
    (turn,) = np.flatnonzero(np.diff(story.times) < 0) + 1
    first = {row.stamp_ns: row.position for row in story.rows[:turn]}
    second = story.rows[turn:]
    assert len(second) >= len(first) - 4  # those while the loop was only suspected
    assert all(row.position == first[row.stamp_ns] for row in second)


@pytest.mark.parametrize("model", EVERY_KIND)
@pytest.mark.parametrize(("kind", "name", "period"), [(Imu, "imu", 0.01), (Fix, "gps", 0.2)])
@pytest.mark.parametrize("error", ["duplicate", -5, 5, YEAR])
def test_one_odd_stamp_is_dropped_with_no_reset_and_no_stall(model, kind, name, period, error):
    by = -period if error == "duplicate" else error
    story = Story(restamped(kind, by, 12, 12.001), settings={"model": model}, duration=15)
    assert sum(story.dropped(name).values()) == 1
    assert story.health.resets == 0
    assert story.stamps_rise()
    assert np.diff(story.times).max() < 0.15


@pytest.mark.parametrize("error", [-5, YEAR])
def test_one_odd_stamp_does_no_harm_with_no_imu_either(error):
    story = Story(restamped(Fix, error, 12, 12.001), imu_rate=0, duration=15)
    assert sum(story.dropped("gps").values()) == 1
    assert story.stamps_rise()
    assert story.times[-1] > 14.5


@pytest.mark.parametrize(("rate", "rows"), [(0, 1000), (50, 500), (30, 300), (1, 10)])
def test_the_output_rate_is_a_setting(rate, rows):
    story = Story(settings={"output_rate": rate}, duration=10)
    assert len(story.rows) == pytest.approx(rows, abs=2)


def test_a_row_uses_nothing_that_arrives_after_it():
    drive = {"gps_latency": 0.2, "clock_offset": 0.2, "duration": 30}
    whole = Story(**drive)
    cut_ns = whole.scenario.start_ns + 20 * SECOND
    cut = Story(lambda stream: (item for item in stream if item[0] < cut_ns), **drive)
    assert [row.position for row in cut.rows] == [r.position for r in whole.rows[: len(cut.rows)]]
