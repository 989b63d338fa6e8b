"""A track to score against, from a topic or a file."""

from array import array
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.frames import Datum
from kf_fusion.fusion.health import Notices
from kf_fusion.models.rotations import Vector
from kf_fusion.recordings.bags.bag import WHOLE, Bag
from kf_fusion.recordings.bags.picking import IN_DEGREES
from kf_fusion.recordings.bags.reader import BagRecording
from kf_fusion.recordings.files.formats import offers_in, readable, why_unusable
from kf_fusion.recordings.files.plausibility import settle_place
from kf_fusion.recordings.layouts.kinds import GPS, PLACE
from kf_fusion.recordings.layouts.matching import Match, matches
from kf_fusion.recordings.layouts.readings import NO_FIX, fixes
from kf_fusion.recordings.recording import Recording, RecordingError
from kf_fusion.recordings.tables.headless import tum_sheet
from kf_fusion.recordings.tables.loading import load, offers_of
from kf_fusion.recordings.tables.sheet import File
from kf_fusion.wire import messages
from kf_fusion.wire.inputs import ODOMETRY, POINT, POSE

_TYPES = (*IN_DEGREES, ODOMETRY, POSE, POINT)


class Points(NamedTuple):
    """Places in order of time: latitude, longitude and altitude, or else x, y and z."""

    stamps_ns: NDArray[np.int64]
    places: Array
    is_geodetic: bool

    def in_map(self, datum: Datum | None) -> Array:
        """East and north."""
        if not self.is_geodetic:
            return self.places[:, :2]
        if datum is None:
            raise RecordingError("the reference is in degrees and the fixes in metres: set datum")
        latitude, longitude, altitude = self.places.T
        altitude = np.where(abs(altitude - datum.altitude) < 1e4, altitude, datum.altitude)
        many_to_map: Any = datum.to_map
        return np.column_stack(many_to_map(latitude, longitude, altitude)[:2])


def points(rows: Iterable[tuple[int, Vector]], is_geodetic: bool) -> Points:
    """Leaves out places that are not finite, or not on Earth."""
    stamps, values = array("q"), array("d")
    for stamp_ns, place in rows:
        stamps.append(stamp_ns)
        values.extend(place)
    places = np.array(values).reshape(-1, 3)
    is_sound = (abs(places[:, :2]) <= ((90, 360) if is_geodetic else 1e8)).all(axis=1)
    times = np.array(stamps, np.int64)[is_sound]
    order = times.argsort(kind="stable")
    return Points(times[order], places[is_sound][order], is_geodetic)


class Reference(NamedTuple):
    name: str
    points: Points
    is_own_gps: bool  # the recording's own fixes, so at the antenna and on the GPS clock
    file: Path | None


def load_reference(name: str, recording: Recording, notices: Notices) -> Reference:
    """`name` is a file of positions, one in the recording's folder, or a topic of its bag."""
    path = next(filter(Path.is_file, (Path(name), recording.path / name)), None)
    if path:
        with ExitStack() as resources:
            file = readable(File(path, path.name, str(path)), notices, resources)
            found = _from_file(file, notices)
        own = recording.files[0]
        is_own_gps = "gps" in recording.sources and own.is_file() and path.samefile(own)
    elif isinstance(recording, BagRecording):
        found = _from_bag(recording.bag, name)
        is_own_gps = "/" + name.strip("/") == recording.sources.get("gps")
    else:
        raise RecordingError(
            f"the reference {name} does not exist: give a CSV, TUM, NMEA, GPX or .pos file"
        )
    if not len(found.stamps_ns):
        raise RecordingError(f"the reference {name} holds no positions: give another")
    return Reference(name, found, is_own_gps, path)


def _from_file(file: File, notices: Notices) -> Points:
    if sheet := tum_sheet(file):
        offers = offers_of(sheet, matches(sheet.headings, "", {}))
    else:
        offers = offers_in(file, {}, notices)
    with ExitStack() as resources:
        for offer in sorted(offers, key=lambda offer: offer.match.kind is not GPS):
            if offer.match.kind not in (GPS, PLACE):
                continue
            table = load(offer._replace(match=_without_motion(offer.match)), notices, resources)
            series = table.series
            if offer.match.kind is PLACE:
                return points(((row[0], (*row[1:], np.nan)[:3]) for row in series), False)
            if series.count:
                settle_place(table, notices)
                found = fixes(series.names, series)
                return points(((fix[0], fix[1:4]) for fix in found if fix.status != NO_FIX), True)
    if any(offer.match.kind is GPS for offer in offers):
        return points((), True)
    raise why_unusable(file, (GPS, PLACE), {})


def _without_motion(match: Match) -> Match:
    """Faults in columns that a reference does not need are no reason to refuse it."""
    unneeded = {name for group in GPS.optional[1:] for name in group}
    return match._replace(columns={n: c for n, c in match.columns.items() if n not in unneeded})


def _from_bag(bag: Bag, name: str) -> Points:
    topic = bag.named(name, _TYPES)
    if topic.type in IN_DEGREES:
        read = bag.read([("gps", topic)])
        placed = ((fix.stamp_ns or ns, fix[1:4]) for ns, fix in read if fix.status != NO_FIX)
        return points(placed, is_geodetic=True)

    def rows() -> Iterator[tuple[int, Vector]]:
        for arrival_ns, message in bag.read([(WHOLE, topic)]):
            stamp_ns = messages.stamp_ns(message) or arrival_ns
            if topic.type == POINT:
                yield stamp_ns, messages.vector(message.point)
            else:
                yield (
                    stamp_ns,
                    messages.vector(getattr(message.pose, "pose", message.pose).position),
                )

    return points(rows(), is_geodetic=False)
