"""The values in NMEA 0183 sentences, with whatever else a serial port put between them."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.logs.damage import warn_of_damage
from kf_fusion.recordings.tables.sheet import File
from kf_fusion.recordings.tables.stamps import from_date
from kf_fusion.recordings.text import lines_of

# By name. Those of a sentence that has no time lack time_ns. Those of one whose checksum cannot be
# relied on are all under "unchecked".
Values = dict[str, Any]

_NOT_MEASURED_MODES = ("N", "E", "M")  # none, dead reckoning, typed in
# GNS has a letter for each constellation. These are GGA's numbers for them, the best first.
_QUALITIES = {"R": 4, "F": 5, "D": 2, "P": 3, "A": 1, "S": 8, "E": 6, "M": 7}
_ENOUGH_TO_JUDGE = 3


def sentences(file: File, start: str, notices: Notices) -> Iterator[Values]:
    """`start` is the text at the start of the file, which shows what its checksums are worth."""
    import pynmea2

    first = list(_SENTENCE.finditer(start))
    # Where sentences have checksums, one without was cut short.
    is_checked = sum(bool(match["checksum"]) for match in first) * 2 >= len(first)

    def is_sound(match: re.Match[str]) -> bool:
        if not match["checksum"]:
            return not is_checked
        return bool(int(match["checksum"], 16) == pynmea2.NMEASentence.checksum(match["body"]))

    never_sound = set()
    for kind in _READERS:
        alike = [match for match in first if match["kind"] == kind]
        if len(alike) >= _ENOUGH_TO_JUDGE and not any(map(is_sound, alike)):
            never_sound.add(kind)
            notices.warn(
                f"checksums_{kind}",
                f"{file.source} has a wrong checksum on every {kind}, so one counts only if a "
                "sound sentence has the same time and place: check what changes them on the way",
            )

    spoilt = 0
    for line in lines_of(file.path, file.source):
        for match in _SENTENCE.finditer(line):
            kind, is_trusted = match["kind"], is_sound(match)
            try:
                if not is_trusted and kind not in never_sound:
                    raise ValueError(match[0])
                address, *fields = match["body"].split(",")
                # pynmea2 has no class for THS.
                make = getattr(pynmea2, kind, pynmea2.TalkerSentence)
                found = _READERS[kind](make(address[:2], kind, fields))
            except (ValueError, IndexError, OverflowError):
                spoilt += 1
                continue
            values = {name: value for name, value in found.items() if value is not None}
            if "time_ns" not in values and kind not in _UNTIMED:
                continue  # the receiver has only just started
            if is_trusted:
                yield values
            elif "lat" in values:
                yield {"time_ns": values["time_ns"], "unchecked": values}
    if spoilt:
        warn_of_damage(file, notices, f"bad sentences: {spoilt}")


def _text(sentence: Any, index: int) -> str:
    return "".join(sentence.data[index : index + 1])


def _number(sentence: Any, index: int) -> float | None:
    return float(text) if (text := _text(sentence, index)) else None


def _time(text: str) -> Values:
    return {"time_ns": from_date(f"1970-01-01 {text}")} if text else {}


def _place(sentence: Any) -> Values:
    if not sentence.lat:
        return {}
    if sentence.lat_dir not in ("N", "S") or sentence.lon_dir not in ("E", "W") or not sentence.lon:
        raise ValueError(sentence)
    return {"lat": sentence.latitude, "lon": sentence.longitude}


def _heights(above_sea: float | None, geoid: float | None) -> Values:
    height = None if above_sea is None or geoid is None else above_sea + geoid
    return {"alt": height, "alt_msl": above_sea}


def _gga(sentence: Any) -> Values:
    found = {"quality": _number(sentence, 5), "hdop": _number(sentence, 7)}
    heights = _heights(_number(sentence, 8), _number(sentence, 10))
    return _time(sentence.data[0]) | _place(sentence) | found | heights


def _gns(sentence: Any) -> Values:
    """One with no place only adds a constellation's details to the one before."""
    quality = next((number for mode, number in _QUALITIES.items() if mode in sentence.data[5]), 0)
    found = {"quality": quality if sentence.lat else None, "hdop": _number(sentence, 7)}
    heights = _heights(_number(sentence, 8), _number(sentence, 9))
    return _time(sentence.data[0]) | _place(sentence) | found | heights


def _rmc(sentence: Any) -> Values:
    time, status, date = (sentence.data[index] for index in (0, 1, 8))
    has_fix = status == "A" and _text(sentence, 11) not in _NOT_MEASURED_MODES
    found = {"has_fix": int(has_fix), "speed": _number(sentence, 6), "course": _number(sentence, 7)}
    # Until its first fix, a receiver's date is a guess.
    with suppress(ValueError):
        if has_fix and time:
            year = int(date[4:]) + (1900 if date[4:] >= "80" else 2000)
            found["day_ns"] = from_date(f"{year}-{date[2:4]}-{date[:2]} 00:00:00")
    return _time(time) | _place(sentence) | found


def _gll(sentence: Any) -> Values:
    return _time(sentence.data[4]) | _place(sentence) | {"has_fix": int(sentence.data[5] == "A")}


def _gst(sentence: Any) -> Values:
    sigmas = {f"sigma_{way}": _number(sentence, at) or None for at, way in enumerate("neu", 5)}
    return _time(sentence.data[0]) | sigmas


def _zda(sentence: Any) -> Values:
    time, day, month, year = sentence.data[:4]
    is_known = time and year.isdecimal() and 1980 < int(year) < 2200
    return _time(time) | {"day_ns": from_date(f"{year}-{month}-{day} 00:00:00")} if is_known else {}


def _vtg(sentence: Any) -> Values:
    if _text(sentence, 8) in _NOT_MEASURED_MODES:
        return {}
    return {"course": _number(sentence, 0), "speed": _number(sentence, 4)}


def _hdt(sentence: Any) -> Values:
    return {"antenna_heading": _number(sentence, 0)}


def _ths(sentence: Any) -> Values:
    return _hdt(sentence) if _text(sentence, 1) not in ("V", *_NOT_MEASURED_MODES) else {}


_TIMED = {"GGA": _gga, "GNS": _gns, "RMC": _rmc, "GLL": _gll, "GST": _gst, "ZDA": _zda}
_UNTIMED = {"VTG": _vtg, "HDT": _hdt, "THS": _ths}
_READERS: dict[str, Callable[[Any], Values]] = {**_TIMED, **_UNTIMED}
_SENTENCE = re.compile(
    rf"\$(?P<body>[A-Z]{{2}}(?P<kind>{'|'.join(_READERS)}),[^$*\r\n]{{0,200}})"
    r"(\*(?P<checksum>[0-9A-Fa-f]{2}))?"
)
