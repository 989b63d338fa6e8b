"""From what an IMU driver sends to samples that are finite, in SI units, and complete."""

import math

from kf_fusion.fusion.readings import Imu
from kf_fusion.fusion.settings import Settings
from kf_fusion.models.rotations import GRAVITY, IDENTITY, ZERO, Quaternion, normalised, scaled

MAX_READING = 1e4  # in any unit: past every sensor's range

_NAN_ORIENTATIONS_TO_DROP = 10  # in a row; after that it is how the driver says "none"


class ImuInput:
    def __init__(self, settings: Settings) -> None:
        self._accel_scale = GRAVITY if settings.accel_unit == "g" else 1.0
        self._gyro_scale = math.radians(1) if settings.gyro_unit == "deg/s" else 1.0
        self._is_si = self._accel_scale == self._gyro_scale == 1.0
        self._ignores_orientation = settings.imu_orientation == "ignore"
        # An untouched quaternion is the identity, so that alone is no sign of facing east.
        self._orientation_is_live = settings.imu_orientation == "trust"
        self._nan_orientations = 0

    def cleaned(self, sample: Imu) -> Imu | str:
        """The sample, with an unusable orientation as None; or why it must be dropped."""
        stamp_ns, acceleration, rate, orientation, frame_id = sample
        if acceleration is None:
            return "no acceleration"
        x, y, z = acceleration
        p, q, r = rate or ZERO
        size = math.hypot(x, y, z, p, q, r)
        if not size < MAX_READING:
            return "out of range" if math.isfinite(size) else "not finite"
        if orientation is not None:
            length = math.hypot(*orientation)
            self._nan_orientations = 0 if length < math.inf else self._nan_orientations + 1
            if 0 < self._nan_orientations <= _NAN_ORIENTATIONS_TO_DROP:
                return "not finite"
            if not (self._orientation_is_live and 1 - 1e-6 < length < 1 + 1e-6):
                orientation = self._usable(orientation, length)
        if self._is_si and orientation is sample.orientation:
            return sample
        rate = rate and scaled(rate, self._gyro_scale)
        return Imu(stamp_ns, scaled(acceleration, self._accel_scale), rate, orientation, frame_id)

    def _usable(self, orientation: Quaternion, length: float) -> Quaternion | None:
        if self._ignores_orientation or not 0.9 < length < 1.1:
            return None
        if not self._orientation_is_live:
            if tuple(orientation) == IDENTITY:
                return None
            self._orientation_is_live = True
        return normalised(orientation)
