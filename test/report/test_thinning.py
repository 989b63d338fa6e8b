import numpy as np
import pytest

from kf_fusion import Estimate
from kf_fusion.offline.report import curves as curves_module
from kf_fusion.offline.report.curves import Curves, share_out
from kf_fusion.offline.report.track import Track


def noise(rows, seed=0):
    random = np.random.default_rng(seed)
    t = np.arange(rows) * 0.005 + random.normal(0, 0.004, rows)  # and so a little out of order
    values = random.standard_t(2, (rows, 2))
    values[random.random(rows) < 0.9, 1] = np.nan
    return np.column_stack((t, values))


@pytest.mark.parametrize("seed", range(3))
def test_thinning_again_and_again_keeps_the_extremes_of_every_bucket(monkeypatch, seed):
    monkeypatch.setattr(curves_module, "_MOST_ROWS", 2000)
    rows, curves, most_held = noise(20_000, seed), Curves("dense", "sparse"), 0
    for row in rows:
        curves.add(*row)
        most_held = max(most_held, len(curves))
    curves.thin(300)
    kept = curves.rows()
    assert most_held <= 2000
    assert 150 < len(kept) <= 300
    for bucket in np.unique(rows[:, 0] // curves.bucket_s):
        before, after = (r[r[:, 0] // curves.bucket_s == bucket, 1:] for r in (rows, kept))
        for extreme in (np.fmin, np.fmax):
            np.testing.assert_array_equal(extreme.reduce(after), extreme.reduce(before))


def test_small_curves_stay_whole_and_leave_their_share_to_the_large():
    small, large = Curves("a", "b"), Curves("a", "b")
    small.extend(*noise(100).T)
    large.extend(*noise(50_000).T)
    share_out([large, small], 12_300)
    assert (len(small), small.bucket_s) == (100, 0)
    assert 2050 < len(large) <= 4000


def test_rows_that_all_share_one_time_can_be_thinned():
    curves = Curves("a")
    curves.extend(np.zeros(1000), np.arange(1000.0) % 77)
    curves.thin(0)
    assert {0, 76} <= set(curves.rows()[:, 1])
    assert len(curves) <= 4


def test_a_sideways_spike_stays_in_a_fast_track():
    track, estimates = Track(), []
    for n in range(5000):
        t, aside = n / 50, 0.5 * (n == 3210)
        position = (20 * t + aside, 20 * t - aside, 0.0)
        still = ((0.0, 0.0, 0.0, 1.0), (0.0, 0.0, 0.0), np.eye(9), 0.0, True)
        estimates.append(Estimate(n * 20_000_000, position, (20.0, 20.0, 0.0), *still))
        track.expect_row(t)
    track.add_rows(estimates)
    track.path.thin(100)
    _, x, y, *_ = track.path.rows().T
    assert (x - y).max() == pytest.approx(1.0)
