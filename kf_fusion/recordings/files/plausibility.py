"""Units that a table leaves unsaid, judged by its values and by whether its columns agree."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import MAX_POSITION_M, SECOND
from kf_fusion.recordings.layouts.kinds import GPS, HEADING
from kf_fusion.recordings.layouts.spellings import USUAL
from kf_fusion.recordings.layouts.units import ANGLE, PRESSURE, SPEED, bare_unit
from kf_fusion.recordings.tables.loading import Table

_Convert = Callable[[Array], Array]

_METRES_A_DEGREE = 111_200.0
_SPEED_UNITS: tuple[str, ...] = ("m/s", "km/h", "knots", "mph", "cm/s", "mm/s")
_MOST_ROWS = 200_000
_ROWS_AT_THE_START = 100
_AIR_PASCALS = (5e4, 1.1e5)  # up to 5.5 km
_LEG_S = 2.0
_LEAST_LEGS = 3
_LEAST_MOTION = 0.7  # m/s
_SPEED_TOLERANCE = 0.2
_NEAR_ORIGIN = 0.05  # degrees: where simulators put their worlds
_IN_METRES_OR_NOT = ("alt", "alt_msl", "sigma_h", "sigma_v")
_VELOCITY = ("ve", "vn", "vu", "sigma_speed")
_VELOCITY_UNITS = ("m/s", "cm/s", "mm/s")


class _Motion(NamedTuple):
    """Between fixes a few seconds apart."""

    speeds: Array
    courses: Array
    rows: Array  # in the middle of each leg


def is_usable(table: Table, notices: Notices) -> bool:
    """Settles the units that it leaves unsaid. False, with a notice, if they cannot be."""
    if table.offer.match.kind is GPS:
        _doubt_time(table, notices)
        settle_place(table, notices)
        _settle_speed(table, notices)
    if not table.series.count:
        return True
    if "pressure" in table.columns:
        return _is_of_the_air(table, notices)
    if "qw" in table.columns and "yaw" in table.columns:
        _leave_out(table, ["yaw"])
    return "yaw" not in table.columns or _is_in_radians(table, notices)


def _is_in_radians(table: Table, notices: Notices) -> bool:
    """Those who write degrees mostly count from north too, so neither is guessed."""
    yaws = table.series.read(0, _MOST_ROWS)[1][:, table.series.names.index("yaw")]
    if table.columns["yaw"].unit or np.mean(abs(yaws) > 1.01 * math.tau) < 0.1:
        return True
    kind = table.offer.match.kind
    notices.warn(
        f"{kind.input}_unit",
        f"{table.offer.name} is not used, since its yaw is too large for radians: give "
        "--column yaw=HEADING:deg"
        + ", and set heading_convention: compass if it counts from north"
        * (kind is HEADING),
    )
    return False


def _is_of_the_air(table: Table, notices: Notices) -> bool:
    """A column of pressures may as well be a tyre's, a pitot tube's or the water's."""
    usual = float(np.median(table.series.read(0, _ROWS_AT_THE_START)[1][:, 0]))
    low, high = _AIR_PASCALS
    for unit in ("Pa",) if table.columns["pressure"].unit else ("Pa", "hPa", "kPa"):
        if low < usual * (factor := PRESSURE[bare_unit(unit)]) < high:
            if factor != 1:
                _set_unit(table, ("pressure",), unit, _times(factor))
            return True
    notices.mention(
        f"pressure_unit_{table.offer.name}",
        f"the pressure in {table.offer.name} is not used, since {usual:g} is not that of the air: "
        "if it is a barometer's, give its unit, as in --column pressure=HEADING:inHg",
    )
    return False


def settle_place(table: Table, notices: Notices) -> None:
    _settle_whole_numbers(table)
    _settle_angles(table, notices)
    if "alt" in table.columns and "alt_msl" in table.columns:
        _settle_height(table, notices)


def _settle_whole_numbers(table: Table) -> None:
    rows = table.series.read(0, _MOST_ROWS)[1]
    for units in table.offer.match.layout.whole_units:
        names = [name for name in units if _is_unsaid(table, name)]
        values = rows[:, [table.series.names.index(name) for name in names]]
        if not (values[np.isfinite(values)] % 1).any():
            for name in names:
                factor = USUAL[name].units[bare_unit(units[name])]
                _set_unit(table, (name,), units[name], _times(factor))


def _settle_height(table: Table, notices: Notices) -> None:
    """Where the height above the ellipsoid is empty or left at 0, that above sea level serves."""
    series, columns = table.series, table.columns
    ours, theirs = series.names.index("alt"), series.names.index("alt_msl")

    def is_given(heights: Array) -> NDArray[np.bool_]:
        return np.asarray((heights != 0) & (abs(heights) < MAX_POSITION_M))

    geoids, has_sea_level = [], False
    for _, rows in series.blocks():
        has_sea_level |= bool(is_given(rows[:, theirs]).any())
        both = rows[is_given(rows[:, ours]) & is_given(rows[:, theirs])]
        geoids += [float(np.median(both[:, ours] - both[:, theirs]))] if len(both) else []
    geoid = float(np.median(geoids or [0.0]))

    def heights(rows: Array) -> Array:
        stands_in = np.isnan(rows[:, ours]) | ((rows[:, ours] == 0) & is_given(rows[:, theirs]))
        return np.where(stands_in, rows[:, theirs] + geoid, rows[:, ours])

    series.derive("alt", heights)
    if has_sea_level and (not geoids or columns["alt"].position == columns["alt_msl"].position):
        columns["alt"] = columns["alt_msl"]
        notices.mention(
            f"sea_level_{table.offer.name}",
            f"{table.offer.name} has no height above the ellipsoid, so alt is above sea level, "
            "which differs by up to 100 m: give any datum's altitude above sea level too",
        )
    _leave_out(table, ["alt_msl"])


def _settle_angles(table: Table, notices: Notices) -> None:
    """Latitude and longitude may be in radians, in NMEA's ddmm.mm, or in whole 1e-7 degrees."""
    series, name = table.series, table.offer.name
    places = series.read(0, _MOST_ROWS)[1][:, :2]
    places = places[np.isfinite(places).all(axis=1) & places.any(axis=1)]
    if table.columns["lat"].unit or not len(places):
        return
    latitude, longitude = np.median(abs(places), axis=0)
    cure = "give --column lat=HEADING:{0} --column lon=HEADING:{0}".format
    if 9e7 < latitude <= 9e8 or (1.8e8 < longitude <= 1.8e9 and latitude <= 9e8):
        _set_unit(table, ("lat", "lon"), "1e-7 deg", _times(ANGLE["e7"]))
        if unsure := [n for n in _IN_METRES_OR_NOT if _is_unsaid(table, n)]:
            _leave_out(table, unsure)
            notices.warn(
                "integer_heights",
                f"{name} has degrees as whole numbers, so {', '.join(unsure)} may be in mm and "
                f"is not used: give --column {unsure[0]}=HEADING:mm, or :m",
            )
    elif 100 <= latitude <= 9000 and longitude <= 18000 and (abs(places) % 100 < 60).all():
        _set_unit(table, ("lat", "lon"), "ddmm.mm", _from_degrees_and_minutes)
    elif latitude > 90 or longitude > 360:
        notices.warn(
            "angle_unit",
            f"{name} has positions such as {latitude:g}, {longitude:g}, which are not degrees: "
            f"convert them, or if they are scaled, {cure('1e-6deg')}",
        )
    elif _could_be_radians(places):
        # As degrees, all such places are at sea, south of Ghana.
        if _speed_unit(table, ANGLE["rad"]) and not _speed_unit(table, 1.0):
            _set_unit(table, ("lat", "lon"), "rad", _times(ANGLE["rad"]))
        elif not _speed_unit(table, 1.0):
            notices.warn(
                "angle_unit",
                f"{name} has positions such as {latitude:.4f}, {longitude:.4f}, which are taken "
                f"as degrees but look like radians: if so, {cure('rad')}",
            )


def _settle_speed(table: Table, notices: Notices) -> None:
    """Speed and course serve only as a pair, and only once their units are known."""
    columns = table.columns
    if _is_unsaid(table, "ve"):
        _settle_velocity(table, notices)
    pair = [name for name in ("speed", "course") if name in columns]
    is_needed = len(pair) == 2 and "ve" not in columns
    if is_needed and not columns["speed"].unit:
        if unit := _speed_unit(table, 1.0):
            _set_unit(table, ("speed",), unit, _times(SPEED[bare_unit(unit)]))
        is_needed = bool(unit) and _course_agrees(table)
        if not is_needed:
            notices.mention(
                "speed_unit",
                f"{table.offer.name}: speed and course are not used, since the fixes do not bear "
                "them out in any unit: to vouch for them, give --column speed=HEADING:m/s",
            )
    if not is_needed:
        unused = [*pair, "sigma_course", *(() if "ve" in columns else ("sigma_speed",))]
        _leave_out(table, [name for name in unused if name in columns])


def _settle_velocity(table: Table, notices: Notices) -> None:
    """Those who write degrees as whole numbers mostly write mm/s or cm/s beside them."""
    unit = _speed_unit(table, 1.0)
    if unit and unit != "m/s":
        _set_unit(table, _VELOCITY, unit, _times(SPEED[bare_unit(unit)]))
    elif not unit and bare_unit(table.columns["lat"].unit).startswith("1e"):
        _leave_out(table, [name for name in _VELOCITY if name in table.columns])
        notices.warn(
            "integer_velocity",
            f"{table.offer.name} has degrees as whole numbers, so its velocity may be in mm/s and "
            "is not used: give --column ve=HEADING:mm/s, or :m/s, and the same for vn",
        )


def _doubt_time(table: Table, notices: Notices) -> None:
    """As a count of seconds, hhmmss leaps from 59 to 100 every minute."""
    seconds = table.series.read(0, _MOST_ROWS)[0] // SECOND
    could_be = table.clock.is_plain_seconds and 0 <= seconds[0] <= seconds[-1] < 240_000
    leaps = (np.diff(seconds) == 41) & (seconds[1:] % 100 == 0)
    if could_be and leaps.any() and (seconds % 100 < 60).all():
        notices.warn(
            "time_unit",
            f"{table.offer.name} has times such as {seconds[0]}, which are taken as seconds but "
            "look like hours, minutes and seconds: if so, give --column t=HEADING:hhmmss",
        )


def _could_be_radians(places: Array) -> bool:
    sizes = abs(places).max(axis=0)
    is_small = sizes[0] <= math.pi / 2 and sizes[1] <= math.pi and sizes.max() > _NEAR_ORIGIN
    return bool(is_small and np.ptp(places, axis=0).any())


def _speed_unit(table: Table, degrees_a_unit: float) -> str:
    """The unit in which the speed column matches the movement of the fixes, if there is one."""
    if "ve" in table.columns:
        motion = _motion(table, degrees_a_unit)
        known = _SPEED_UNITS[:1] if table.columns["ve"].unit else _VELOCITY_UNITS
        speeds = np.hypot(*(motion.rows[:, table.series.names.index(n)] for n in ("ve", "vn")))
    elif "speed" in table.columns:
        motion = _motion(table, degrees_a_unit)
        known = _SPEED_UNITS[:1] if table.columns["speed"].unit else _SPEED_UNITS
        speeds = motion.rows[:, table.series.names.index("speed")]
    else:
        return ""
    is_moving = (speeds > 0) & (speeds < math.inf)
    if is_moving.sum() < _LEAST_LEGS:
        return ""
    ratio = np.median(motion.speeds[is_moving] / speeds[is_moving])
    misses = {unit: abs(math.log(ratio / SPEED[bare_unit(unit)])) for unit in known}
    best = min(misses, key=misses.__getitem__)
    return best if misses[best] < _SPEED_TOLERANCE else ""


def _course_agrees(table: Table) -> bool:
    motion = _motion(table, 1.0)
    courses = np.radians(motion.rows[:, table.series.names.index("course")])
    is_known = np.isfinite(courses)
    return bool(is_known.any() and np.median(np.cos((courses - motion.courses)[is_known])) > 0.9)


def _motion(table: Table, degrees_a_unit: float) -> _Motion:
    stamps, rows = table.series.read(0, _MOST_ROWS)
    is_sound = (abs(rows[:, :2]) <= 360).all(axis=1)
    seconds, rows = stamps[is_sound] / SECOND, rows[is_sound]
    marks = np.unique(seconds // _LEG_S, return_index=True)[1]
    start, end = marks[:-1], marks[1:]
    north, east = ((rows[end, :2] - rows[start, :2]) * degrees_a_unit * _METRES_A_DEGREE).T
    east = east * np.cos(np.radians(rows[start, 0] * degrees_a_unit))
    speeds = np.hypot(east, north) / (seconds[end] - seconds[start])
    is_fast = speeds > _LEAST_MOTION
    middles = rows[(start + end) // 2]
    return _Motion(speeds[is_fast], np.arctan2(east, north)[is_fast], middles[is_fast])


def _times(factor: float) -> _Convert:
    return lambda values: values * factor


def _from_degrees_and_minutes(values: Array) -> Array:
    degrees = np.trunc(values / 100)
    return np.asarray(degrees + (values - degrees * 100) / 60)


def _is_unsaid(table: Table, name: str) -> bool:
    return name in table.columns and not table.columns[name].unit


def _set_unit(table: Table, names: tuple[str, ...], unit: str, convert: _Convert) -> None:
    for name in names:
        if _is_unsaid(table, name):
            table.series.change(name, convert)
            table.columns[name] = table.columns[name]._replace(unit=f"{unit}, by its values")


def _leave_out(table: Table, names: list[str]) -> None:
    for name in names:
        table.series.change(name, lambda _: math.nan)
        del table.columns[name]
