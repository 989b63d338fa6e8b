"""UTM beside the map, against PROJ's own EPSG definitions."""

import math

import numpy as np
import pytest
from pyproj import Transformer

from kf_fusion import Datum, Estimate, Settings
from kf_fusion.models.rotations import IDENTITY, ZERO, add, rotate
from kf_fusion.recordings.tracks import open_track
from kf_fusion.wire.utm import UtmGrid, Zone


def at(datum, x=0.0, y=0.0, z=0.0):
    return Estimate(1, (x, y, z), ZERO, IDENTITY, ZERO, np.eye(9), 0.0, True, datum)


def in_grid(estimate, epsg):
    latitude, longitude, altitude = estimate.geodetic()
    to_grid = Transformer.from_crs(4326, epsg, always_xy=True)
    return (*to_grid.transform(longitude, latitude), altitude)


ZONES = {
    (47.4, 8.5): 32632,
    (-33.9, 151.2): 32756,
    (40.1, -105.1): 32613,
    (40.1, 254.9): 32613,
    (10.0, 180.0): 32601,
    (60.4, 5.3): 32632,  # Bergen
    (78.9, 11.9): 32633,  # Svalbard
    (79.0, 8.9): 32631,
    (86.0, 30.0): 32661,
    (-85.0, 30.0): 32761,
}


@pytest.mark.parametrize("place", ZONES)
def test_the_transform_puts_the_robot_and_what_is_near_it_on_the_grid(place):
    datum, epsg = Datum(*place, 450.0), ZONES[place]
    assert Zone.at(*place).epsg == epsg
    robot = at(datum, 3000.0, -4000.0, 12.0)
    parent, child, origin, turn = UtmGrid().transform(robot, "site")
    assert (parent, child) == ("utm", "site")
    assert math.dist(add(origin, rotate(turn, robot.position)), in_grid(robot, epsg)) < 1e-6
    # Only the grid's scale is left: 0.1% in a zone, and 0.6% at a pole.
    for goal in (at(datum, 3010.0, -4000.0, 12.0), at(datum, 3000.0, -3990.0, 12.0)):
        miss = math.dist(add(origin, rotate(turn, goal.position)), in_grid(goal, epsg))
        assert miss < (0.06 if epsg % 100 == 61 else 0.012)


def test_with_no_datum_there_is_no_transform():
    assert UtmGrid().transform(at(None), "map") is None


def test_only_a_datum_far_away_changes_the_zone():
    grid = UtmGrid()
    datums = [Datum(0.0, 0.0), Datum(47.0, 11.99), Datum(47.0, 12.5)]
    assert [grid.zone_for(datum).number for datum in datums] == [31, 32, 32]


def written(path, estimates, **settings):
    with open_track(path, Settings(**settings)) as write:
        for estimate in estimates:
            write([estimate])
    return np.genfromtxt(path, delimiter=",", names=True)


def test_the_csv_gains_columns_at_its_end_and_keeps_its_zone_over_an_edge_and_the_equator(tmp_path):
    drive = [at(Datum(0.001, 11.999), step, -step) for step in (0.0, 100.0, 500.0)]
    plain, rows = written(tmp_path / "a.csv", drive), written(tmp_path / "b.csv", drive, utm=True)
    assert rows.dtype.names == (*plain.dtype.names, "easting", "northing", "utm_epsg")
    assert rows["lon"][-1] > 12
    assert rows["lat"][-1] < 0
    for row, estimate in zip(rows, drive, strict=True):
        assert list(row)[-3:] == pytest.approx((*in_grid(estimate, 32632)[:2], 32632), abs=1e-4)
    assert np.isnan(written(tmp_path / "c.csv", [at(None)], utm=True)["easting"])
