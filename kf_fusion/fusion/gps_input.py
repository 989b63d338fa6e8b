"""From what a GPS driver sends to measurements in the map frame."""

import math
from collections.abc import Sequence

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.frames import Datum
from kf_fusion.fusion.health import Level, Notices
from kf_fusion.fusion.readings import Fix, Position, Velocity, WheelSpeed
from kf_fusion.fusion.scatter import Scatter
from kf_fusion.fusion.settings import Settings
from kf_fusion.models.measurements import PositionFix, VelocityFix
from kf_fusion.models.rotations import Vector

MAX_ALTITUDE_M = 1e5
MAX_POSITION_M = 1e8
MAX_SPEED = 2000.0
MAX_SIGMA_M = 1e4

_NO_FIX, _STATUS_UNKNOWN = -1, -2
_FAR_M = 5000.0  # from the last fix: no outlier, but somewhere else
_FAR_FIXES_TO_BELIEVE = 3
_WILD_ALTITUDE_M = 100.0
_UNKNOWN_HEIGHT_SIGMAS = (10.0, 100.0)  # white and wandering, about the last height known
_SCATTER_TO_WARN = 2.0**2
_MAX_CORRELATION = 0.99
_LEAST_SPEED_SIGMA = 0.03


def flaw_of(reading: Fix | Position | Velocity | WheelSpeed) -> str | None:
    """Why a reading cannot be used at all, if so."""
    if isinstance(reading, Fix):
        if reading.status == _NO_FIX:
            return "no fix"
        is_on_earth = abs(reading.latitude) <= 90 and abs(reading.longitude) <= 360
        size = math.hypot(reading.latitude, reading.longitude)
        limit = math.inf if is_on_earth else 0.0
    elif isinstance(reading, Position):
        size, limit = math.hypot(*reading.position[:2]), MAX_POSITION_M
    elif isinstance(reading, Velocity):
        size, limit = math.hypot(*reading.velocity[:2]), MAX_SPEED
    else:
        size, limit = math.hypot(reading.speed, reading.sideways), MAX_SPEED
    if not math.isfinite(size):
        return "not finite"
    return "out of range" if size > limit else None


class GpsInput:
    """Holds the datum, and what has been learnt of the receiver's noise."""

    def __init__(self, settings: Settings, notices: Notices, datum: Datum | None) -> None:
        self.settings = settings
        self.datum = datum
        self.scatter = Scatter()
        self.height = 0.0  # of the last fix that was believed, in the map frame
        self.sigma: Vector = (0.0, 0.0, 0.0)  # that the last fix claimed
        self.relocated = False  # whether the last fix began a track somewhere else
        self.datum_is_chosen = False
        self._notices = notices
        self._altitude: float | None = None
        self._last: Vector | None = None
        self._far_fixes = 0

    def position(self, reading: Fix | Position, stamp_ns: int) -> PositionFix | None:
        """None for a fix that is a long way from the last, unless it is there to stay."""
        (x, y, z), rise = self._in_map(reading)
        is_far = self._last is not None and math.dist((x, y, z), self._last) > _FAR_M
        self._far_fixes = self._far_fixes + 1 if is_far else 0
        self.relocated = self._far_fixes >= _FAR_FIXES_TO_BELIEVE
        if self.relocated:
            self._altitude, self._far_fixes, self.scatter = None, 0, Scatter()
            self.datum = self.datum if self.datum_is_chosen else None
            (x, y, z), rise = self._in_map(reading)
        elif is_far:
            return None
        self._last = (x, y, z)
        z = self.height if rise is None else z + rise

        xx, xy, yy, zz = self._claimed(reading)
        self.sigma = (math.sqrt(xx), math.sqrt(yy), math.sqrt(zz))
        self.scatter.add(stamp_ns, x, y, (xx + yy) / 2)
        white, wander = self._shares()
        floor = self.settings.gps_min_sigma**2
        drift = math.sqrt(wander)
        white_z, wander_z = max(zz * white, floor), self.sigma[2] * drift
        if rise is None:
            white_z, wander_z = _UNKNOWN_HEIGHT_SIGMAS[0] ** 2, _UNKNOWN_HEIGHT_SIGMAS[1]
        R = _matrix(max(xx * white, floor), xy * white, max(yy * white, floor), white_z)
        return PositionFix((x, y, z), R, (self.sigma[0] * drift, self.sigma[1] * drift, wander_z))

    def believe_height(self, reading: Fix | Position, fix: PositionFix) -> None:
        self.height = fix.z[2]
        if isinstance(reading, Fix) and abs(reading.altitude) <= MAX_ALTITUDE_M:
            self._altitude, self._last = reading.altitude, fix.z

    def velocity(self, reading: Velocity) -> tuple[VelocityFix, int]:
        """The measurement, and how many of its components were measured."""
        east, north, up = reading.velocity
        usual, floor = self.settings.gps_velocity_sigma**2, _LEAST_SPEED_SIGMA**2
        xx, xy, yy, zz = _sane(reading.covariance) or (usual, 0.0, usual, 0.0)
        has_up = zz > 0 and abs(up) < MAX_SPEED
        R = _matrix(max(xx, floor), xy, max(yy, floor), max(zz, floor))
        return VelocityFix((east, north, up if has_up else 0.0), R), 3 if has_up else 2

    def _in_map(self, reading: Fix | Position) -> tuple[Vector, float | None]:
        """The position at a believable height, and how far above that the fix claims to be.

        Away from the datum, up is not z, so a wild altitude would leak into east and north.
        """
        if isinstance(reading, Position):
            x, y, z = reading.position
            return (x, y, 0.0), z if abs(z) <= MAX_ALTITUDE_M else None
        if reading.status == _STATUS_UNKNOWN:
            self._notices.warn(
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
        self._notices.announce(
            "datum",
            f"the map's origin is this fix; to keep it, set datum: "
            f"[{datum.latitude:.9f}, {datum.longitude:.9f}, {datum.altitude:.3f}]",
        )

    def _claimed(self, reading: Fix | Position) -> tuple[float, float, float, float]:
        settings = self.settings
        claimed = _sane(reading.covariance)
        if claimed is None:
            if isinstance(reading, Fix):
                self._notices.mention(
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

    def _shares(self) -> tuple[float, float]:
        """The white and the wandering variance, each as a share of the claimed one."""
        scatter, share = self.scatter, self.settings.gps_wander
        seen = scatter.sigma_m or 0.0
        if scatter.white > _SCATTER_TO_WARN and seen > 2 * self.settings.gps_min_sigma:
            self._notices.warn(
                "gps_scatter",
                f"fixes scatter by {seen:.2g} m but their sigma is {self.sigma[0]:.2g} m; the "
                "scatter is used. Check the antenna's view of the sky, or set gps_sigma_scale "
                "(gps_sigma, if fixes have no covariance)",
            )
        else:
            self._notices.clear("gps_scatter")
        if share < 0:
            return scatter.white, scatter.wander
        return scatter.white if scatter.white > _SCATTER_TO_WARN else 1 - share, share


def _sane(covariance: Sequence[float] | None) -> tuple[float, float, float, float] | None:
    """East, east-north, north and up variances. Up is 0 if it alone is unusable."""
    if covariance is None:
        return None
    xx, xy, _, _, yy, _, _, _, zz = covariance
    if not (1e-12 < xx < MAX_SIGMA_M**2 and 1e-12 < yy < MAX_SIGMA_M**2):
        return None
    is_correlation = abs(xy) < _MAX_CORRELATION * math.sqrt(xx * yy)
    return xx, xy if is_correlation else 0.0, yy, zz if 0 < zz < MAX_SIGMA_M**2 else 0.0


def _matrix(xx: float, xy: float, yy: float, zz: float) -> Array:
    return np.array((xx, xy, 0.0, xy, yy, 0.0, 0.0, 0.0, zz)).reshape(3, 3)
