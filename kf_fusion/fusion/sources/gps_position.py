"""The antenna's position, from fixes in degrees or in metres."""

import math
from dataclasses import dataclass

from kf_fusion.fusion.estimate import FixOutcome
from kf_fusion.fusion.frames import Datum
from kf_fusion.fusion.health import Level, Notice, Notices
from kf_fusion.fusion.health.record import Record
from kf_fusion.fusion.readings import MAX_POSITION_M, Fix, Position
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources.checks.covariance import enu_matrix, float32_steps, usable_variances
from kf_fusion.fusion.sources.checks.repeats import Repeats
from kf_fusion.fusion.sources.checks.scatter import Scatter
from kf_fusion.fusion.sources.source import (
    FilterView,
    Outcome,
    PositionMeasurement,
    Source,
    size_flaw,
)
from kf_fusion.models.measurements import PositionFix
from kf_fusion.models.rotations import Vector

MAX_ALTITUDE_M = 1e5

_NO_FIX, _STATUS_UNKNOWN = -1, -2
_FAR_M = 5000.0  # from the last fix: no outlier, but somewhere else
_FAR_FIXES_TO_BELIEVE = 3
_WILD_ALTITUDE_M = 100.0
_UNKNOWN_HEIGHT_SIGMAS = (10.0, 100.0)  # white and wandering, about the last height known
_SCATTER_TO_WARN = 2.0**2
_NOISELESS_M = 0.002
_NIS_MEMORY = 30  # fixes
_HIGH_NIS = 4.0
_SILENT_AFTER_S, _LOST_AFTER_S = 3.0, 30.0


def flaw_of(reading: Fix | Position) -> str | None:
    if isinstance(reading, Position):
        return size_flaw(math.hypot(*reading.position[:2]), MAX_POSITION_M)
    if reading.status == _NO_FIX:
        return "no fix"
    is_on_earth = abs(reading.latitude) <= 90 and abs(reading.longitude) <= 360
    return size_flaw(
        math.hypot(reading.latitude, reading.longitude), math.inf if is_on_earth else 0
    )


@dataclass
class AntennaPosition(PositionMeasurement):
    sigma: Vector  # as claimed
    altitude: float | None


class GpsPosition(Source):
    """Holds the datum, and what has been learnt of the receiver's noise."""

    name, readings = "gps", (Fix, Position)
    on_gps_clock = is_mounted = True

    def __init__(self, settings: Settings, notices: Notices, record: Record) -> None:
        super().__init__(settings, notices, record)
        self.datum: Datum | None = None
        self.datum_is_chosen = False
        self.scatter = Scatter()
        self.height = 0.0  # of the last fix that was believed, in the map frame
        self.nis: float | None = None
        self.last_used_ns: int | None = None
        self._altitude: float | None = None
        self._last: Vector | None = None
        self._far_fixes = 0
        self._repeats = Repeats()

    def check(self, reading: Fix | Position) -> Fix | Position | str:
        return flaw_of(reading) or reading

    def measure(
        self, reading: Fix | Position, stamp_ns: int, view: FilterView
    ) -> AntennaPosition | str:
        if self._is_no_news(reading, stamp_ns, view):
            return "repeated"
        (x, y, z), rise = self._in_map(reading)
        is_far = self._last is not None and math.dist((x, y, z), self._last) > _FAR_M
        self._far_fixes = self._far_fixes + 1 if is_far else 0
        is_relocation = self._far_fixes >= _FAR_FIXES_TO_BELIEVE
        if is_relocation:
            self._altitude, self._far_fixes, self.scatter = None, 0, Scatter()
            self.datum = self.datum if self.datum_is_chosen else None
            (x, y, z), rise = self._in_map(reading)
        elif is_far:
            return "outlier"
        self._last = (x, y, z)
        z = self.height if rise is None else z + rise

        xx, xy, yy, zz = self._claimed(reading)
        sigma = (math.sqrt(xx), math.sqrt(yy), math.sqrt(zz))
        east, north = self._rounding(reading)
        self.scatter.add(stamp_ns, x, y, (xx + yy + east + north) / 2)
        white, wander = self._shares(sigma[0])
        floor = self.settings.gps_min_sigma**2
        drift = math.sqrt(wander)
        white_z, wander_z = max(zz * white, floor), sigma[2] * drift
        if rise is None:
            white_z, wander_z = _UNKNOWN_HEIGHT_SIGMAS[0] ** 2, _UNKNOWN_HEIGHT_SIGMAS[1]
        blur = self.scatter.velocity * self.scatter.jitter_s
        R = enu_matrix(
            max(xx * white, floor) + east + blur.real**2,
            xy * white + blur.real * blur.imag,
            max(yy * white, floor) + north + blur.imag**2,
            white_z,
        )
        fix = PositionFix((x, y, z), R, (sigma[0] * drift, sigma[1] * drift, wander_z))
        altitude = reading.altitude if isinstance(reading, Fix) and rise is not None else None
        return AntennaPosition(stamp_ns, fix, (xx + yy) / 2, is_relocation, sigma, altitude)

    def account(self, outcome: Outcome) -> None:
        super().account(outcome)
        _, position, judgement, alone, offset_ns = outcome
        assert isinstance(position, AntennaPosition) and judgement and alone
        if alone.height_used:
            self.height = position.fix.z[2]
            if position.altitude is not None:
                self._altitude, self._last = position.altitude, position.fix.z
        if judgement.used:
            self.last_used_ns = position.stamp_ns + offset_ns
        if judgement.innovation:
            horizontal = judgement.innovation.leading(2)
            nis = min(horizontal.nis / len(horizontal.y), self.settings.gate**2)
            self.nis = nis if self.nis is None else self.nis + (nis - self.nis) / _NIS_MEMORY

    def stop_text(self) -> str:
        return ""  # the gate decides when to follow the fixes

    def silence(self, since_fix_s: float | None) -> list[Notice]:
        if not (self.settings.gps or self.record.received):
            return []
        if since_fix_s is None:
            heard = self.record.received
            cure = "give the antenna a view of the sky" if heard else "check that GPS is publishing"
            return [Notice(Level.WARN, "waiting_for_fix", f"waiting for a fix: {cure}")]
        level = Level.ERROR if since_fix_s > _LOST_AFTER_S else Level.WARN
        text = (
            f"no usable fix for {since_fix_s:.0f} s, so the position is drifting: "
            "check the receiver and its view of the sky"
        )
        return [Notice(level, "gps_silent", text)] if since_fix_s > _SILENT_AFTER_S else []

    def problems(self) -> list[Notice]:
        if self.nis is None or self.nis <= _HIGH_NIS:
            return super().problems()
        text = (
            f"fixes land {math.sqrt(self.nis):.1f} times further from the prediction than "
            "expected, so the covariance is too small: run kf_fusion tune on a recording"
        )
        return [Notice(Level.WARN, "high_nis", text), *super().problems()]

    def _is_no_news(self, reading: Fix | Position, stamp_ns: int, view: FilterView) -> bool:
        repeats = self._repeats
        value = reading[1:3] if isinstance(reading, Fix) else tuple(reading.position[:2])
        # With no other sensor, only a noisy receiver is known not to repeat itself.
        can_freeze = view.feels_motion or (self.scatter.sigma_m or 0.0) > _NOISELESS_M
        is_stale = repeats.is_stale(stamp_ns, value, *view.speed(), can_freeze)
        if repeats.is_frozen:
            self.notices.warn(
                "gps_frozen",
                "the same fix keeps coming while the vehicle moves, so it is not believed: "
                "check the receiver, and that its driver does not publish an old fix again",
            )
        else:
            self.notices.clear("gps_frozen")
        if repeats.is_republished:
            self.notices.mention(
                "gps_repeated", "fixes are repeated under new stamps: each counts once"
            )
        return is_stale

    def _rounding(self, reading: Fix | Position) -> tuple[float, float]:
        """Variances east and north. They are doubled, since this error lasts from fix to fix."""
        steps = isinstance(reading, Fix) and float32_steps(reading.latitude, reading.longitude)
        if not steps:
            return 0.0, 0.0
        if max(steps) > 4 * self.settings.gps_min_sigma:
            self.notices.mention(
                "gps_float32",
                f"latitude and longitude have been through float32, which rounds them to "
                f"{max(steps):.2g} m: keep them in float64 from the receiver on",
                Level.WARN,
            )
        return steps[0] ** 2 / 6, steps[1] ** 2 / 6

    def _in_map(self, reading: Fix | Position) -> tuple[Vector, float | None]:
        """The position at a believable height, and how far above that the fix claims to be.

        Away from the datum, up is not z, so a wild altitude would leak into east and north.
        """
        if isinstance(reading, Position):
            x, y, z = reading.position
            return (x, y, 0.0), z if abs(z) <= MAX_ALTITUDE_M else None
        if reading.status == _STATUS_UNKNOWN:
            self.notices.warn(
                "gps_status",
                "fixes have status -2 (unknown) and are taken as valid: set status.status to 0",
            )
        _, latitude, longitude, altitude, *_ = reading
        has_height = abs(altitude) <= MAX_ALTITUDE_M
        if self.datum is None:
            self._adopt_datum(Datum(latitude, longitude, altitude if has_height else 0.0))
        assert self.datum is not None
        usual = self._altitude
        if usual is None:
            usual = altitude if has_height else self.datum.altitude
        if abs(altitude - usual) < _WILD_ALTITUDE_M:
            usual = altitude
        rise = altitude - usual if has_height else None
        return self.datum.to_map(latitude, longitude, usual), rise

    def _adopt_datum(self, datum: Datum) -> None:
        self.datum = datum
        self.notices.announce(
            "datum",
            f"the map's origin is this fix; to keep it, set datum: "
            f"[{datum.latitude:.9f}, {datum.longitude:.9f}, {datum.altitude:.3f}]",
        )

    def _claimed(self, reading: Fix | Position) -> tuple[float, float, float, float]:
        settings = self.settings
        claimed = usable_variances(reading.covariance)
        if claimed is None:
            if isinstance(reading, Fix):
                self.notices.mention(
                    "gps_covariance",
                    f"fixes have no usable covariance, so gps_sigma ({settings.gps_sigma:g} m) and "
                    "gps_vertical_sigma stand in: set them to the receiver's accuracy",
                    Level.WARN,
                )
            flat = settings.gps_sigma**2
            return flat, 0.0, flat, settings.gps_vertical_sigma**2
        xx, xy, yy, zz = claimed
        scale = settings.gps_sigma_scale**2
        return xx * scale, xy * scale, yy * scale, zz * scale or settings.gps_vertical_sigma**2

    def _shares(self, claimed_m: float) -> tuple[float, float]:
        """The white and the wandering variance, each as a share of the claimed one."""
        scatter, share = self.scatter, self.settings.gps_wander
        seen = scatter.sigma_m or 0.0
        if scatter.white > _SCATTER_TO_WARN and seen > 2 * self.settings.gps_min_sigma:
            self.notices.warn(
                "gps_scatter",
                f"fixes scatter by {seen:.2g} m but their sigma is {claimed_m:.2g} m; the "
                "scatter is used. Check the antenna's view of the sky, or set gps_sigma_scale "
                "(gps_sigma, if fixes have no covariance)",
            )
        else:
            self.notices.clear("gps_scatter")
        if share < 0:
            return scatter.white, scatter.wander
        return scatter.white if scatter.white > _SCATTER_TO_WARN else 1 - share, share


def fix_outcome(outcome: Outcome, clock_step_ns: int) -> FixOutcome | None:
    """The public account of a fix that was set against a prediction."""
    _, position, judgement, _, offset_ns = outcome
    if not (isinstance(position, AntennaPosition) and judgement and judgement.innovation):
        return None
    y, S, horizontal = (
        judgement.innovation.y,
        judgement.innovation.S,
        judgement.innovation.leading(2),
    )
    miss = tuple(y.tolist()), tuple((S.diagonal() ** 0.5).tolist())
    fit = horizontal.nis / len(horizontal.y), horizontal.log_likelihood
    stamp_ns = position.stamp_ns + offset_ns + clock_step_ns
    return FixOutcome(stamp_ns, position.fix.z, position.sigma, judgement.used, *miss, *fit)
