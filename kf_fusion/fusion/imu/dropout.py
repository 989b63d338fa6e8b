"""What the vehicle could have done while the IMU said nothing."""

import math

from kf_fusion.models.inertial.layout import ATTITUDE, VELOCITY, YAW

_ACCELERATION = 0.7  # m/s², unfelt
_TILT_RATE, _MOST_TILT = 0.03, 0.15  # rad/s, rad
_LEAST_TURN_RATE = 0.3  # rad/s, that any vehicle is taken to be capable of
_TURN_SHARE, _PARKED_SHARE = 0.3, 0.25  # of its fastest turn; and of all doubt, if it was parked


def yaw_sigma(seconds: float, fastest_turn: float, is_parked: bool) -> float:
    rate = _TURN_SHARE * max(fastest_turn, _LEAST_TURN_RATE)
    return rate * seconds * min(seconds, 1.0) * (_PARKED_SHARE if is_parked else 1.0)


def widening(seconds: float, fastest_turn: float, is_parked: bool) -> dict[int, float]:
    """Variances to add, by state."""
    share = _PARKED_SHARE if is_parked else 1.0
    speed, tilt = _ACCELERATION * seconds * share, min(_TILT_RATE * seconds, _MOST_TILT) * share
    doubts = dict.fromkeys(range(VELOCITY.start, VELOCITY.stop), speed**2)
    doubts |= dict.fromkeys(range(ATTITUDE.start, YAW), tilt**2)
    return doubts | {YAW: min(yaw_sigma(seconds, fastest_turn, is_parked), math.pi) ** 2}
