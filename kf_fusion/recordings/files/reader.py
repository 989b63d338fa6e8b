"""Tables and logs as one stream of readings."""

import heapq
import math
from collections.abc import Iterator, Sequence
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import SECOND, Heading
from kf_fusion.fusion.settings import Settings
from kf_fusion.recordings.files.account import tell
from kf_fusion.recordings.files.choices import Choices
from kf_fusion.recordings.files.clocks import align, overlap
from kf_fusion.recordings.files.joining import joined
from kf_fusion.recordings.files.listing import files_beside, files_of
from kf_fusion.recordings.files.named import named_tables
from kf_fusion.recordings.files.picking import Picker, is_whole
from kf_fusion.recordings.files.plausibility import is_usable
from kf_fusion.recordings.files.survey import Survey, offers_beside
from kf_fusion.recordings.layouts.kinds import (
    ANTENNAS,
    FEEDS,
    GPS,
    GRAVITY,
    GYRO,
    IMU,
    LINEAR,
    VELOCITY,
    Feed,
)
from kf_fusion.recordings.recording import WITH_MOTION, Arrival, Recording, Topics, without_motion
from kf_fusion.recordings.tables.loading import Table
from kf_fusion.recordings.tables.series import Series


class _Stream(NamedTuple):
    feed: Feed
    series: Series
    settings: Settings  # as its input sees them
    input_name: str | None

    @property
    def offset_ns(self) -> int:
        return round(self.settings.clock_offset * SECOND) * self.feed.is_on_gps_clock

    def arrivals(self) -> Iterator[Arrival]:
        readings = self.feed.readings(self.series.names, self.series)
        if self.feed.kind is ANTENNAS and self.settings.heading_convention == "compass":
            readings = map(_from_north, readings)
        offset_ns, name = self.offset_ns, self.input_name
        return ((reading.stamp_ns + offset_ns, reading, name) for reading in readings)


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
        settings: Settings,
        notices: Notices,
    ) -> None:
        super().__init__(path)
        choices = Choices(columns)
        stems = [
            *filter(None, (feed.usual_name for feed in FEEDS)),
            *map(str.lower, settings.inputs),
        ]
        files = files_of(place, path, stems)
        with self.resources as resources:
            survey = Survey(path, files, choices, notices, resources)
            named = named_tables(survey, settings, notices, resources)
            has_receivers = any(feed.kind is GPS for feed, _ in named.values())
            picker = Picker(survey, topics, settings.gps and not has_receivers, notices, resources)
            picked = _pick(picker, topics, notices)
            inputs = {feed.kind.input: (feed, parts) for feed, parts in picked.items()}
            inputs |= {name: (feed, [table]) for name, (feed, table) in named.items()}
            if not any(feed.kind.input in WITH_MOTION for feed, _ in inputs.values()):
                raise without_motion(path)
            tables = [table for _, parts in inputs.values() for table in parts]
            choices.check([table.offer.sheet for table in tables], str(path))
            beside = offers_beside(
                files_beside(place, [*files, *(t.offer.sheet.file for t in tables)])
            )
            tell(
                picker, picked, {name: table for name, (_, table) in named.items()}, beside, notices
            )
            if FEEDS[0] in picked:
                of_gps = [
                    t for feed, parts in picked.items() if feed.is_on_gps_clock for t in parts
                ]
                others = [t for t in tables if t.series.count and t not in of_gps]
                align(of_gps, others, round(settings.clock_offset * SECOND), notices)
            self._streams = {
                name: _Stream(
                    feed,
                    joined(parts, notices, resources),
                    settings.of_input(name),
                    name if name in named else None,
                )
                for name, (feed, parts) in inputs.items()
            }
            self.resources = resources.pop_all()
        self.files = list(dict.fromkeys(table.offer.sheet.file.original for table in tables))
        for name in filter(inputs.get, (*topics._fields, *named)):
            feed, parts = inputs[name]
            self.sources[name] = ", ".join(dict.fromkeys(table.offer.name for table in parts))
            self.kinds[name] = feed.kind.input
        self.count = sum(stream.series.count for stream in self._streams.values())
        if GPS.input in self._streams:
            self._check_overlap(notices)

    def arrivals(self) -> Iterator[Arrival]:
        streams = sorted(self._streams.values(), key=lambda stream: FEEDS.index(stream.feed))
        return heapq.merge(*(stream.arrivals() for stream in streams), key=itemgetter(0))

    def _check_overlap(self, notices: Notices) -> None:
        gps = self._streams[GPS.input]
        for name, (feed, series, _, _) in self._streams.items():
            if (
                feed.is_on_gps_clock
                or not series.count
                or overlap(gps.series, series, gps.offset_ns)
            ):
                continue
            notices.warn(
                "csv_clocks",
                f"the times in {self.sources['gps']} and {self.sources[name]} do not overlap, so "
                "they cannot be fused: if they began together, set "
                f"clock_offset: {(series.first_ns - gps.series.first_ns) / SECOND:.3f}",
            )


def _pick(picker: Picker, topics: Topics, notices: Notices) -> dict[Feed, list[Table]]:
    """The table of each input that has one. An IMU may be in several."""
    gps = picker.gps()
    picked: dict[Feed, list[Table]] = {}
    imu: list[Table] = []
    for feed in FEEDS:
        if any(other.kind.input == feed.kind.input for other in picked):
            continue
        is_with_fixes = feed.kind is VELOCITY and not topics.gps_velocity
        if feed.kind is GPS or (is_with_fixes and gps and gps.columns.keys() & {"ve", "speed"}):
            parts = [gps] if gps else []
        elif feed.kind is IMU:
            parts = imu = _imu_parts(picker, gps)
        elif feed.kind.is_incidental:
            has_gyro = any("gx" in part.columns for part in imu)  # or the model has no use for it
            is_wanted = has_gyro or feed.kind.input in picker.asked
            table = picker.best(feed.kind, next(iter(imu), gps)) if is_wanted else None
            parts = [table] if table else []
        else:
            parts = list(filter(None, [picker.best(feed.kind, gps)]))
        if parts and (parts[0].offer.match.kind is not feed.kind or is_usable(parts[0], notices)):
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
