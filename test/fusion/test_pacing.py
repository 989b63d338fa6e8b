"""Fixes that are stamped on arrival, with jitter."""

import numpy as np
import pytest
from story import Story

from kf_fusion import Fix
from kf_fusion.fusion.timing.pacing import Pacing

MS = 1_000_000


def evened(true_ms, stamps_ms):
    """Each stamp that is to be used, less the true time. The vehicle keeps 10 m/s on a circle."""
    pacing, places = Pacing(), 50 * np.exp(1j * np.asarray(true_ms) / 5000)
    stamps = [pacing.stamp(round(s * MS), p) for s, p in zip(stamps_ms, places, strict=True)]
    assert (np.diff(stamps) > 0).all()
    return np.array(stamps) / MS - true_ms


@pytest.mark.parametrize("lost_share", [0, 0.1])
def test_jitter_is_taken_out_even_when_fixes_are_lost(lost_share):
    rng = np.random.default_rng(0)
    true_ms = 100.0 * np.flatnonzero((rng.random(900) >= lost_share) | (np.arange(900) < 30))
    late = evened(true_ms, true_ms + rng.uniform(10, 70, len(true_ms)))[100:]
    assert late.min() > 5
    assert late.mean() < 17
    assert late.std() < 5


def test_stamps_that_are_uneven_and_true_are_left_alone():
    true_ms = np.round(100.0 * np.arange(900) + np.random.default_rng(0).uniform(0, 60, 900))
    assert not evened(true_ms, true_ms).any()


def test_rtk_that_is_stamped_on_arrival_is_good_to_its_least_delay_and_says_so():
    rng = np.random.default_rng(0)

    def delayed(arrival, reading):
        if not isinstance(reading, Fix):
            return arrival, reading
        arrival = reading.stamp_ns + rng.integers(10 * MS, 70 * MS).item()
        return arrival, reading._replace(stamp_ns=arrival)

    def jitter(stream):
        return sorted((delayed(*item) for item in stream), key=lambda item: item[0])

    drive = {"speed": 10, "gps_rate": 10, "gps_sigma": 0.02, "imu_rate": 25}
    story = Story(jitter, settings={"vehicle": "wheeled"}, **drive)
    assert story.rms(30) < 0.2
    assert story.nees(30) < 2
