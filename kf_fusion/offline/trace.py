"""The track and the fixes of a replay, kept only when it is to be scored."""

from array import array
from collections.abc import Sequence

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.frames import Datum, Frames
from kf_fusion.fusion.health import Health, Notices
from kf_fusion.fusion.readings import SECOND, Fix, Position, Reading, StaticTransform
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources.gps_position import flaw_of
from kf_fusion.models.rotations import Vector, rotate

ROW_STEP_NS = SECOND * 39 // 1000  # rows closer together than this add nothing


class Series:
    """Rows of numbers under named columns, at eight bytes a number. The first column is `t`."""

    def __init__(self, names: str) -> None:
        self._names = names.split()
        self._values = array("d")

    def __len__(self) -> int:
        return len(self._values) // len(self._names)

    def add(self, *values: float) -> None:
        self._values.extend(values)

    def clear(self) -> None:
        self._values = array("d")

    def shift(self, seconds: float) -> None:
        np.frombuffer(self._values)[:: len(self._names)] += seconds

    def columns(self) -> dict[str, Array]:
        """In order of time."""
        rows = np.frombuffer(self._values).reshape(-1, len(self._names))
        if (np.diff(rows[:, 0]) < 0).any():
            rows = rows[rows[:, 0].argsort(kind="stable")]
        return dict(zip(self._names, rows.T, strict=True))


class Trace:
    """Times are seconds from `start_ns`. If the datum moves, the track before that is forgotten."""

    def __init__(self, settings: Settings) -> None:
        self.start_ns = 0
        self.datum: Datum | None = None
        self.rows = Series("t x y vx vy xx xy yy antenna_x antenna_y")
        self.figures = Series("t clock_offset")
        self.fixes = Series("t a b c cut")  # as received; `cut` numbers the outage, from 1
        self.fixes_are_geodetic = False
        self._frames = Frames(settings, Notices(None))
        self._antenna: Vector | None = None
        self._last_row_ns = 0
        self._outages, self._is_cut = 0, False

    def seconds(self, stamp_ns: int) -> float:
        return (stamp_ns - self.start_ns) / SECOND

    def allow_for_lag(self, lag_ns: int) -> None:
        """Line stamps up with arrivals, where they were on another clock, as a simulator's is."""
        if abs(lag_ns) > 2 * SECOND:
            self.start_ns -= lag_ns
            for series in (self.rows, self.fixes):
                series.shift(lag_ns / SECOND)

    def add_reading(self, arrival_ns: int, reading: Reading, is_cut: bool) -> None:
        if isinstance(reading, StaticTransform):
            self._frames.add(reading)
            self._antenna = None
        elif isinstance(reading, Fix | Position):
            self._add_fix(reading, arrival_ns, is_cut)

    def add_rows(self, estimates: Sequence[Estimate]) -> None:
        self._antenna = self._antenna or self._frames.mounting().antenna_position
        for estimate in estimates:
            if estimate.datum is not self.datum and estimate.datum != self.datum:
                self.datum = estimate.datum
                self.rows.clear()
            elif len(self.rows) and 0 <= estimate.stamp_ns - self._last_row_ns < ROW_STEP_NS:
                continue
            self._last_row_ns, P = estimate.stamp_ns, estimate.covariance
            self.rows.add(
                self.seconds(estimate.stamp_ns),
                *estimate.position[:2],
                *estimate.velocity[:2],
                *(P.item(0, 0), P.item(0, 1), P.item(1, 1)),
                *rotate(estimate.orientation, self._antenna)[:2],
            )

    def add_health(self, arrival_ns: int, health: Health) -> None:
        self.figures.add(self.seconds(arrival_ns), health.clock_offset_s)

    def _add_fix(self, fix: Fix | Position, arrival_ns: int, is_cut: bool) -> None:
        if self._frames.sensor_frames.get("gps") != fix.frame_id:
            self._frames.sensor_frames["gps"] = fix.frame_id
            self._antenna = None
        self._outages += is_cut and not self._is_cut
        self._is_cut = is_cut
        if flaw_of(fix) is None:
            self.fixes_are_geodetic = isinstance(fix, Fix)
            place = fix[1:4] if isinstance(fix, Fix) else fix.position
            self.fixes.add(self.seconds(fix.stamp_ns or arrival_ns), *place, self._outages * is_cut)
