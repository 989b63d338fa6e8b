"""Whether the gyro counts its turns the way that the other sensors do."""

import math

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.sources.checks.turns import GYRO, Turns
from kf_fusion.models.rotations import dot

MIRRORED = "turns the wrong way"

_PERIOD_NS = SECOND // 20  # between the samples that are looked at


class GyroSign:
    """It goes by the samples themselves, so that the gyro is still heard while it is ignored."""

    def __init__(self, turns: Turns, notices: Notices) -> None:
        self.due_ns = -math.inf
        self.is_mirrored = False
        self._turns, self._notices = turns, notices
        notices.clear("imu_gyro_sign")

    def has_changed(self, sample: Imu) -> bool:
        stamp_ns, force, rate, _, _ = sample
        self.due_ns = stamp_ns + _PERIOD_NS
        if rate and force and (size := math.hypot(*force)):
            self._turns.add(GYRO, stamp_ns, dot(rate, force) / size)
        if (GYRO in self._turns.mirrored) == self.is_mirrored:
            return False
        self.is_mirrored = not self.is_mirrored
        if self.is_mirrored:
            self._notices.warn(
                "imu_gyro_sign",
                "the gyro turns the opposite way to the other sensors, so the IMU is ignored. "
                "With z up, a left turn must read positive and gravity +9.8: check the signs in "
                "its driver",
            )
        else:
            self._notices.withdraw("imu_gyro_sign", "the gyro turns the right way")
        return True
