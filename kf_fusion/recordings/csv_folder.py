"""gps.csv and imu.csv as one stream of readings."""

import math
import reprlib
from collections.abc import Iterator
from pathlib import Path

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import SECOND, Fix, Imu, Reading, Velocity
from kf_fusion.recordings.recording import Recording, RecordingError, Topics
from kf_fusion.recordings.tables.layout import Schema
from kf_fusion.recordings.tables.table import Table

IMU = Schema(("ax", "ay", "az"), (("gx", "gy", "gz"), ("qx", "qy", "qz", "qw")), 0.9)
GPS = Schema(
    ("lat", "lon"), (("alt",), ("sigma_e", "sigma_n"), ("sigma_u",), ("ve", "vn"), ("vu",))
)


class CsvFolder(Recording):
    """A reading arrives at its stamp, and a fix before an IMU sample of the same stamp."""

    def __init__(
        self,
        path: Path,
        gps: Path,
        imu: Path | None,
        topics: Topics,
        notices: Notices,
        clock_offset_s: float,
    ) -> None:
        super().__init__(path)
        if topics.gps or set(topics) - {None, "none"}:
            raise RecordingError(f"{path} is CSV, which has no topics: leave out the topic's name")
        self.files = [gps, imu] if imu else [gps]
        self._offset_ns = round(clock_offset_s * SECOND)
        with self._resources as resources:
            self._gps = self._table(gps, GPS, notices)
            if not self._gps.count:
                raise RecordingError(f"{gps} has a header but no rows: record some fixes")
            self._imu = self._table(imu, IMU, notices) if imu and topics.imu != "none" else None
            self._resources = resources.pop_all()
        self.sources["gps"], self.count = gps.name, self._gps.count
        if imu and self._imu:
            self.sources["imu"] = imu.name
            self.count += self._imu.count
            self._check_overlap(self._imu, notices)
        if "ve" in self._gps.names and topics.gps_velocity != "none":
            self.sources["gps_velocity"] = gps.name
            self.count += self._gps.count

    def __iter__(self) -> Iterator[tuple[int, Reading]]:
        fixes = self._fixes()
        fix = next(fixes, None)
        if self._imu:
            has_rate, has_orientation = "gx" in self._imu.names, "qx" in self._imu.names
            for row in self._imu:
                stamp_ns = row[0]
                while fix and fix[0] <= stamp_ns:
                    yield fix
                    fix = next(fixes, None)
                # Empty cells are a quaternion that the IMU did not give, not a sample to drop.
                orientation = row[-4:] if has_orientation and not math.isnan(row[-1]) else None
                yield stamp_ns, Imu(stamp_ns, row[1:4], row[4:7] if has_rate else None, orientation)
        if fix:
            yield fix
            yield from fixes

    def _table(self, path: Path, schema: Schema, notices: Notices) -> Table:
        table = Table(path, [schema], notices)
        self._resources.callback(table.close)
        if table.unused:
            names = ", ".join(map(reprlib.repr, table.unused[:12]))
            more = ", ..." if table.unused[12:] else ""
            notices.mention(f"{path.name}_columns", f"{path.name}: not using {names}{more}")
        return table

    def _fixes(self) -> Iterator[tuple[int, Reading]]:
        has_velocity = "gps_velocity" in self.sources
        for stamp_ns, *values in self._gps:
            row = dict(zip(self._gps.names, values, strict=True))
            arrival_ns = stamp_ns + self._offset_ns
            covariance = None
            if "sigma_e" in row:
                # The sign is kept, for the engine to refuse a negative sigma.
                e, n, u = (
                    s * abs(s) for s in (row["sigma_e"], row["sigma_n"], row.get("sigma_u", 0.0))
                )
                covariance = (e, 0.0, 0.0, 0.0, n, 0.0, 0.0, 0.0, u)
            altitude = row.get("alt", math.nan)
            yield arrival_ns, Fix(stamp_ns, row["lat"], row["lon"], altitude, covariance)
            if has_velocity and not math.isnan(row["ve"]):
                yield arrival_ns, Velocity(stamp_ns, (row["ve"], row["vn"], row.get("vu", 0.0)))

    def _check_overlap(self, imu: Table, notices: Notices) -> None:
        gps, offset_ns = self._gps, self._offset_ns
        if imu.count and not (
            imu.first_ns <= gps.last_ns + offset_ns and gps.first_ns + offset_ns <= imu.last_ns
        ):
            notices.warn(
                "csv_clocks",
                f"the times in {self.sources['gps']} and {self.sources['imu']} do not overlap, so "
                "they cannot be fused: if they began together, set clock_offset: "
                f"{(imu.first_ns - gps.first_ns) / SECOND:.3f}",
            )
