"""Running the linear navigation filter, which needs acceleration in the map frame."""

import math
from typing import Any

from kf_fusion.fusion.imu.inspection import Acceleration
from kf_fusion.fusion.navigation.imu_driven_filter import ImuDrivenFilter
from kf_fusion.fusion.navigation.known import Known, Place
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.tracking.history import Event
from kf_fusion.fusion.tracking.readout import ImuAttitude
from kf_fusion.models.rotations import GRAVITY, inverse, multiply, rotate

_TELLING_ACCELERATION = 0.3  # m/s²: below this, a wrong yaw predicts as well as a right one
_EVIDENCE_TO_CONFIRM = 8.0


class LinearFilter(ImuDrivenFilter):
    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        feels_gravity = self._inspection.acceleration is Acceleration.WITH_GRAVITY
        self._is_in_body = self.settings.accel_frame == "body"
        self._gravity = GRAVITY if feels_gravity else 0.0
        self._evidence = math.inf if self.settings.imu_orientation == "trust" else 0.0
        self._latest = Imu(0, None)

    def add(self, sample: Imu) -> None:
        stamp_ns, acceleration, _, orientation, _ = self._latest = sample
        assert acceleration
        if self._is_in_body:
            if orientation is None or self._inspection.tilt_is_wrong:
                self._interrupt()
                return
            acceleration = rotate(orientation, acceleration)
        east, north, up = acceleration
        self._integrate(stamp_ns, (east, north, up - self._gravity), None)

    def tick(self, sample: Imu) -> None:
        notices = self._notices
        if self._is_in_body and sample.orientation is None:
            notices.warn(
                "orientation_absent",
                "the IMU gives no usable orientation (none, zeros or a constant identity), so the "
                "filter runs on GPS alone. Use model: inertial, which needs none; or set "
                "accel_frame: world if the acceleration is in ENU already",
            )
        else:
            notices.clear("orientation_absent")
        # A step now and then lets old samples go during an outage.
        if self.tracker and sample.stamp_ns - self.tracker.stamp_ns > 2 * SECOND:
            self.tracker.history.append(Event(sample.stamp_ns, ()))

    def start(self, known: Known, stamp_ns: int | None) -> Known:
        """Only from a place as it is found: that is a state of the same kind."""
        if known.place and self.integral and stamp_ns is not None:
            stamps = self.integral.stamps
            if stamps[0] <= stamp_ns <= stamps[-1]:
                self._open([known.place.state], stamp_ns)
        return known._replace(place=None)

    def knows_heading(self) -> bool:
        return self.attitude() is not None

    def attitude(self) -> ImuAttitude | None:
        _, _, rate, orientation, _ = self._latest
        if orientation is None or self._evidence < _EVIDENCE_TO_CONFIRM:
            return None
        if imu_rotation := self.stated.imu_rotation:
            orientation = multiply(orientation, inverse(imu_rotation))
            rate = rate and rotate(imu_rotation, rate)
        return ImuAttitude(orientation, rate)

    def _compare(self, log_likelihood_ratio: float, place: Place) -> None:
        if self._is_in_body and self.tracker and self._evidence < _EVIDENCE_TO_CONFIRM:
            motion = self.tracker.history.steps[-1].motion
            if math.hypot(*motion.velocity[:2]) > _TELLING_ACCELERATION * motion.dt:
                self._evidence += min(log_likelihood_ratio, 1.0)
        super()._compare(log_likelihood_ratio, place)

    def _explain_failure(self) -> str:
        self._evidence = min(self._evidence, 0.0)
        if not self._is_in_body:
            return "check that the acceleration is really in ENU, or raise control_noise"
        return (
            "its orientation may be wrong (ROS counts yaw anticlockwise from east). "
            "model: inertial finds its own"
        )
