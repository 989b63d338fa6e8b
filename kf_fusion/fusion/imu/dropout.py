"""What the vehicle could have done while the IMU said nothing."""

import math
from typing import NamedTuple

from kf_fusion.models.inertial.layout import ATTITUDE, VELOCITY, YAW
from kf_fusion.models.measurements import HeadingFix

_ACCELERATION = 0.7  # m/s², unfelt
_TILT_RATE, _MOST_TILT = 0.03, 0.15  # rad/s, rad
_LEAST_TURN_RATE = 0.3  # rad/s, that any vehicle is taken to be capable of
_TURN_SHARE, _PARKED_SHARE = 0.3, 0.25  # of its fastest turn; and of all doubt, if it was parked
HEADING_KEPT_SIGMA = math.radians(30)  # past it, a search does better


class Dropout(NamedTuple):
    seconds: float
    fastest_turn: float  # that the vehicle has made so far
    is_parked: bool

    def widening(self) -> dict[int, float]:
        """Variances to add, by state."""
        share = _PARKED_SHARE if self.is_parked else 1.0
        speed = _ACCELERATION * self.seconds * share
        tilt = min(_TILT_RATE * self.seconds, _MOST_TILT) * share
        rate = _TURN_SHARE * max(self.fastest_turn, _LEAST_TURN_RATE) * share
        yaw = min(rate * self.seconds * min(self.seconds, 1.0), math.pi)
        doubts = dict.fromkeys(range(VELOCITY.start, VELOCITY.stop), speed**2)
        return doubts | dict.fromkeys(range(ATTITUDE.start, YAW), tilt**2) | {YAW: yaw**2}

    def heading_after(self, before: HeadingFix, yaw_rate: float) -> HeadingFix | None:
        variance = before.variance + self.widening()[YAW]
        after = HeadingFix(before.yaw + yaw_rate * self.seconds, variance, before.is_unproven)
        return after if variance < HEADING_KEPT_SIGMA**2 else None
