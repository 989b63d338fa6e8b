import csv

import numpy as np
import pytest

from kf_fusion import Datum, Estimate
from kf_fusion.cli.main import main
from kf_fusion.fusion.planar import levelled
from kf_fusion.models.rotations import from_rpy, inverse, rotate, to_rpy


def test_a_tilted_estimate_keeps_its_place_on_earth_its_yaw_and_its_turn():
    attitude = from_rpy(0.2, -0.3, 2.0)
    motion = (5.0, 6.0, 7.0), (1.0, 2.0, 0.5), attitude, rotate(inverse(attitude), (0, 0, 0.4))
    tilted = Estimate(1, *motion, np.eye(9), 0.0, True, Datum(47.0, 8.0, 400.0))
    level = levelled(tilted)

    assert (level.position, level.velocity) == ((5, 6, 0), (1, 2, 0))
    assert to_rpy(level.orientation) == pytest.approx((0, 0, 2.0))
    assert level.angular_rate == pytest.approx((0, 0, 0.4))
    assert level.geodetic() == tilted.geodetic()
    assert levelled(level) == level


@pytest.mark.parametrize("flags", [[], ["--smooth"]], ids=["live", "smooth"])
def test_replay_writes_level_rows_with_the_true_altitude(tmp_path, flags):
    drive, out = str(tmp_path / "drive"), tmp_path / "track.csv"
    assert main(["simulate", "--csv", "--out", drive, "-p", "duration:=5"]) == 0

    def rows(planar):
        assert main(["replay", drive, "--out", str(out), "-p", f"planar:={planar}", *flags]) == 0
        return list(csv.DictReader(out.read_text().splitlines()))

    full, level = rows(False), rows(True)
    assert any(float(row["z"]) for row in full)
    assert not any(float(row["z"]) or float(row["vz"]) for row in level)
    for name in ("t", "lat", "lon", "alt", "x", "y", "yaw"):
        assert [row[name] for row in level] == [row[name] for row in full]
