"""The IMU's own yaw, as far as it can be believed."""

import math
from dataclasses import dataclass

from kf_fusion.fusion.sources.source import Measurement, Source
from kf_fusion.models.inertial import sensors
from kf_fusion.models.inertial.layout import YAW
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.measurements import HEADING_KNOWN_SIGMA, HeadingFix
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import wrap, yaw_of

SIGMA = math.radians(5)

_AGREES_WITHIN = math.radians(15)
_CHECKS_TO_CONFIRM, _CHECKS_TO_REFUTE = 10, 5
_TURN_TO_CONFIRM = math.radians(45)  # a mirrored yaw agrees by chance on a straight


@dataclass
class Yaw(Measurement):
    fix: HeadingFix

    def observe(self, model: Inertial, state: State, imu: ImuMean, offset_s: float) -> Observation:
        return sensors.heading(state, self.fix)


class ImuYaw(Source):
    """Starts once motion confirms it, unless it is trusted. Stops for good if motion refutes it."""

    name = "imu_yaw"

    def restart(self) -> None:
        self.is_trusted = self.settings.imu_orientation == "trust"
        self._yaw: float | None = None
        self._is_confirmed = self._is_refuted = False
        self._agreements = self._conflicts = 0
        self._first_yaw = 0.0
        self._offset = 0.0  # what declination leaves

    def stop_text(self) -> str:
        return ""  # `_compare` stops it

    def see_imu_yaw(self, yaw: float | None) -> None:
        self._yaw = yaw

    def see_imu_fail(self) -> None:
        if self.is_trusted and self._yaw is not None:
            self._refute("conflicts with")

    def heading(self) -> HeadingFix | None:
        if self._yaw is None or self._is_refuted or not (self.is_trusted or self._is_confirmed):
            return None
        return HeadingFix(self._yaw - self._offset, SIGMA**2)

    def review(self, stamp_ns: int, state: State, is_sole: bool) -> Measurement | None:
        yaw_sigma = math.sqrt(state.P.item(YAW, YAW))
        if self._yaw is not None and is_sole and yaw_sigma < HEADING_KNOWN_SIGMA:
            self._compare(self._yaw, yaw_of(state.attitude), yaw_sigma)
        fix = self.heading()
        return Yaw(stamp_ns, fix) if fix and (self.is_trusted or yaw_sigma > SIGMA) else None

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
            if not self.is_trusted:
                self._offset += (error - self._offset) / min(self._agreements, 60)
            has_turned = abs(wrap(yaw - self._first_yaw)) > _TURN_TO_CONFIRM
            self._is_confirmed |= self._agreements >= _CHECKS_TO_CONFIRM and has_turned

    def _refute(self, how: str) -> None:
        self._is_refuted = True
        self.notices.warn(
            "orientation_yaw",
            f"the IMU's yaw {how} the heading that motion shows, so it is ignored. ROS counts yaw "
            "anticlockwise from east: check the driver and imu_rotation, or set "
            "imu_orientation: ignore",
        )
