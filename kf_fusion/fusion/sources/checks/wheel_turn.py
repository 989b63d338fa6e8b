"""What the wheels' yaw rate is worth, learnt beside the gyro while that is well known.

It is taken to be k·ω + c·v. Skid steering makes k anything, and unequal wheels make c.
"""

import math

import numpy as np

from kf_fusion.models.extras import Belief

_KEY = "turn"
_PRIOR = Belief(np.array((1.0, 0.0)), np.diag((0.25, 0.005)) ** 2)  # k, and c in rad/m
_LEAST_SCALE = 0.3  # under it the driver sends zeros
_SLIP_SHARE = 0.1  # of a turn, by which k changes from one to the next
_LEAST_SIGMA = 0.001  # rad/s
_LASTS = 20  # comparisons over which an error of calibration stays the same
_MEMORY = 30
_PLAIN_TURN = 0.02  # rad/s


class TurnCalibration:
    def __init__(self, beliefs: dict[str, Belief]) -> None:
        """It keeps its fit in `beliefs`."""
        self._beliefs = beliefs
        self._noise = 0.005**2

    @property
    def _fit(self) -> Belief:
        return self._beliefs.get(_KEY, _PRIOR)

    def forget(self) -> None:
        self._beliefs.pop(_KEY, None)

    def figures(self, sign: float) -> dict[str, tuple[float, float]]:
        (scale, _), P = self._fit
        figure = sign * float(scale), math.sqrt(abs(P.item(0)))
        return {"yaw rate scale": figure} if _KEY in self._beliefs else {}

    def learn(self, reported: float, yaw_rate: float, speed: float, variance: float) -> None:
        """`variance` is that of the true `yaw_rate`."""
        motion, (fit, P) = np.array((yaw_rate, speed)), self._fit
        miss, gain = reported - motion.dot(fit), P.dot(motion)
        expected = (
            motion.dot(gain) + self._noise + (_SLIP_SHARE * yaw_rate) ** 2 + _LASTS * variance
        )
        if reported * yaw_rate < -(_PLAIN_TURN**2):
            return  # one of the two has the wrong sign, which is not for this to settle
        self._beliefs[_KEY] = Belief(
            fit + gain * (miss / expected), P - np.outer(gain, gain) / expected
        )
        self._noise += (miss * miss * self._noise / expected - self._noise) / _MEMORY

    def rescaled(self, reported: float) -> tuple[float, float]:
        """The yaw rate, and the sigma of its scale."""
        scale = max(self._fit.x.item(0), _LEAST_SCALE)
        return reported / scale, math.sqrt(abs(self._fit.P.item(0))) / scale + _SLIP_SHARE / 5

    def corrected(self, reported: float, speed: float) -> tuple[float, float] | None:
        """The yaw rate, and a variance that allows for the same error coming again and again."""
        scale, drift = self._fit.x.tolist()
        if not scale > _LEAST_SCALE:
            return None
        yaw_rate = (reported - drift * speed) / scale
        motion = np.array((yaw_rate, speed))
        lasting = motion.dot(self._fit.P).dot(motion) + (_SLIP_SHARE * yaw_rate) ** 2
        variance = (self._noise + _LASTS * (lasting + _LEAST_SIGMA**2)) / scale**2
        return (yaw_rate, variance) if math.isfinite(variance) else None
