"""What people call each column, and the units that they put beside the name."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from kf_fusion.recordings.recording import RecordingError

_TIME = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1e9),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e6),
    **dict.fromkeys(("us", "µs", "μs", "usec", "micros", "microseconds"), 1e3),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), 1.0),
    **dict.fromkeys(("utc", "iso", "iso8601", "unix", "epoch"), 0.0),  # these give no unit
}
_ANGLE = {**dict.fromkeys(("deg", "degrees", "°", "wgs84"), 1.0), "rad": 180 / math.pi}
_LENGTH = {**dict.fromkeys(("m", "meters", "metres"), 1.0), "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_SPEED = {"ms": 1.0, "mps": 1.0, "ms1": 1.0, "cms": 0.01, "mms": 0.001, "kmh": 1 / 3.6}
_ACCELERATION = {
    **dict.fromkeys(("ms2", "ms²", "mps2", "mss"), 1.0),
    "g": 9.80665,
    "mg": 9.80665e-3,
}
_RATE = {
    **dict.fromkeys(("rads", "rads1", "radps", "radsec"), 1.0),
    **dict.fromkeys(("degs", "°s", "dps", "degsec"), math.pi / 180),
}

# Each column's units, and its names without punctuation, the best first.
_KNOWN: dict[str, tuple[dict[str, float], str]] = {
    "t": (
        _TIME,
        "t headerstamp stamp timestamp time unixtime epoch datetime utc utctime ts "
        "headerstampsec stampsec sec secs seconds date",
    ),
    "nanosec": ({}, "headerstampnanosec stampnanosec nanosec nsec nsecs"),
    "date": ({}, "date"),
    "lat": (_ANGLE, "lat latitude gpslat gpslatitude"),
    "lon": (_ANGLE, "lon longitude long lng gpslon gpslongitude"),
    "alt": (_LENGTH, "alt altitude height elevation ele gpsalt gpsaltitude"),
    "qw": ({}, "qw quatw quaternionw orientationw"),
}
for _axis, _way in zip("xyz", ("east", "north", "up"), strict=True):
    _accel = "a# acc# accel# acceleration# accelerometer# linearacceleration# #acc #accel"
    _gyro = "g# gyr# gyro# gyroscope# angularvelocity# w# omega# #gyro"
    _KNOWN[_axis] = (_LENGTH, f"{_axis} pos{_axis} position{_axis} {_way}")
    _KNOWN[f"a{_axis}"] = (_ACCELERATION, _accel.replace("#", _axis))
    _KNOWN[f"g{_axis}"] = (_RATE, _gyro.replace("#", _axis))
    _KNOWN[f"q{_axis}"] = ({}, "q# quat# quaternion# orientation#".replace("#", _axis))
    _KNOWN[f"v{_way[0]}"] = (_SPEED, f"v{_way[0]} vel{_way[0]} v{_way} vel{_way} velocity{_way}")
    _KNOWN[f"sigma_{_way[0]}"] = (
        _LENGTH,
        f"sigma{_way[0]} sigma{_way} sd{_way[0]} std{_way[0]} std{_way}",
    )


class Column(NamedTuple):
    position: int
    scale: float | None  # to SI, degrees or nanoseconds; None if the heading gives no unit


def find_columns(headings: Sequence[str], wanted: Sequence[str], source: str) -> dict[str, Column]:
    """Those of the `wanted` columns that are among the headings."""
    parsed = [_name_and_unit(heading) for heading in headings]
    found = {}
    for column in wanted:
        units, names = _KNOWN[column]
        for alias in names.split():
            matches = [
                (position, unit or name[len(alias) :])
                for position, (name, unit) in enumerate(parsed)
                if name == alias or (name.startswith(alias) and name[len(alias) :] in units)
            ]
            if not matches:
                continue
            position, unit = matches[0]
            if len(matches) > 1 and parsed[matches[1][0]] == parsed[position]:
                raise RecordingError(
                    f"{source} has two columns called {headings[position]!r}: remove one"
                )
            if unit and units and unit not in units:
                raise RecordingError(
                    f"{source}: the unit of {headings[position]!r} is not known: "
                    f"give the column in SI units, and call it {column}"
                )
            found[column] = Column(position, units.get(unit) or None)
            break
    return found


def _name_and_unit(heading: str) -> tuple[str, str]:
    name, *rest = re.split(r"[(\[]", heading.strip().lower().removeprefix("field."), maxsplit=1)
    return re.sub(r"[\W_]", "", name), re.sub(r"[^\w°]|_", "", "".join(rest))
