"""Whether the IMU's own yaw can be believed."""

import math

from kf_fusion.fusion.health import Notices
from kf_fusion.models.measurements import HeadingFix
from kf_fusion.models.rotations import wrap

SIGMA = math.radians(5)

_AGREES_WITHIN = math.radians(15)
_CHECKS_TO_CONFIRM, _CHECKS_TO_REFUTE = 10, 5
_TURN_TO_CONFIRM = math.radians(45)  # a mirrored yaw agrees by chance on a straight


class Compass:
    """Compares it, about once a second, with the heading that motion has shown."""

    def __init__(self, is_trusted: bool, notices: Notices) -> None:
        self.is_trusted = is_trusted
        self._notices = notices
        self._is_confirmed = self._is_refuted = False
        self._agreements = self._conflicts = 0
        self._first_yaw = 0.0
        self._offset = 0.0  # what declination leaves

    def heading(self, imu_yaw: float | None) -> HeadingFix | None:
        if imu_yaw is None or self._is_refuted or not (self.is_trusted or self._is_confirmed):
            return None
        return HeadingFix(imu_yaw - self._offset, SIGMA**2)

    def compare(self, imu_yaw: float, yaw: float, yaw_sigma: float) -> None:
        error = wrap(imu_yaw - yaw)
        if abs(error) > _AGREES_WITHIN + 3 * yaw_sigma:
            self._agreements, self._conflicts = 0, self._conflicts + 1
            if self._conflicts >= _CHECKS_TO_REFUTE:
                self.refute(f"is {math.degrees(error):+.0f} degrees from")
        elif yaw_sigma < SIGMA and abs(error) < _AGREES_WITHIN:
            if not self._agreements:
                self._first_yaw = yaw
            self._agreements, self._conflicts = self._agreements + 1, 0
            if not self.is_trusted:
                self._offset += (error - self._offset) / min(self._agreements, 60)
            has_turned = abs(wrap(yaw - self._first_yaw)) > _TURN_TO_CONFIRM
            self._is_confirmed |= self._agreements >= _CHECKS_TO_CONFIRM and has_turned

    def refute(self, how: str) -> None:
        self._is_refuted = True
        self._notices.warn(
            "orientation_yaw",
            f"the IMU's yaw {how} the heading that motion shows, so it is ignored. ROS counts yaw "
            "anticlockwise from east: check the driver and imu_rotation, or set "
            "imu_orientation: ignore",
        )
