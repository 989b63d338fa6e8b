"""The track points of a GPX file, as it streams by."""

import re
from collections.abc import Iterator
from xml.parsers import expat

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.logs.damage import warn_of_damage
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables.sheet import File, Sheet
from kf_fusion.recordings.tables.stamps import from_date
from kf_fusion.recordings.text import open_text

MAX_DEPTH = 100

_HEADINGS = ("t_ns", "lat (deg)", "lon (deg)", "alt", "alt_msl", "fix_type")
_PLAIN = {"hdop": "hdop", "vdop": "vdop", "speed": "speed (m/s)", "course": "course (deg)"}
_NUMBERS = {"lat", "lon", "ele", "geoidheight", *_PLAIN}
_FIX_TYPES = {"none": "0", "2d": "2", "3d": "3", "dgps": "4"}
_BLOCK_CHARACTERS = 65_536

_Point = dict[str, str]  # its attributes, and the text of each element in it


def is_one(_: File, __: bytes, text: str) -> bool:
    return text.lstrip().startswith("<") and re.search(r"<gpx[\s>]", text) is not None


def sheets(file: File, start: str, notices: Notices) -> list[Sheet]:
    def lines() -> Iterator[str]:
        timed = spoilt = 0
        for point in _points(file, notices):
            try:
                yield _row(point)
                timed += 1
            except (KeyError, ValueError):
                spoilt += 1
        if not timed:
            raise RecordingError(
                f"{file.source} has no track points with times, as when it is a planned route: "
                "give a recorded track"
            )
        if spoilt:
            warn_of_damage(file, notices, f"points with no time or place: {spoilt}")

    notes = frozenset(f"creator={name}" for name in re.findall(r'creator="(\w+)"', start))
    headings = (*_HEADINGS, *_PLAIN.values())
    return [Sheet(file, headings, lines, about="GPX track points", notes=notes)]


class _Parser:
    def __init__(self, source: str) -> None:
        self._source = source
        self._whole: list[_Point] = []
        self._point: _Point = {}
        self._text: list[str] = []
        self._depth, self._point_depth = 0, -1
        self._expat = expat.ParserCreate()
        self._expat.buffer_text = True
        self._expat.StartElementHandler, self._expat.EndElementHandler = self._start, self._end
        self._expat.CharacterDataHandler = self._text.append
        self._expat.EntityDeclHandler = self._refuse_entity

    def feed(self, text: str) -> None:
        """No text means the end."""
        self._expat.Parse(text, not text)
        del self._text[:-2]  # no value is longer than two blocks
        if self._depth > MAX_DEPTH:
            raise RecordingError(f"{self._source} nests over {MAX_DEPTH} deep: give a plain GPX")

    def taken(self) -> list[_Point]:
        whole, self._whole = self._whole, []
        return whole

    def _start(self, name: str, attributes: _Point) -> None:
        self._depth += 1
        self._text.clear()
        if name == "trkpt":
            self._point, self._point_depth = attributes, self._depth

    def _end(self, name: str) -> None:
        self._depth -= 1
        if self._depth == self._point_depth:
            self._point[name] = "".join(self._text)
        elif name == "trkpt":
            self._whole.append(self._point)
            self._point_depth = -1

    def _refuse_entity(self, *_: object) -> None:
        raise RecordingError(
            f"{self._source} declares XML entities, as GPX never does: remove them"
        )


def _points(file: File, notices: Notices) -> Iterator[_Point]:
    parser, has_points = _Parser(file.source), False
    with open_text(file.path) as opened:
        # It is decoded already, so an encoding that it declares no longer holds.
        text = re.sub(r"^\s*<\?xml[^>]*>", " ", opened.read(_BLOCK_CHARACTERS))
        try:
            while text:
                parser.feed(text.replace("\0", " ").replace("\x1a", " "))
                has_points |= bool(points := parser.taken())
                yield from points
                text = opened.read(_BLOCK_CHARACTERS)
            parser.feed("")
        except expat.ExpatError as error:
            points = parser.taken()
            if not has_points and not points:
                raise RecordingError(
                    f"{file.source} is too damaged to read ({error}): copy it from the device again"
                ) from None
            warn_of_damage(file, notices, str(error))
            yield from points


def _row(point: _Point) -> str:
    """Numbers stay as they are spelt, which is quicker than to write them again."""
    cells = {name: _number(point[name]) for name in point.keys() & _NUMBERS}
    above_sea = cells.get("ele", "nan")
    height = (
        str(float(above_sea) + float(cells["geoidheight"])) if "geoidheight" in cells else "nan"
    )
    fix_type = _FIX_TYPES.get(point.get("fix", "").strip(), "nan")
    start = str(from_date(point["time"].strip())), cells["lat"], cells["lon"], height, above_sea
    return ",".join([*start, fix_type, *[cells.get(name, "nan") for name in _PLAIN]])


def _number(text: str) -> str:
    try:
        float(text)
    except ValueError:
        return "nan"
    return text.strip()
