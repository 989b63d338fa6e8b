"""The IMU's own yaw, as far as it can be believed."""

import math
from dataclasses import dataclass
from typing import Any

from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.sources.measurement import HeadingMeasurement, Measurement
from kf_fusion.fusion.sources.source import Source, View
from kf_fusion.models.inertial import sensors
from kf_fusion.models.inertial.adaptation import Lesson
from kf_fusion.models.inertial.layout import YAW
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.measurements import HEADING_KNOWN_SIGMA, HeadingFix
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import wrap, yaw_of

SIGMA = math.radians(5)

_AGREES_WITHIN = math.radians(15)
_CHECKS_TO_CONFIRM, _CHECKS_TO_REFUTE = 10, 5  # a second apart
_TURN_TO_CONFIRM = math.radians(45)  # a mirrored yaw agrees by chance on a straight


@dataclass
class Yaw(HeadingMeasurement):
    """Of the base, by a compass. Its error lasts, so it cannot follow a turn at rest."""

    lesson = Lesson()

    def observe(self, model: Inertial, state: State, imu: ImuMean, offset_s: float) -> Observation:
        return sensors.heading(state, self.fix)


class ImuYaw(Source):
    """It is used while motion confirms it, and from the start if it is trusted."""

    kind = "imu_yaw"

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._is_trusted = self._is_believed = self.settings.imu_orientation == "trust"
        self._agreements = self._conflicts = self._failures = 0
        self._first_yaw = 0.0
        self._offset = 0.0  # what declination leaves
        self._checked_ns = 0

    def tick(self, view: View) -> Measurement | None:
        yaw, state, failures = view.witnesses.imu_yaw, view.state, view.witnesses.imu_failures
        if yaw is None:
            return None
        if failures > self._failures and self._is_trusted and self._is_believed:
            self._refute("conflicts with")
        self._failures = failures
        yaw_sigma = math.sqrt(state.P.item(YAW, YAW)) if state and view.is_sole else math.inf
        if state and 0 <= view.stamp_ns - self._checked_ns < SECOND:
            return None
        self._checked_ns = view.stamp_ns
        if state and yaw_sigma < HEADING_KNOWN_SIGMA:
            self._compare(yaw, yaw_of(state.attitude), yaw_sigma)
        if self._is_believed and (self._is_trusted or yaw_sigma > SIGMA):
            return Yaw(view.stamp_ns, HeadingFix(yaw - self._offset, SIGMA**2))
        return None

    def _compare(self, imu_yaw: float, yaw: float, yaw_sigma: float) -> None:
        error = wrap(imu_yaw - yaw)
        if abs(error) > _AGREES_WITHIN + 3 * yaw_sigma:
            self._agreements, self._conflicts = 0, self._conflicts + 1
            if self._conflicts >= _CHECKS_TO_REFUTE:
                self._refute(f"is {math.degrees(error):+.0f} degrees from")
        elif yaw_sigma < SIGMA and abs(error) < _AGREES_WITHIN:
            if not self._agreements:
                self._first_yaw = yaw
            self._agreements, self._conflicts = self._agreements + 1, 0
            if not self._is_trusted:
                self._offset += (error - self._offset) / min(self._agreements, 60)
            has_turned = abs(wrap(yaw - self._first_yaw)) > _TURN_TO_CONFIRM
            if self._agreements >= _CHECKS_TO_CONFIRM and has_turned:
                self._is_believed = True
                self.notices.withdraw("orientation_yaw", "the IMU's yaw agrees with the motion")

    def _refute(self, how: str) -> None:
        self._is_believed, self._agreements = False, 0
        self.notices.warn(
            "orientation_yaw",
            f"the IMU's yaw {how} the heading that motion shows, so it is ignored. ROS counts yaw "
            "anticlockwise from east: check the driver and imu_rotation, or set "
            "imu_orientation: ignore",
        )
