"""Real sensors, at default settings."""

import math

import numpy as np
import pytest

from benchmarks.local_odometry import aligned_rms, tracks
from kf_fusion import Engine, Fix, Settings, WheelSpeed
from kf_fusion.recordings import Topics, open_recording


@pytest.fixture
def recorded(shared_data):
    def read(name):
        with open_recording(shared_data / name, Topics(), lambda _: None) as recording:
            return list(recording)

    return read


def replayed(stream, **settings):
    notices, fixes = [], []
    engine = Engine(Settings(output_rate=10, **settings), notices.append, fixes.append)
    rows = [row for at, reading in stream if (row := engine.feed(reading, at))]
    return rows, fixes, {notice.key for notice in notices}


def rms_from(rows, fixes):
    stamps, track = [row.stamp_ns for row in rows], np.array([row.position for row in rows])
    misses = [
        np.interp([stamp for stamp, _ in fixes], stamps, track[:, axis])
        - [position[axis] for _, position in fixes]
        for axis in (0, 1)
    ]
    return np.sqrt(np.mean(np.hypot(*misses) ** 2))


@pytest.mark.parametrize(
    "name", ["bags/ros1_husky", "bags/ros2_erp42_still", "recordings/px4_quad_glitch"]
)
def test_output_is_finite_and_no_lock_out_lasts(recorded, name):
    rows, fixes, _ = replayed(recorded(name))
    assert all(
        np.isfinite([*row.position, *row.velocity, *row.covariance.flat]).all() for row in rows
    )
    used = [fix.stamp_ns for fix in fixes if fix.used]
    assert np.diff([*used, fixes[-1].stamp_ns]).max() < 7e9


def test_at_rest_the_speed_stays_low_while_the_fixes_wander(recorded):
    rows, _, said = replayed(recorded("bags/ros2_erp42_still"))
    assert "gps_velocity_stopped" not in said
    assert max(math.hypot(*row.velocity) for row in rows) < 0.1


@pytest.mark.parametrize("model", ["auto", "nav_2d"])
def test_a_scrambled_orientation_is_reported_and_the_track_holds_to_rtk(recorded, model):
    rows, fixes, said = replayed(recorded("bags/ros2_erp42_rtk"), model=model)
    assert "orientation_tilt" in said
    assert rms_from(rows, [(fix.stamp_ns, fix.position) for fix in fixes]) < 0.5


def test_twenty_second_gaps_are_bridged_with_wheels_and_without(recorded):
    stream = recorded("bags/ros1_husky")
    start_ns = stream[0][0]

    def is_hidden(at, reading):
        seconds = (at - start_ns) / 1e9
        return isinstance(reading, Fix) and seconds > 100 and seconds % 100 < 20

    def error(stream):
        rows, _, _ = replayed([item for item in stream if not is_hidden(*item)])
        hidden = [fix for at, fix in stream if is_hidden(at, fix)]
        return rms_from(rows, [(f.stamp_ns, rows[-1].datum.to_map(*f[1:4])) for f in hidden])

    # The withheld fixes wander by up to 4 m themselves. Holding the last one gives 12 m.
    assert error(stream) < 3.5
    assert error([item for item in stream if not isinstance(item[1], WheelSpeed)]) < 5


def test_the_local_track_is_closer_to_the_fixes_than_the_wheels_own(shared_data):
    fixes, ours, wheels = tracks(shared_data / "bags/ros1_husky")
    assert aligned_rms(ours, fixes) < aligned_rms(wheels, fixes)
