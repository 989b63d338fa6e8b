"""KITTI's oxts folder: timestamps.txt, and a file in data for each of its lines."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.logs.damage import warn_of_damage
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables.sheet import File, Sheet, line_of
from kf_fusion.recordings.tables.stamps import from_date
from kf_fusion.recordings.text import lines_of

_FIELDS = 30
# The unit's attitude is its own estimate, so is left out. Its axes are forward, left and up.
_GPS = {"lat (deg)": 0, "lon (deg)": 1, "alt": 2, "vn": 6, "ve": 7, "vu": 10, "sigma_h": 23}
_IMU = {"ax": 11, "ay": 12, "az": 13, "gx": 17, "gy": 18, "gz": 19}


def is_one(file: File, _: bytes, __: str) -> bool:
    if file.path.name != "timestamps.txt":
        return False
    first = next(file.path.with_name("data").glob("*0.txt"), None)
    return first is not None and len(_fields(first)) == _FIELDS


def sheets(file: File, _: str, notices: Notices) -> list[Sheet]:
    def sheet(part: str, fields: dict[str, int]) -> Sheet:
        def lines() -> Iterator[str]:
            return _rows(file, list(fields.values()), notices)

        about = f"KITTI's oxts: {', '.join(name.split()[0] for name in fields)}"
        return Sheet(file, ["t_ns", *fields], lines, part, about)

    return [sheet("GPS", _GPS), sheet("IMU", _IMU)]


def _rows(file: File, wanted: list[int], notices: Notices) -> Iterator[str]:
    paths = (path for path in file.path.with_name("data").glob("*.txt") if path.stem.isdecimal())
    frames, spoilt = {int(path.stem): path for path in paths}, 0
    for number, time in enumerate(filter(str.strip, lines_of(file.path, file.source))):
        try:
            fields = _fields(frames[number])
            yield line_of((from_date(time.strip()), *(float(fields[at]) for at in wanted)))
        except (ValueError, LookupError):
            spoilt += 1
    if spoilt:
        warn_of_damage(file, notices, f"frames that are missing or bad: {spoilt}")


def _fields(path: Path) -> list[str]:
    try:
        return "".join(islice(lines_of(path, path.name), 1)).split()
    except RecordingError:
        return []
