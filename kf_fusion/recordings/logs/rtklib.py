"""RTKLIB's solutions, in degrees, in degrees with minutes and seconds, or Earth-centred."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import SECOND
from kf_fusion.recordings.logs import gps_time
from kf_fusion.recordings.logs.damage import warn_of_damage
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables.sheet import File, Sheet, line_of
from kf_fusion.recordings.tables.stamps import from_date, from_seconds
from kf_fusion.recordings.text import lines_of

_HEADER = re.compile(
    r"^%[ \t]*(GPST|UTC|JST)[\s,;]+(latitude\(deg|latitude\(d'|x-ecef|e-baseline)(.*)", re.MULTILINE
)
# The header can be turned off, and receivers that run RTKLIB write none.
_BARE_ROW = re.compile(
    r"^ *(\d{4}/\d\d/\d\d|\d{4}) +((\d\d:\d\d:)?[\d.]+)[ ,;\t]+"
    r"(?P<place>((-?\d+ +\d\d? +)?-?\d+\.\d+[ ,;\t]+){3})"
    r"[0-7][ ,;\t]+\d+([ ,;\t]+-?\d+\.\d+){8}",
    re.MULTILINE,
)
_HEADINGS = (
    *("t_ns", "lat (deg)", "lon (deg)", "alt", "quality", "sigma_n", "sigma_e", "sigma_u"),
    *("vn", "ve", "vu", "sigma_speed"),
)
# Q as NMEA's quality: fixed, float, SBAS, DGPS, single and PPP. The rest are no measured fix.
_QUALITIES: dict[float, int] = {1: 4, 2: 5, 3: 2, 4: 2, 5: 1, 6: 3}
_JST_NS = 9 * 3600 * SECOND
_EARTH_RADIUS_M = 6.37e6
_LONGEST_STEP_DEGREES = 0.02  # 2 km, from one row to the next
_USUAL_FIELDS = 13  # after the time, up to the ratio; velocity may follow


def is_one(_: File, __: bytes, text: str) -> bool:
    rows = (line for line in text.splitlines() if line.strip() and not line.startswith("%"))
    return bool(_HEADER.search(text) or _BARE_ROW.match(next(rows, "")))


def sheets(file: File, start: str, notices: Notices) -> list[Sheet]:
    header = _HEADER.search(start)
    clock, form, rest = header.groups() if header else ("GPST", _bare_form(start), "")
    if form == "e-baseline":
        raise RecordingError(
            f"{file.source} is a baseline, in metres from the base station: have RTKLIB write "
            "latitude, longitude and height, with out-solformat = llh"
        )
    headings = _HEADINGS if "vn(" in rest else _HEADINGS[:-4]

    def lines() -> Iterator[str]:
        spoilt = 0
        for line in lines_of(file.path, file.source):
            cells = re.split(r"[\s,;]+", line.strip())
            if cells[0] and not cells[0].startswith("%"):
                try:
                    values = _values(form, [float(cell) for cell in cells[2:]], len(headings) - 1)
                    yield line_of((_stamp_ns(clock, *cells[:2]), *values))
                except (ValueError, IndexError, OverflowError):
                    spoilt += 1
        if spoilt:
            warn_of_damage(file, notices, f"bad lines: {spoilt}")

    about = f"RTKLIB: fixes, Q, sigmas{', velocity' * ('vn' in headings)}; {clock} as UTC"
    return [Sheet(file, headings, lines, about=about)]


def _bare_form(start: str) -> str:
    """Going by the first rows. RTKLIB writes degrees with nine decimals, and metres with four."""
    rows = list(_BARE_ROW.finditer(start))
    cells = [re.findall(r"[-\d.]+", row["place"]) for row in rows]
    if any(len(place) > 3 for place in cells):
        return "latitude(d'"
    places = np.array(cells, float).reshape(-1, 3)
    if abs(np.median(np.linalg.norm(places, axis=1)) - _EARTH_RADIUS_M) < 1e5:
        return "x-ecef"
    is_coarse = all(len(cell.partition(".")[2]) <= 4 for place in cells for cell in place[:2])
    is_off_earth = (np.median(abs(places[:, :2]), axis=0) > (90, 360)).any()
    steps = np.linalg.norm(np.diff(places[:, :2], axis=0), axis=1)
    is_too_fast = len(steps) and np.median(steps) > _LONGEST_STEP_DEGREES
    return "e-baseline" if is_coarse or is_off_earth or is_too_fast else "latitude(deg"


def _stamp_ns(clock: str, day: str, time: str) -> int:
    if "/" in day:
        stamp_ns = from_date(f"{day} {time}")
    else:
        stamp_ns = gps_time.from_week(int(day), from_seconds(time))
    return gps_time.as_utc(stamp_ns) if clock == "GPST" else stamp_ns - _JST_NS * (clock == "JST")


def _values(form: str, fields: list[float], count: int) -> list[float]:
    if form == "latitude(d'":
        fields[:6] = _degrees(*fields[:3]), _degrees(*fields[3:6])
    elif form == "x-ecef":
        fields[:8] = _geodetic(fields)
    # A row that ends before its sigmas may have been cut in the middle of a number.
    values = [*fields[:3], _QUALITIES.get(fields[3], 0), fields[5], fields[6], fields[7]]
    if count > len(values):
        north, east, up, sigma_north, sigma_east = fields[_USUAL_FIELDS:][:5]
        values += [north, east, up, max(sigma_north, sigma_east)]
    return values


def _degrees(*parts: float) -> float:
    degrees, minutes, seconds = parts
    return math.copysign(abs(degrees) + minutes / 60 + seconds / 3600, degrees)


def _geodetic(fields: Sequence[float]) -> list[float]:
    """The first eight fields as they would be in degrees."""
    x, y, z, quality, satellites, *roots = fields[:11]
    longitude, latitude, height = _from_earth_centred().transform(x, y, z)
    xx, yy, zz, xy, yz, zx = (root * abs(root) for root in roots)
    covariance = np.array([[xx, xy, zx], [xy, yy, yz], [zx, yz, zz]])
    phi, lam = math.radians(latitude), math.radians(longitude)
    east = np.array([-math.sin(lam), math.cos(lam), 0.0])
    up = np.array([math.cos(phi) * math.cos(lam), math.cos(phi) * math.sin(lam), math.sin(phi)])
    with np.errstate(all="ignore"):
        sigmas = [math.sqrt(abs(way @ covariance @ way)) for way in (np.cross(up, east), east, up)]
    return [latitude, longitude, height, quality, satellites, *sigmas]


@cache
def _from_earth_centred() -> Any:
    from pyproj import Transformer

    return Transformer.from_crs("EPSG:4978", "EPSG:4979", always_xy=True)
