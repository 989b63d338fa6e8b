"""The IMU's samples, made finite, complete and SI. They drive the filter, and measure nothing."""

import math
from typing import Any

from kf_fusion.fusion.imu.freeze import Freeze
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.sources.measurement import Constraint, Doubt
from kf_fusion.fusion.sources.source import Figures, Source, View
from kf_fusion.fusion.timing.bursts import Bursts
from kf_fusion.models.inertial.calibration import clock_doubt
from kf_fusion.models.inertial.layout import ACCEL_BIAS, CLOCK, GYRO_BIAS, VELOCITY, vector
from kf_fusion.models.model import State
from kf_fusion.models.rotations import (
    GRAVITY,
    IDENTITY,
    ZERO,
    Quaternion,
    matrix,
    normalised,
    rotate,
    scaled,
)

MAX_READING = 1e4  # in any unit: past every sensor's range

_SHOCK = 2.5 * GRAVITY  # m/s², in all and beyond the sample before it
_UNUSUAL_SIGMAS, _SURE_BIAS_SIGMAS = 2.5, 4.0  # of the setting, and of the estimate
_BLOW_NS = SECOND // 5  # a force that lasts longer is felt truly
_BLOW_AVERAGED_NS = SECOND // 4  # a measured speed is a mean, so this soon it is partly the old one
_NAN_ORIENTATIONS_TO_DROP = 10  # in a row; after that it is how the driver says "none"


class ImuSamples(Source):
    kind, readings, is_mounted = "imu", (Imu,), True

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        settings = self.settings
        self._accel_scale = GRAVITY if settings.accel_unit == "g" else 1.0
        self._gyro_scale = math.radians(1) if settings.gyro_unit == "deg/s" else 1.0
        self._is_si = self._accel_scale == self._gyro_scale == 1.0
        self._ignores_orientation = settings.imu_orientation == "ignore"
        # An untouched quaternion is the identity, so that alone is no sign of facing east.
        self._orientation_is_live = settings.imu_orientation == "trust"
        self._nan_orientations = 0
        self._calm, self._struck_ns = Imu(0, None), 0  # the last sample without a blow, and with
        self._shaken = 0.0  # m/s that blows have added of late
        self._bias_is_as_stated = self._clock_is_as_stated = True
        self._freeze, self._bursts = Freeze(), Bursts()
        self._tell_standing()  # a reset forgets a freeze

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
        if size * self._accel_scale > _SHOCK:
            self._note_shock(sample)
        else:
            self._calm = sample
        if orientation is not None:
            length = math.hypot(*orientation)
            self._nan_orientations = 0 if length < math.inf else self._nan_orientations + 1
            if 0 < self._nan_orientations <= _NAN_ORIENTATIONS_TO_DROP:
                return "not finite"
            if not (self._orientation_is_live and 1 - 1e-6 < length < 1 + 1e-6):
                orientation = self._usable(orientation, length)
        was_frozen = self._freeze.is_frozen
        if self._freeze.holds(sample) or was_frozen:
            self._tell_standing()
            if self._freeze.is_frozen:
                return "frozen"
        # A second copy of a sample, as from two publishers, is no burst.
        if not self._freeze.repeats or self._bursts.is_bursty:
            stamp_ns = self._bursts.spread(stamp_ns)
        if self._is_si and orientation is sample.orientation and stamp_ns == sample.stamp_ns:
            return sample
        rate = rate and scaled(rate, self._gyro_scale)
        return Imu(stamp_ns, scaled(acceleration, self._accel_scale), rate, orientation, frame_id)

    def tick(self, view: View) -> Constraint | None:
        shaken = self._shaken
        if view.stamp_ns - self._struck_ns > _BLOW_AVERAGED_NS:
            self._shaken = 0.0
        doubts = (
            dict.fromkeys(range(VELOCITY.start, VELOCITY.stop), shaken**2 / 3) if shaken else {}
        )
        if view.state and view.has_gyro and self._bias_is_as_stated:
            doubts |= self._upright_bias_doubt(view.state)
        if view.state and self._clock_is_as_stated:
            doubts |= self._clock_doubt(view.state)
        return Doubt(doubts) if doubts else None

    def _clock_doubt(self, state: State) -> dict[int, float]:
        """An offset that has outgrown its prior has been held back by it, and may be far more."""
        offset = abs(state.x.item(CLOCK))
        if offset <= _UNUSUAL_SIGMAS * self.settings.clock_offset_sigma:
            return {}
        self._clock_is_as_stated = False
        return clock_doubt(state, offset)

    def _upright_bias_doubt(self, state: State) -> dict[int, float]:
        """A gyro that proves uncalibrated about the level axes will be so about the third."""
        bias, usual = vector(state.x.tolist(), GYRO_BIAS), self.settings.gyro_bias_sigma
        if math.hypot(*bias) < _UNUSUAL_SIGMAS * usual:
            return {}
        size, up = math.hypot(*rotate(state.attitude, bias)[:2]), matrix(state.attitude)[2]
        variances = state.P.diagonal()[GYRO_BIAS].tolist()
        upright_variance = sum(v * share**2 for v, share in zip(variances, up, strict=True))
        sigma = math.sqrt(sum(variances) - upright_variance)
        # A standstill shows the third as well, and may yet be taken back with all that it showed.
        is_shown = upright_variance < usual**2 / 4
        if is_shown or size < max(_UNUSUAL_SIGMAS * usual, _SURE_BIAS_SIGMAS * sigma):
            return {}
        self._bias_is_as_stated = False
        return {index: (size * share) ** 2 for index, share in enumerate(up, GYRO_BIAS.start)}

    def learnt(self, view: View) -> Figures:
        if not (view.state and view.has_gyro):
            return {}
        x, P = view.state.x, view.state.P
        return {
            label.format(axis): (x.item(i), math.sqrt(abs(P.item(i, i))))
            for label, span in (
                ("accel bias {} (m/s^2)", ACCEL_BIAS),
                ("gyro bias {} (rad/s)", GYRO_BIAS),
            )
            for i, axis in enumerate("xyz", span.start)
        }

    def _tell_standing(self) -> None:
        if self._freeze.is_frozen:
            self.notices.warn(
                "imu_frozen",
                "the IMU sends the same values again and again, so it is ignored until they "
                "change: check the sensor, its cable and its driver",
            )
        else:
            self.notices.clear("imu_frozen")

    def _note_shock(self, sample: Imu) -> None:
        """A blow is too quick for the samples, so their sum may be out by all that it adds."""
        calm, stamp_ns = self._calm, sample.stamp_ns
        since_ns, self._struck_ns = max(calm.stamp_ns, self._struck_ns), stamp_ns
        if calm.acceleration and sample.acceleration and 0 < stamp_ns - calm.stamp_ns < _BLOW_NS:
            change = math.dist(calm.acceleration, sample.acceleration) * self._accel_scale
            self._shaken += change * max(stamp_ns - since_ns, 0) / SECOND * (change > _SHOCK)

    def _usable(self, orientation: Quaternion, length: float) -> Quaternion | None:
        if self._ignores_orientation or not 0.9 < length < 1.1:
            return None
        if not self._orientation_is_live:
            if tuple(orientation) == IDENTITY:
                return None
            self._orientation_is_live = True
        return normalised(orientation)
