"""The track points of a GPX file."""

import re
from collections.abc import Iterator
from typing import Any

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.logs.damage import library_at_work, warn_of_damage
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables.sheet import File, Sheet, line_of
from kf_fusion.recordings.tables.stamps import from_date
from kf_fusion.recordings.text import open_text

MAX_BYTES = 200_000_000

_HEADINGS = (
    *("t_ns", "lat (deg)", "lon (deg)", "alt", "hdop", "vdop", "fix_type"),
    *("speed (m/s)", "course (deg)"),
)
_FIX_TYPES = {"none": 0, "2d": 2, "3d": 3, "dgps": 4}
_POINT_END = "</trkpt>"


def is_one(_: File, __: bytes, text: str) -> bool:
    return text.lstrip().startswith("<") and re.search(r"<gpx[\s>]", text) is not None


def sheets(file: File, start: str, notices: Notices) -> list[Sheet]:
    import gpxpy

    def lines() -> Iterator[str]:
        with library_at_work(file):
            tracks = gpxpy.parse(_whole_text(file, notices)).tracks
        points = [point for track in tracks for part in track.segments for point in part.points]
        timed = [point for point in points if point.time]
        if not timed:
            raise RecordingError(
                f"{file.source} has no track points with times, as when it is a planned route: "
                "give a recorded track"
            )
        if len(timed) < len(points):
            warn_of_damage(file, notices, f"points with no time: {len(points) - len(timed)}")
        return map(_row, timed)

    notes = frozenset(f"creator={name}" for name in re.findall(r'creator="(\w+)"', start))
    return [Sheet(file, _HEADINGS, lines, about="GPX track points", notes=notes)]


def _whole_text(file: File, notices: Notices) -> str:
    """Closed after its last whole point, if it was cut off."""
    if file.path.stat().st_size > MAX_BYTES:
        raise RecordingError(f"{file.source} is over {MAX_BYTES // 10**6} MB: split it")
    with open_text(file.path) as opened:
        text = opened.read().strip("\0\x1a \t\r\n")
    if "<!ENTITY" in text:
        raise RecordingError(f"{file.source} declares XML entities, as GPX never does: remove them")
    if "</gpx" not in text and _POINT_END in text:
        warn_of_damage(file, notices)
        text = f"{text.rpartition(_POINT_END)[0]}{_POINT_END}</trkseg></trk></gpx>"
    # It is decoded already, so an encoding that it declares no longer holds.
    return re.sub(r"^<\?xml[^>]*>", "", text)


def _row(point: Any) -> str:
    height = None if point.elevation is None else point.elevation + (point.geoid_height or 0.0)
    return line_of(
        (
            from_date(point.time.isoformat()),
            *(point.latitude, point.longitude, height),
            *(point.horizontal_dilution, point.vertical_dilution),
            _FIX_TYPES.get(point.type_of_gpx_fix),
            *(point.speed, point.course),
        )
    )
