"""Tables and logs as one stream of readings."""

import heapq
import math
from collections.abc import Iterator, Sequence
from operator import itemgetter
from pathlib import Path

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import SECOND, Heading, Reading
from kf_fusion.recordings.files.account import tell
from kf_fusion.recordings.files.choices import Choices
from kf_fusion.recordings.files.clocks import align, overlap
from kf_fusion.recordings.files.joining import joined
from kf_fusion.recordings.files.listing import files_beside, files_of
from kf_fusion.recordings.files.picking import Picker, is_whole
from kf_fusion.recordings.files.plausibility import (
    doubt_time,
    is_in_radians,
    settle_place,
    settle_speed,
)
from kf_fusion.recordings.files.survey import Survey, offers_beside
from kf_fusion.recordings.layouts.kinds import (
    ANTENNAS,
    FEEDS,
    GPS,
    GRAVITY,
    GYRO,
    HEADING,
    IMU,
    LINEAR,
    VELOCITY,
    Feed,
)
from kf_fusion.recordings.recording import WITH_MOTION, Recording, Topics, without_motion
from kf_fusion.recordings.tables.loading import Table
from kf_fusion.recordings.tables.series import Series


class FileRecording(Recording):
    """A reading arrives at its stamp, and a fix before an IMU sample of the same stamp.

    `place` is where the files are, which is not `path` if that is a zip.
    """

    def __init__(
        self,
        place: Path,
        path: Path,
        topics: Topics,
        columns: Sequence[str],
        clock_offset_s: float,
        needs_gps: bool,
        heading_convention: str,
        notices: Notices,
    ) -> None:
        super().__init__(path)
        self._offset_ns = round(clock_offset_s * SECOND)
        self._series: dict[Feed, Series] = {}
        self._counts_from_north = heading_convention == "compass"
        choices = Choices(columns)
        files = files_of(place, path, [feed.usual_name for feed in FEEDS if feed.usual_name])
        with self.resources as resources:
            survey = Survey(path, files, choices, notices, resources)
            picker = Picker(survey, topics, needs_gps, notices, resources)
            picked = _pick(picker, topics, notices)
            if not {feed.kind.input for feed in picked} & WITH_MOTION:
                raise without_motion(path)
            tables = [table for parts in picked.values() for table in parts]
            choices.check([table.offer.sheet for table in tables], str(path))
            tell(picker, picked, offers_beside(files_beside(place, files)), notices)
            of_gps = [t for feed, parts in picked.items() if feed.is_on_gps_clock for t in parts]
            others = [
                t for feed, parts in picked.items() if not feed.is_on_gps_clock for t in parts
            ]
            if FEEDS[0] in picked:
                align(of_gps, [t for t in others if t.series.count], self._offset_ns, notices)
            for feed, parts in picked.items():
                self._series[feed] = joined(parts, notices, resources)
                self.sources[feed.kind.input] = ", ".join(
                    dict.fromkeys(t.offer.name for t in parts)
                )
            self.resources = resources.pop_all()
        self.files = list(dict.fromkeys(table.offer.sheet.file.original for table in tables))
        self.sources = {name: self.sources[name] for name in topics._fields if name in self.sources}
        self.count = sum(series.count for series in self._series.values())
        if FEEDS[0] in self._series:
            self._check_overlap(notices)

    def __iter__(self) -> Iterator[tuple[int, Reading]]:
        return heapq.merge(*map(self._stream, self._series), key=itemgetter(0))

    def _stream(self, feed: Feed) -> Iterator[tuple[int, Reading]]:
        series, offset_ns = self._series[feed], self._offset_ns * feed.is_on_gps_clock
        readings = feed.readings(series.names, series)
        if feed.kind is ANTENNAS and self._counts_from_north:
            readings = map(_from_north, readings)
        return ((reading.stamp_ns + offset_ns, reading) for reading in readings)

    def _check_overlap(self, notices: Notices) -> None:
        gps, offset_ns = self._series[FEEDS[0]], self._offset_ns
        for feed, series in self._series.items():
            if series.count and not feed.is_on_gps_clock and not overlap(gps, series, offset_ns):
                notices.warn(
                    "csv_clocks",
                    f"the times in {self.sources['gps']} and {self.sources[feed.kind.input]} do "
                    "not overlap, so they cannot be fused: if they began together, set "
                    f"clock_offset: {(series.first_ns - gps.first_ns) / SECOND:.3f}",
                )


def _pick(picker: Picker, topics: Topics, notices: Notices) -> dict[Feed, list[Table]]:
    """The table of each input that has one. An IMU may be in several."""
    if gps := picker.gps():
        doubt_time(gps, notices)
        settle_place(gps, notices)
        settle_speed(gps, notices)
    picked: dict[Feed, list[Table]] = {}
    for feed in FEEDS:
        if any(other.kind.input == feed.kind.input for other in picked):
            continue
        is_with_fixes = feed.kind is VELOCITY and not topics.gps_velocity
        if feed.kind is GPS or (is_with_fixes and gps and gps.columns.keys() & {"ve", "speed"}):
            parts = [gps] if gps else []
        elif feed.kind is IMU:
            parts = _imu_parts(picker, gps)
        else:
            parts = list(filter(None, [picker.best(feed.kind, gps)]))
        if parts and (feed.kind is not HEADING or is_in_radians(parts[0], notices)):
            picked[feed] = parts
        elif feed.kind.is_by_name:
            picker.mention_misnamed(feed.kind)
    return picked


def _imu_parts(picker: Picker, gps: Table | None) -> list[Table]:
    imu = picker.best(IMU, gps)
    parts = [imu] if imu else []
    if not (imu and is_whole(imu)) and (linear := picker.best(LINEAR, gps) or imu):
        gravity = picker.best(GRAVITY, linear) if linear.series.count else None
        parts = list(filter(None, [linear, gravity]))
    if parts and parts[0].series.count and "gx" not in parts[0].columns:
        parts += filter(None, [picker.best(GYRO, parts[0])])
    return parts


def _from_north(heading: Heading) -> Heading:
    return heading._replace(yaw=math.pi / 2 - heading.yaw)
