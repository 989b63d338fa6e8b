"""What the measurements so far say of the vehicle. The sources that need several learn it here."""

import math

from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.sources.source import Judgement, Measurement, PositionMeasurement, Tick
from kf_fusion.models.model import State
from kf_fusion.models.motion import ImuMean

_HOLDS_NS = SECOND  # for how long a measurement speaks for the present
_FIXES_HOLD_NS = 3 * SECOND  # they may come at 0.5 Hz


class Aiding:
    """Each is the stamp of the latest measurement of its kind."""

    def __init__(self) -> None:
        self.now_ns = -math.inf  # of anything
        self.fix_ns = self.odometry_ns = self.motion_ns = -math.inf  # that arrived
        self._used_fix_ns = self._speed_ns = self._carried_ns = -math.inf  # that were used

    def hear(self, measurement: Measurement) -> None:
        self.now_ns = max(self.now_ns, measurement.stamp_ns)
        if isinstance(measurement, PositionMeasurement):
            self.fix_ns = measurement.stamp_ns
        if measurement.is_odometry:
            self.odometry_ns = measurement.stamp_ns
        if measurement.shows_motion and not measurement.on_trial:
            self.motion_ns = measurement.stamp_ns

    def note(self, stamp_ns: int, measurement: Measurement, judgement: Judgement) -> None:
        if measurement.is_odometry and not measurement.on_trial:
            self._carried_ns = stamp_ns if judgement.used else -math.inf
        if judgement.used and measurement.measures_speed:
            self._speed_ns = stamp_ns
        if judgement.used and isinstance(measurement, PositionMeasurement):
            self._used_fix_ns = stamp_ns

    @property
    def has_fixes(self) -> bool:
        return self.now_ns - self.fix_ns < _FIXES_HOLD_NS

    @property
    def has_had_odometry(self) -> bool:
        return self.odometry_ns > -math.inf

    def has_odometry(self, now_ns: int) -> bool:
        return now_ns - self.odometry_ns < _HOLDS_NS

    def is_carried(self, now_ns: int) -> bool:
        """Whether odometry bears the filter out."""
        return now_ns - self._carried_ns < _HOLDS_NS

    def tick(self, now_ns: int, imu: ImuMean, state: State | None, has_gyro: bool) -> Tick:
        return Tick(
            now_ns,
            imu,
            state,
            since_fix_s=(now_ns - self._used_fix_ns) / SECOND,
            motion_is_shown=now_ns - self.motion_ns <= _HOLDS_NS,
            speed_is_measured=now_ns - self._speed_ns < 2 * _HOLDS_NS,
            is_carried=self.is_carried(now_ns),
            has_gyro=has_gyro,
        )
