"""GPS time, which has no leap seconds, as Unix time."""

from kf_fusion.fusion.readings import SECOND
from kf_fusion.recordings.tables.stamps import DAY_NS, from_date

_START_NS = from_date("1980-01-06 00:00:00")
# GPS time is 13 s ahead of UTC from 1999, and one more from each of these.
_LEAD_IN_1999 = 13
_LEAPS_NS = [
    from_date(f"{month}-01 00:00:00")
    for month in ("2006-01", "2009-01", "2012-07", "2015-07", "2017-01")
]


def from_week(week: int, into_week_ns: int) -> int:
    return _START_NS + week * 7 * DAY_NS + into_week_ns


def as_utc(gps_ns: int) -> int:
    utc_ns = gps_ns - _LEAD_IN_1999 * SECOND
    for leap_ns in _LEAPS_NS:
        utc_ns -= SECOND * (utc_ns > leap_ns)
    return utc_ns
