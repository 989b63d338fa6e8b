"""NMEA 0183 from any talker: the sentences of each time, as one fix and one heading."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import chain, islice
from typing import NamedTuple

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.logs.nmea_order import Flanked, comes_first
from kf_fusion.recordings.logs.nmea_sentences import Values, sentences
from kf_fusion.recordings.logs.spool import Spool
from kf_fusion.recordings.logs.unread import mention_unread
from kf_fusion.recordings.tables.sheet import File, Sheet, line_of
from kf_fusion.recordings.tables.stamps import DAY_NS

_ANY_SENTENCE = re.compile(r"\$[A-Z]{2}(?:GGA|GNS|RMC|GLL|GSV|GSA|VTG),")
_MAKERS_HEADING = re.compile(r"\$(PASHR(?=,\d)|PSAT,HPR|PTNL,AVR|G[NP]HPR)|#((?:UNI)?HEADING2?A)")
_OF_FIX = (
    *("t_ns", "lat (deg)", "lon (deg)", "alt", "alt_msl", "quality", "has_fix", "hdop"),
    *("sigma_e", "sigma_n", "sigma_u", "speed (knots)", "course (deg)"),
)
_OF_HEADING = ("t_ns", "antenna_heading (deg)")
_HELD = ("quality", "hdop", "sigma_e", "sigma_n", "sigma_u")
_SAME_PLACE = 5e-5  # degrees: RMC may have fewer digits than GGA
_MOST_BEFORE_A_HEIGHT = 25  # fixes


class _Epoch(NamedTuple):
    """The sentences of one time, and of those with none that follow, the first and the last."""

    values: Values
    first: Values
    last: Values


def is_one(_: File, __: bytes, text: str) -> bool:
    return _ANY_SENTENCE.search(text) is not None


def sheets(file: File, start: str, notices: Notices) -> list[Sheet]:
    import pynmea2  # noqa: F401 - so that its lack is known before anything is read

    epochs = Spool(lambda: _epochs(sentences(file, start, notices)))

    def read() -> Iterator[Flanked]:
        # The first fixes may come before the first date.
        dated = next((values for values in _values(epochs) if "day_ns" in values), None)
        if not dated:
            notices.mention("nmea_date", f"{file.name} has no date (RMC), so t is the time of day")
        if (own := _MAKERS_HEADING.search(start)) and not re.search("(HDT|THS),", start):
            mention_unread(file, own[1] or own[2], "heading", notices)
        near_ns = dated["day_ns"] + dated["time_ns"] if dated else None
        return _from_first_height(_flanked(_stamped(epochs, near_ns)))

    fixes = Spool(read)

    @cache
    def is_first(direction: str) -> bool:
        return comes_first(fixes, direction)

    def lines(headings: Sequence[str], direction: str) -> Iterator[str]:
        names = [heading.split()[0] for heading in headings]
        for before, fix, after in fixes:
            values = (before if is_first(direction) else after) | fix if before or after else fix
            if names[1] in values:
                yield line_of(map(values.get, names))

    about = "NMEA: fixes from GGA, GNS or RMC, sigmas from GST or HDOP, velocity from RMC or VTG"
    headings = partial(lines, _OF_HEADING, "antenna_heading")
    return [
        Sheet(file, _OF_FIX, partial(lines, _OF_FIX, "course"), about=about),
        Sheet(file, _OF_HEADING, headings, about="NMEA: HDT or THS"),
    ]


def _epochs(found: Iterable[Values]) -> Iterator[_Epoch]:
    """Among sentences of one time, the first to give a value wins."""
    epoch = _Epoch({}, {}, {})
    for sentence in found:
        values, first, last = epoch
        if "time_ns" not in sentence:
            epoch = _Epoch(values, sentence | first, last | sentence)
        elif sentence["time_ns"] == values.get("time_ns"):
            epoch = _Epoch(first | sentence | values, {}, {})
        else:
            yield epoch._replace(values=_checked(values))
            epoch = _Epoch(sentence, {}, {})
    yield epoch._replace(values=_checked(epoch.values))


def _checked(values: Values) -> Values:
    """With those of a sentence whose checksum is always wrong, if the others bear it out."""
    unchecked = values.get("unchecked")
    if unchecked and "lat" in values:
        apart = max(abs(unchecked[name] - values[name]) for name in ("lat", "lon"))
        return unchecked | values if apart < _SAME_PLACE else values
    return values


def _values(epochs: Iterable[_Epoch]) -> Iterator[Values]:
    return (epoch.values for epoch in epochs)


def _stamped(epochs: Iterable[_Epoch], near_ns: int | None) -> Iterator[_Epoch]:
    accuracy: Values = {}
    for values, first, last in epochs:
        if "day_ns" in values or (near_ns is None and "time_ns" in values):
            near_ns = values.get("day_ns", 0) + values["time_ns"]
        elif near_ns is not None and "time_ns" in values:
            near_ns += (values["time_ns"] - near_ns + DAY_NS // 2) % DAY_NS - DAY_NS // 2
        # GST often comes less often than fixes do. It holds until their quality changes.
        is_same = values.get("quality", accuracy.get("quality")) == accuracy.get("quality")
        values = (accuracy if is_same else {}) | values | {"t_ns": near_ns}
        accuracy = {name: values[name] for name in _HELD if name in values}
        yield _Epoch(values, first, last)


def _flanked(epochs: Iterable[_Epoch]) -> Iterator[Flanked]:
    """Those epochs that have a place."""
    held = Flanked({}, {}, {})
    latest: Values = {}
    for values, first, last in epochs:
        if "lat" in values:
            if held.fix:
                yield held
            held, latest = Flanked(latest, values, {}), {}
        held, latest = held._replace(after=first | held.after), latest | last
    if held.fix:
        yield held


def _from_first_height(fixes: Iterator[Flanked]) -> Iterator[Flanked]:
    """A log may start between the sentences of a fix, or have GGA less often than RMC."""
    start = list(islice(fixes, _MOST_BEFORE_A_HEIGHT))
    first = next((at for at, flanked in enumerate(start) if "quality" in flanked.fix), 0)
    return chain(start[first:], fixes)
