"""The IMU's samples, made finite, complete and SI. They drive the filter, and measure nothing."""

import math

from kf_fusion.fusion.health import Level, Notice, Notices
from kf_fusion.fusion.health.record import Record
from kf_fusion.fusion.imu.freeze import Freeze
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources.source import Source
from kf_fusion.fusion.timing.bursts import Bursts
from kf_fusion.models.rotations import GRAVITY, IDENTITY, ZERO, Quaternion, normalised, scaled

MAX_READING = 1e4  # in any unit: past every sensor's range

_SILENT_AFTER_NS = 3 * SECOND
_NAN_ORIENTATIONS_TO_DROP = 10  # in a row; after that it is how the driver says "none"


class ImuSamples(Source):
    name, readings, is_mounted = "imu", (Imu,), True

    def __init__(self, settings: Settings, notices: Notices, record: Record) -> None:
        super().__init__(settings, notices, record)
        self._accel_scale = GRAVITY if settings.accel_unit == "g" else 1.0
        self._gyro_scale = math.radians(1) if settings.gyro_unit == "deg/s" else 1.0
        self._is_si = self._accel_scale == self._gyro_scale == 1.0
        self._ignores_orientation = settings.imu_orientation == "ignore"
        # An untouched quaternion is the identity, so that alone is no sign of facing east.
        self._orientation_is_live = settings.imu_orientation == "trust"
        self._nan_orientations = 0
        self._freeze, self._bursts = Freeze(), Bursts()
        self.tell_standing()  # a reset forgets a freeze

    def check(self, sample: Imu) -> Imu | str:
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
        was_frozen = self._freeze.is_frozen
        if self._freeze.holds(sample) or was_frozen:
            self.tell_standing()
            if self._freeze.is_frozen:
                return "frozen"
        # A second copy of a sample, as from two publishers, is no burst.
        if not self._freeze.repeats or self._bursts.is_bursty:
            stamp_ns = self._bursts.spread(stamp_ns)
        if self._is_si and orientation is sample.orientation and stamp_ns == sample.stamp_ns:
            return sample
        rate = rate and scaled(rate, self._gyro_scale)
        return Imu(stamp_ns, scaled(acceleration, self._accel_scale), rate, orientation, frame_id)

    def tell_standing(self) -> None:
        if self._freeze.is_frozen:
            self.notices.warn(
                "imu_frozen",
                "the IMU sends the same values again and again, so it is set aside until they "
                "change: check the sensor, its cable and its driver",
            )
        else:
            self.notices.clear("imu_frozen")

    def silence(self, now_ns: int | None, has_stand_in: bool) -> list[Notice]:
        heard_ns = self.record.last_heard_ns
        if heard_ns is None and has_stand_in:
            return []
        if heard_ns is None:
            seen = "no IMU has been heard"
        elif now_ns is not None and now_ns - heard_ns > _SILENT_AFTER_NS:
            seen = f"the IMU has been silent for {(now_ns - heard_ns) / SECOND:.0f} s"
        else:
            return []
        if has_stand_in:
            return [
                Notice(
                    Level.WARN, "imu_silent", f"{seen}, so the wheels stand in: check its driver"
                )
            ]
        cure = "check its driver and topic, or set model: constant_velocity"
        return [
            Notice(Level.WARN, "imu_silent", f"{seen}, so the filter runs on GPS alone: {cure}")
        ]

    def _usable(self, orientation: Quaternion, length: float) -> Quaternion | None:
        if self._ignores_orientation or not 0.9 < length < 1.1:
            return None
        if not self._orientation_is_live:
            if tuple(orientation) == IDENTITY:
                return None
            self._orientation_is_live = True
        return normalised(orientation)
