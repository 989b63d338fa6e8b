"""Units as people spell them, less punctuation, and their factors. "" is a unit left unsaid."""

import math
import re

Units = dict[str, float]


def _units(*groups: tuple[str, float], unsaid: float = 1.0) -> Units:
    return {"": unsaid} | {name: factor for names, factor in groups for name in names.split()}


def bare_unit(text: str) -> str:
    return re.sub(r"[^\w°%]|_", "", text.lower())


# To nanoseconds. With a factor of 0, the cells must show the unit.
TIME = _units(
    ("s sec secs seconds", 1e9),
    ("ms msec millis milliseconds", 1e6),
    ("us µs μs usec micros microseconds", 1e3),
    ("ns nsec nanos nanoseconds", 1.0),
    ("utc iso iso8601 unix epoch txt dmy mdy hhmmss", 0.0),
    unsaid=0.0,
)
# To degrees. "â°" is ° read in the wrong code page.
ANGLE = _units(
    ("deg degree degrees ° â° wgs84 dd", 1.0),
    ("rad radians", 180 / math.pi),
    ("e7 1e7 dege7 1e7deg", 1e-7),
    ("e6 1e6 dege6 1e6deg", 1e-6),
)
# To radians.
TURN = _units(("rad radians", 1.0), ("deg degree degrees ° â°", math.pi / 180))
LENGTH = _units(("m meters metres", 1.0), ("cm", 0.01), ("mm", 0.001), ("ft feet", 0.3048))
SPEED = _units(
    ("ms mps ms1", 1.0),
    ("cms", 0.01),
    ("mms", 0.001),
    ("kmh kph kmph", 1 / 3.6),
    ("knots kn kt kts", 1852 / 3600),
    ("mph", 0.44704),
)
ACCELERATION = _units(("ms2 ms² mps2 mss", 1.0), ("g", 9.80665), ("mg", 9.80665e-3))
RATE = _units(
    ("rads rads1 radps radsec rps rad", 1.0), ("degs °s â°s dps degsec degps deg", math.pi / 180)
)
FIELD = _units(
    ("t tesla", 1.0),
    ("mt", 1e-3),
    ("ut μt âμt microtesla microt", 1e-6),
    ("nt", 1e-9),
    ("g ga gauss", 1e-4),
    ("mg mgauss milligauss", 1e-7),
)
PRESSURE = _units(("pa", 1.0), ("hpa mbar mb", 100.0), ("kpa", 1000.0), ("inhg", 3386.389))
NONE = _units()

ANY = {*TIME, *ANGLE, *LENGTH, *SPEED, *ACCELERATION, *RATE, *FIELD, *PRESSURE} - {""}
