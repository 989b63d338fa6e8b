"""The text that Android's GnssLogger writes: each line starts with its kind.

A comment at the top names the fields of each kind. Raw measurements are not solved.
"""

import re
import statistics
from collections.abc import Iterator
from functools import cache, partial
from itertools import islice

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.logs.damage import warn_of_damage
from kf_fusion.recordings.logs.spool import Spool
from kf_fusion.recordings.tables.sheet import File, Sheet, line_of
from kf_fusion.recordings.text import lines_of

_FIELDS = re.compile(r"^# ?(Fix(?=,Provider,)|(?:Uncal)?(?:Accel|Gyro|Mag)),(.*)", re.MULTILINE)
# Our heading for each of a fix's fields, with its names in new logs and in old ones.
_OF_FIX = {
    "lat (deg)": ("LatitudeDegrees", "Latitude"),
    "lon (deg)": ("LongitudeDegrees", "Longitude"),
    "alt": ("AltitudeMeters", "Altitude"),
    "sigma_h": ("AccuracyMeters", "Accuracy"),
    "sigma_v": ("VerticalAccuracyMeters",),
    "speed (m/s)": ("SpeedMps", "Speed"),
    "course (deg)": ("BearingDegrees",),
    "sigma_speed": ("SpeedAccuracyMps",),
    "sigma_course": ("BearingAccuracyDegrees",),
}
# The phone changes a calibrated sensor's bias in steps, so the uncalibrated one comes first.
_OF_SENSOR = {
    kind: {column.format(axis.lower()): (f"{kind}{axis}{unit}",) for axis in "XYZ"}
    for sensor, column, unit in (
        ("Accel", "a{}", "Mps2"),
        ("Gyro", "g{}", "RadPerSec"),
        ("Mag", "m{} (uT)", "MicroT"),
    )
    for kind in (f"Uncal{sensor}", sensor)
}
_PROVIDERS = {"GPS": "GPS", "FLP": "fused", "FUSED": "fused"}
_UTC = ("UnixTimeMillis", "utcTimeMillis", "(UTC)TimeInMs")
_SINCE_BOOT = ("elapsedRealtimeNanos",)
_ENOUGH_FOR_A_CLOCK = 200

_Row = tuple[str, int, int, str]  # its part, UTC, the time since boot or 0, and its values


def is_one(_: File, __: bytes, text: str) -> bool:
    return any(kind == "Fix" for kind, _ in _FIELDS.findall(text))


def sheets(file: File, start: str, notices: Notices) -> list[Sheet]:
    fields = {kind: names.strip().split(",") for kind, names in _FIELDS.findall(start)}
    rows = Spool(partial(_rows, file, fields, notices))

    @cache
    def boot_ns() -> int:
        """When the phone started, by the receiver's clock if it says, since that is more exact."""
        for parts in (("GPS",), _OF_SENSOR):
            lags = (utc - up for part, utc, up, _ in rows if part in parts and up)
            if found := list(islice(lags, _ENOUGH_FOR_A_CLOCK)):
                return statistics.median_low(found)
        return 0

    def lines(wanted: str) -> Iterator[str]:
        for part, utc_ns, up_ns, values in rows:
            if part == wanted:
                yield f"{boot_ns() + up_ns if up_ns and part in _OF_SENSOR else utc_ns},{values}"

    parts = dict.fromkeys(_PROVIDERS.values(), _OF_FIX) | _OF_SENSOR
    return [
        Sheet(file, ["t_ns", *columns], partial(lines, part), part, "GnssLogger")
        for part, columns in parts.items()
    ]


def _rows(file: File, fields: dict[str, list[str]], notices: Notices) -> Iterator[_Row]:
    spoilt = 0
    for line in lines_of(file.path, file.source):
        kind, _, rest = line.partition(",")
        if kind not in fields:
            continue
        cells = dict(zip(fields[kind], rest.split(","), strict=False))
        part = _PROVIDERS.get(cells["Provider"].upper()) if kind == "Fix" else kind
        try:
            if part:
                yield _row(part, cells)
        except ValueError:
            spoilt += 1
    if spoilt:
        warn_of_damage(file, notices, f"bad lines: {spoilt}")


def _row(part: str, cells: dict[str, str]) -> _Row:
    def cell(names: tuple[str, ...]) -> str:
        return next((cells[name].strip() for name in names if name in cells), "")

    texts = [cell(names) for names in _OF_SENSOR.get(part, _OF_FIX).values()]
    if part in _OF_SENSOR and not all(texts):
        raise ValueError(cells)
    values = line_of(float(text) if text else None for text in texts)
    return part, int(cell(_UTC)) * 1_000_000, int(cell(_SINCE_BOOT) or 0), values
