"""Horizontal error against a reference. Nothing is aligned, in space or in time."""

from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.readings import SECOND
from kf_fusion.offline.trace import Trace
from kf_fusion.recordings import RecordingError
from kf_fusion.recordings.reference import Points, Reference

_CHI2_95 = 5.991  # for two degrees of freedom
_FRESH_S = 0.11  # a row, carried on by its velocity, stands for this long


class Spread(NamedTuple):
    """Of horizontal errors, in metres."""

    rms: float
    p95: float
    worst: float

    @classmethod
    def of(cls, errors: Array) -> "Spread":
        sizes = np.hypot(*errors.T)
        return cls(float(np.mean(sizes**2) ** 0.5), float(np.percentile(sizes, 95)), sizes.max())


class Errors(NamedTuple):
    """Estimate less reference, east and north, with the uncertainty that was claimed."""

    t: Array
    error: Array
    sigma: Array
    chi2: Array

    @property
    def inside_95(self) -> float:
        return float(np.mean(self.chi2 < _CHI2_95))


class Score(NamedTuple):
    reference: str
    start_ns: int  # the stamp that times are counted from
    times: Array  # of the reference
    track: Array  # of the reference, east and north
    errors: Errors
    fused: Spread
    raw_gps: Spread | None  # None if the fixes are themselves the reference


class OutageCost(NamedTuple):
    start_s: float
    end_s: float
    fused: Spread
    worst_sigma_m: float
    last_fix_held: Spread | None


class Scorer:
    """The recording's own fixes, as a reference, are moved by the clock offset that was found
    and compared with where the estimate puts the antenna."""

    def __init__(self, trace: Trace, set_offset_s: float, found_offset_s: float) -> None:
        self._trace, self._found_offset_s = trace, found_offset_s
        self._figures = trace.figures.columns()
        self._rows, fixes = trace.rows.columns(), trace.fixes.columns()
        # Raw GPS keeps its own stamps, unless they are on another clock altogether.
        is_other_clock = abs(found_offset_s - set_offset_s) > 1
        self._raw_offset_s = found_offset_s if is_other_clock else set_offset_s
        self._fix_times, self._cut = fixes["t"], fixes["cut"]
        places = np.column_stack([fixes[name] for name in "abc"])
        self._fixes = Points(np.empty(0, np.int64), places, trace.fixes_are_geodetic).in_map(
            trace.datum
        )

    def score(self, reference: Reference) -> Score:
        t, track = self._placed(reference)
        step_s = float(np.median(np.diff(t))) if len(t) > 1 else 0.0
        errors = self._errors(t, track, reference.is_own_gps, max(_FRESH_S, min(step_s, 1.0)))
        if not len(errors.t):
            apart_s = t[0] - self._rows["t"][0]
            raise RecordingError(
                f"the reference {reference.name} shares no time with the track (it starts "
                f"{abs(apart_s):.1f} s {'later' if apart_s > 0 else 'earlier'}): "
                "stamp it on the IMU's clock"
            )
        raw = None if reference.is_own_gps else self._raw_gps(t, track, step_s)
        return self._score(reference.name, t, track, errors, raw)

    def score_cut_fixes(self) -> Score | None:
        is_cut = self._cut > 0
        t, track = self._on_imu_clock(self._fix_times[is_cut]), self._fixes[is_cut]
        errors = self._errors(t, track, at_antenna=True)
        if not len(errors.t):
            return None
        return self._score("the fixes that were cut out", t, track, errors, None)

    def outage_costs(self, reference: Reference | None) -> list[OutageCost]:
        fix_times = self._on_imu_clock(self._fix_times)
        t, track = self._placed(reference) if reference else (fix_times, self._fixes)
        numbers, firsts, counts = np.unique(self._cut, return_index=True, return_counts=True)
        costs = []
        for first, count in zip(firsts[numbers > 0], counts[numbers > 0], strict=True):
            start_s, end_s = fix_times[first], fix_times[first + count - 1]
            inside = slice(t.searchsorted(start_s), t.searchsorted(end_s, "right"))
            errors = self._errors(t[inside], track[inside], not reference or reference.is_own_gps)
            if len(errors.t):
                held = Spread.of(self._fixes[first - 1] - track[inside]) if first else None
                sigma_m = np.hypot(*errors.sigma.T).max()
                costs.append(OutageCost(start_s, end_s, Spread.of(errors.error), sigma_m, held))
        return costs

    def _score(
        self, name: str, t: Array, track: Array, errors: Errors, raw: Spread | None
    ) -> Score:
        return Score(name, self._trace.start_ns, t, track, errors, Spread.of(errors.error), raw)

    def _placed(self, reference: Reference) -> tuple[Array, Array]:
        t = (reference.points.stamps_ns - self._trace.start_ns) / SECOND
        track = reference.points.in_map(self._trace.datum)
        return self._on_imu_clock(t) if reference.is_own_gps else t, track

    def _on_imu_clock(self, t: Array) -> Array:
        """By the offset as it was known at the time, since clocks drift."""
        final_s, offsets = self._found_offset_s, self._figures["clock_offset"]
        offsets = np.where(abs(offsets - final_s) < 1, offsets, final_s)
        moved: Array = t + np.interp(t + final_s, self._figures["t"], offsets)
        return moved

    def _errors(self, t: Array, track: Array, at_antenna: bool, oldest_s: float = np.inf) -> Errors:
        """From the newest row at each time, as someone using the output would have it."""
        newest = self._rows["t"].searchsorted(t + 1e-6) - 1
        age = t - self._rows["t"][newest]
        has_row = (newest >= 0) & (age <= oldest_s) & (t <= self._rows["t"][-1] + _FRESH_S)
        row = {name: column[newest[has_row]] for name, column in self._rows.items()}
        dx, dy = (
            row[axis] + row[f"v{axis}"] * age[has_row] + row[f"antenna_{axis}"] * at_antenna - true
            for axis, true in zip("xy", track[has_row].T, strict=True)
        )
        xx, xy, yy = row["xx"], row["xy"], row["yy"]
        # nav_1d claims no doubt at all across its line.
        determinant = np.maximum(xx * yy - xy**2, 1e-24)
        chi2 = (yy * dx**2 - 2 * xy * dx * dy + xx * dy**2) / determinant
        sigma = np.sqrt(abs(np.column_stack((xx, yy))))
        return Errors(t[has_row], np.column_stack((dx, dy)), sigma, chi2)

    def _raw_gps(self, t: Array, track: Array, step_s: float) -> Spread | None:
        """At each fix that lies between two close points of the reference."""
        times, fixes = self._fix_times[self._cut == 0], self._fixes[self._cut == 0]
        times = times + self._raw_offset_s
        before, after = t.searchsorted(times + 1e-6) - 1, t.searchsorted(times - 1e-6)
        gap = t[after.clip(max=len(t) - 1)] - t[before]
        is_covered = (before >= 0) & (after < len(t)) & (gap <= min(2.5 * step_s, 1.01))
        if not is_covered.any():
            return None
        true = np.column_stack([np.interp(times[is_covered], t, axis) for axis in track.T])
        return Spread.of(fixes[is_covered] - true)
