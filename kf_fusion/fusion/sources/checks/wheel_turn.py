"""What the wheels' yaw rate is worth, learnt beside the gyro while that is well known.

It is taken to be k·ω + c·v. Skid steering makes k anything, and unequal wheels make c.
"""

import math

import numpy as np

_SIGMAS = (0.25, 0.005)  # of k, and of c in rad/m
_LEAST_SCALE = 0.3  # under it the driver sends zeros, or counts the other way
_SLIP_SHARE = 0.1  # of a turn, by which k changes from one to the next
_LEAST_SIGMA = 0.001  # rad/s
_LASTS = 20  # comparisons over which an error of calibration stays the same
_MEMORY = 30


class TurnCalibration:
    def __init__(self) -> None:
        self._fit, self._covariance = np.array((1.0, 0.0)), np.diag(np.square(_SIGMAS))
        self._noise = 0.005**2

    def learn(self, reported: float, yaw_rate: float, speed: float, variance: float) -> None:
        """`variance` is that of the true `yaw_rate`."""
        motion = np.array((yaw_rate, speed))
        miss, gain = reported - motion.dot(self._fit), self._covariance.dot(motion)
        expected = (
            motion.dot(gain) + self._noise + (_SLIP_SHARE * yaw_rate) ** 2 + _LASTS * variance
        )
        self._fit = self._fit + gain * (miss / expected)
        self._covariance = self._covariance - np.outer(gain, gain) / expected
        self._noise += (miss * miss * self._noise / expected - self._noise) / _MEMORY

    def rescaled(self, reported: float) -> tuple[float, float]:
        """The yaw rate, and the sigma of its scale."""
        scale = max(self._fit.item(0), _LEAST_SCALE)
        return reported / scale, math.sqrt(abs(self._covariance.item(0))) / scale + _SLIP_SHARE / 5

    def corrected(self, reported: float, speed: float) -> tuple[float, float] | None:
        """The yaw rate, and a variance that allows for the same error coming again and again."""
        scale, drift = self._fit.tolist()
        if not scale > _LEAST_SCALE:
            return None
        yaw_rate = (reported - drift * speed) / scale
        motion = np.array((yaw_rate, speed))
        lasting = motion.dot(self._covariance).dot(motion) + (_SLIP_SHARE * yaw_rate) ** 2
        variance = (self._noise + _LASTS * (lasting + _LEAST_SIGMA**2)) / scale**2
        return (yaw_rate, variance) if math.isfinite(variance) else None
