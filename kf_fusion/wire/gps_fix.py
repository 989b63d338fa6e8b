"""What a gps_msgs/GPSFix says: a fix, how it was solved, and the antenna's velocity."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_fusion.fusion.readings import Fix, Velocity
from kf_fusion.wire.solutions import DGPS, RTK_FIXED, RTK_FLOAT, SINGLE

_NO_FIX = -1
_NOT_MEASURED = (_NO_FIX, 34, 36)  # gpsd_client adds dead reckoning, and time alone
# 2 is left out: drivers send it for DGPS and for both kinds of RTK.
_SOLUTIONS = {0: SINGLE, 1: DGPS, 18: DGPS, 33: DGPS, 19: RTK_FIXED, 20: RTK_FLOAT}
_SIGMAS_IN_95, _SIGMAS_IN_95_OF_A_PLANE = 1.96, 2.45
_STILL_SPEED = 0.1  # m/s: below this, the lack of a track does not matter


class Numbers(NamedTuple):
    """The message's fields between its status and its covariance. Each `err` is a 95% bound."""

    latitude: float
    longitude: float
    altitude: float
    track: float  # degrees clockwise from north
    speed: float
    climb: float
    pitch: float
    roll: float
    dip: float
    time: float
    gdop: float
    pdop: float
    hdop: float
    vdop: float
    tdop: float
    err: float
    err_horz: float
    err_vert: float
    err_track: float
    err_speed: float
    err_climb: float
    err_time: float
    err_pitch: float
    err_roll: float
    err_dip: float


class GpsFix(NamedTuple):
    stamp_ns: int
    frame_id: str
    status: int
    numbers: Numbers
    covariance: Sequence[float] | None

    def fix(self) -> Fix:
        given = self.numbers
        # gpsd_client puts its horizontal error in err.
        across = _variance(given.err_horz or given.err, _SIGMAS_IN_95_OF_A_PLANE)
        return Fix(
            self.stamp_ns,
            given.latitude,
            given.longitude,
            given.altitude,
            self.covariance or _diagonal(across, _variance(given.err_vert, _SIGMAS_IN_95)),
            _NO_FIX if self.status in _NOT_MEASURED else min(self.status, 0),
            self.frame_id,
            _SOLUTIONS.get(self.status, ""),
        )

    def velocity(self) -> Velocity | None:
        """None without a fix, or if the driver has left the fields empty."""
        given = self.numbers
        is_filled = given.speed or given.track or given.err_speed
        if self.status in _NOT_MEASURED or not is_filled or not 0 <= given.speed < math.inf:
            return None
        if abs(given.track) <= 360:
            track = math.radians(given.track)
            east, north = given.speed * math.sin(track), given.speed * math.cos(track)
        else:
            east = north = 0.0 if given.speed < _STILL_SPEED else math.nan
        variances = (_variance(err, _SIGMAS_IN_95) for err in (given.err_speed, given.err_climb))
        return Velocity(self.stamp_ns, (east, north, given.climb), _diagonal(*variances))


def _variance(bound: float, sigmas: float) -> float:
    """0 if it is not known."""
    return bound * bound / sigmas**2 if bound > 0 else 0.0


def _diagonal(across: float, up: float) -> tuple[float, ...] | None:
    return (across, 0.0, 0.0, 0.0, across, 0.0, 0.0, 0.0, up) if across else None
