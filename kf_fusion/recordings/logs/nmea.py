"""NMEA 0183 from any talker, with whatever else a serial port put between the sentences."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import dropwhile
from typing import Any

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.logs.damage import warn_of_damage
from kf_fusion.recordings.tables.sheet import File, Sheet, line_of
from kf_fusion.recordings.tables.stamps import DAY_NS, from_date
from kf_fusion.recordings.text import lines_of

_ANY_SENTENCE = re.compile(r"\$[A-Z]{2}(?:GGA|RMC|GLL|GSV|GSA|VTG),")
_SENTENCE = re.compile(r"\$[A-Z]{2}(GGA|RMC|GLL|GST|VTG|ZDA),[^$*]{0,200}(\*[0-9A-Fa-f]{2})?")
_HEADINGS = (
    *("t_ns", "lat (deg)", "lon (deg)", "alt", "quality", "has_fix", "hdop"),
    *("sigma_e", "sigma_n", "sigma_u", "speed (knots)", "course (deg)"),
)
_NOT_MEASURED_MODES = ("N", "E", "M")  # none, dead reckoning, typed in

_Epoch = dict[str, Any]


def is_one(_: File, __: bytes, text: str) -> bool:
    return _ANY_SENTENCE.search(text) is not None


def sheets(file: File, start: str, notices: Notices) -> list[Sheet]:
    import pynmea2

    # Where sentences have checksums, one without was cut short.
    first = _SENTENCE.findall(start)
    is_checked = sum(bool(checksum) for _, checksum in first) * 2 >= len(first)
    has_gga = any(kind == "GGA" for kind, _ in first)

    def sentences() -> Iterator[_Epoch]:
        spoilt = 0
        for line in lines_of(file.path, file.source):
            for match in _SENTENCE.finditer(line):
                try:
                    yield _READERS[match[1]](pynmea2.parse(match[0], check=is_checked))
                except (ValueError, IndexError, OverflowError):
                    spoilt += 1
        if spoilt:
            warn_of_damage(file, notices, f"bad sentences: {spoilt}")

    def lines() -> Iterator[str]:
        # The first fixes may come before the first date.
        dated = next((epoch for epoch in sentences() if "day_ns" in epoch), None)
        if not dated:
            notices.mention("nmea_date", f"{file.name} has no date (RMC), so t is the time of day")
        # A log may start between the sentences of a fix, and so without its height.
        epochs = dropwhile(lambda epoch: has_gga and "quality" not in epoch, _epochs(sentences()))
        return _rows(epochs, dated["day_ns"] + dated["time_ns"] if dated else None)

    about = "NMEA: fixes from GGA or RMC, sigmas from GST or HDOP, speed and course from RMC or VTG"
    return [Sheet(file, _HEADINGS, lines, about=about)]


def _epochs(sentences: Iterator[_Epoch]) -> Iterator[_Epoch]:
    """Sentences of one time, merged. The first to give a value wins."""
    epoch: _Epoch = {}
    for sentence in sentences:
        if sentence.get("time_ns", epoch.get("time_ns")) != epoch.get("time_ns"):
            yield epoch
            epoch = {}
        epoch = {name: value for name, value in sentence.items() if value is not None} | epoch
    yield epoch


def _rows(epochs: Iterator[_Epoch], near_ns: int | None) -> Iterator[str]:
    accuracy: _Epoch = {}
    for epoch in epochs:
        if "time_ns" not in epoch:
            continue
        if "day_ns" in epoch or near_ns is None:
            near_ns = epoch.get("day_ns", 0) + epoch["time_ns"]
        else:
            near_ns += (epoch["time_ns"] - near_ns + DAY_NS // 2) % DAY_NS - DAY_NS // 2
        # GST often comes less often than fixes do. It holds until their quality changes.
        is_same = epoch.get("quality", accuracy.get("quality")) == accuracy.get("quality")
        epoch = (accuracy if is_same else {}) | epoch
        kept = ("quality", "hdop", "sigma_e", "sigma_n", "sigma_u")
        accuracy = {name: epoch[name] for name in kept if name in epoch}
        if "lat" in epoch:
            yield line_of((near_ns, *(epoch.get(name.split()[0]) for name in _HEADINGS[1:])))


def _number(sentence: Any, index: int) -> float | None:
    text = "".join(sentence.data[index : index + 1])
    return float(text) if text else None


def _time(text: str) -> _Epoch:
    return {"time_ns": from_date(f"1970-01-01 {text}")} if text else {}


def _place(sentence: Any) -> _Epoch:
    if not sentence.lat:
        return {}
    if sentence.lat_dir not in ("N", "S") or sentence.lon_dir not in ("E", "W") or not sentence.lon:
        raise ValueError(sentence)
    return {"lat": sentence.latitude, "lon": sentence.longitude}


def _gga(sentence: Any) -> _Epoch:
    above_sea, geoid = _number(sentence, 8), _number(sentence, 10)
    height = None if above_sea is None else above_sea + (geoid or 0.0)
    found = {"quality": _number(sentence, 5), "hdop": _number(sentence, 7), "alt": height}
    return _time(sentence.data[0]) | _place(sentence) | found


def _rmc(sentence: Any) -> _Epoch:
    time, status, date = (sentence.data[index] for index in (0, 1, 8))
    has_fix = status == "A" and "".join(sentence.data[11:12]) not in _NOT_MEASURED_MODES
    found = {"has_fix": int(has_fix), "speed": _number(sentence, 6), "course": _number(sentence, 7)}
    # Until its first fix, a receiver's date is a guess.
    with suppress(ValueError):
        if has_fix and time:
            year = int(date[4:]) + (1900 if date[4:] >= "80" else 2000)
            found["day_ns"] = from_date(f"{year}-{date[2:4]}-{date[:2]} 00:00:00")
    return _time(time) | _place(sentence) | found


def _gll(sentence: Any) -> _Epoch:
    return _time(sentence.data[4]) | _place(sentence) | {"has_fix": int(sentence.data[5] == "A")}


def _gst(sentence: Any) -> _Epoch:
    sigmas = {f"sigma_{way}": _number(sentence, at) or None for at, way in enumerate("neu", 5)}
    return _time(sentence.data[0]) | sigmas


def _vtg(sentence: Any) -> _Epoch:
    return {"course": _number(sentence, 0), "speed": _number(sentence, 4)}


def _zda(sentence: Any) -> _Epoch:
    time, day, month, year = sentence.data[:4]
    is_known = time and year.isdecimal() and 1980 < int(year) < 2200
    return _time(time) | {"day_ns": from_date(f"{year}-{month}-{day} 00:00:00")} if is_known else {}


_READERS = {"GGA": _gga, "RMC": _rmc, "GLL": _gll, "GST": _gst, "VTG": _vtg, "ZDA": _zda}
