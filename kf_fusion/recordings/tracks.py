"""Estimates to a file, in the format that its extension names."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.settings import Settings
from kf_fusion.models.rotations import Vector, to_rpy
from kf_fusion.recordings.atomic import atomically
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables.stamps import as_date, as_seconds
from kf_fusion.wire.utm import UtmGrid

TrackWriter = Callable[[Sequence[Estimate]], None]

_BAG_SUFFIXES = (".mcap", ".db3", "")
_ON_EARTH = (".geojson", ".gpx")
_NOWHERE = (math.nan,) * 3
_SIGMAS = [0, 1, 2, 8]  # x, y, z and yaw, on the diagonal of the covariance
_CSV_HEADER = "t,lat,lon,alt,x,y,z,vx,vy,vz,yaw,sigma_x,sigma_y,sigma_z,sigma_yaw,roll,pitch"
_CSV_ROW = "%s,%.10f,%.10f" + ",%.4f" * 7 + ",%.6f" + ",%.5g" * 4 + ",%.6f,%.6f%s\n"
_TUM_ROW = "%s" + " %.4f" * 3 + " %.9f" * 4 + "\n"


class _Format(NamedTuple):
    start: str
    rows: Callable[[Sequence[Estimate]], list[str]]
    between: str = ""
    end: str = ""
    least_rows: int = 1


@contextmanager
def open_track(path: Path, settings: Settings, is_local: bool = False) -> Iterator[TrackWriter]:
    """Takes estimates in batches. The file appears only if the block ends without an exception."""
    suffix = path.suffix.lower()
    if suffix in _BAG_SUFFIXES:
        with _open_bag(path, settings, is_local) as write_to_bag:
            yield write_to_bag
        return
    if suffix not in _FORMATS:
        raise RecordingError(
            f"cannot tell what to write to {path}: end it in {', '.join(_FORMATS)}, .mcap or "
            ".db3, or in nothing for a bag folder"
        )
    if is_local and suffix in _ON_EARTH:
        raise RecordingError(
            f"the local track is on no map, so cannot be {path}: write .csv or .tum"
        )
    form, rows, count = _FORMATS[suffix], [""], 0
    if suffix == ".csv" and settings.utm:
        header = f"{_CSV_HEADER},easting,northing,utm_epsg\n"
        form = _Format(header, partial(_csv_rows, grid=UtmGrid()))
    with atomically(path) as draft, draft.open("w", encoding="ascii", newline="\n") as file:

        def write(estimates: Sequence[Estimate]) -> None:
            nonlocal rows, count
            rows = form.rows(estimates)
            file.write((form.between if count else "") + form.between.join(rows))
            count += len(rows)

        file.write(form.start)
        yield write
        file.write((form.between + rows[-1]) * (form.least_rows - count) + form.end)


@contextmanager
def _open_bag(path: Path, settings: Settings, is_local: bool) -> Iterator[TrackWriter]:
    from kf_fusion.recordings.bags.writer import open_bag_writer

    topics = ("/odometry/local" if is_local else "/odometry/filtered", "/gps/filtered")
    frames = (settings.odom_frame if is_local else settings.map_frame, settings.base_frame)
    with open_bag_writer(path) as bag:

        def write(estimates: Sequence[Estimate]) -> None:
            for estimate in estimates:
                bag.write_estimate(estimate, topics, frames)

        yield write


def _geodetic(estimates: Sequence[Estimate]) -> list[Vector]:
    """`Estimate.geodetic` for many at once, which is several times quicker."""
    places: list[Vector] = []
    for _, group in groupby(estimates, key=lambda estimate: id(estimate.datum)):
        run = list(group)
        datum: Any = run[0].datum
        if datum is None:
            places += [_NOWHERE] * len(run)
            continue
        x, y, z = zip(*(estimate.position for estimate in run), strict=True)
        heights = [up if e.height is None else e.height for e, up in zip(run, z, strict=True)]
        places += zip(*datum.to_geodetic(list(x), list(y), heights), strict=True)
    return places


def _on_earth(estimates: Sequence[Estimate]) -> list[Vector]:
    if any(estimate.datum is None for estimate in estimates):
        raise RecordingError("the fixes are in metres, so the track is on no map: set datum")
    return _geodetic(estimates)


def _utm_cells(estimate: Estimate, place: Vector, grid: UtmGrid) -> str:
    if estimate.datum is None:
        return ",nan,nan,nan"
    zone = grid.zone_for(estimate.datum)
    easting, northing = zone.project(*place[:2])
    return f",{easting:.4f},{northing:.4f},{zone.epsg}"


def _csv_rows(estimates: Sequence[Estimate], grid: UtmGrid | None = None) -> list[str]:
    variances = np.array([estimate.covariance for estimate in estimates])[:, _SIGMAS, _SIGMAS]
    sigmas = np.sqrt(abs(variances)).tolist()
    rows = []
    for estimate, place, sigma in zip(estimates, _geodetic(estimates), sigmas, strict=True):
        stamp_ns, position, velocity, orientation = estimate[:4]
        roll, pitch, yaw = to_rpy(orientation)
        utm = _utm_cells(estimate, place, grid) if grid else ""
        rows.append(
            _CSV_ROW
            % (as_seconds(stamp_ns), *place, *position, *velocity, yaw, *sigma, roll, pitch, utm)
        )
    return rows


def _tum_rows(estimates: Sequence[Estimate]) -> list[str]:
    return [_TUM_ROW % (as_seconds(e.stamp_ns), *e.position, *e.orientation) for e in estimates]


def _geojson_rows(estimates: Sequence[Estimate]) -> list[str]:
    return [f"[{lon:.9f},{lat:.9f},{alt:.3f}]" for lat, lon, alt in _on_earth(estimates)]


def _gpx_rows(estimates: Sequence[Estimate]) -> list[str]:
    return [
        f'<trkpt lat="{lat:.9f}" lon="{lon:.9f}"><ele>{alt:.3f}</ele>'
        f"<time>{as_date(estimate.stamp_ns)}</time></trkpt>\n"
        for estimate, (lat, lon, alt) in zip(estimates, _on_earth(estimates), strict=True)
    ]


_FORMATS = {
    ".csv": _Format(f"{_CSV_HEADER}\n", _csv_rows),
    ".tum": _Format("# timestamp tx ty tz qx qy qz qw\n", _tum_rows),
    ".geojson": _Format(
        '{"type":"FeatureCollection","features":[{"type":"Feature",'
        '"properties":{"name":"kf_fusion"},"geometry":{"type":"LineString","coordinates":[\n',
        _geojson_rows,
        between=",\n",
        end="\n]}}]}\n",
        least_rows=2,
    ),
    ".gpx": _Format(
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<gpx version="1.1" creator="kf_fusion" xmlns="http://www.topografix.com/GPX/1/1">\n'
        "<trk><name>kf_fusion</name><trkseg>\n",
        _gpx_rows,
        end="</trkseg></trk></gpx>\n",
    ),
}
