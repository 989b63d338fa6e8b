"""What gravity and the vehicle's motion show of how the IMU is mounted."""

import math

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.imu.inspection import ImuInspection
from kf_fusion.models.inertial.layout import MOUNTING, VELOCITY
from kf_fusion.models.inertial.start import MountingDoubt
from kf_fusion.models.model import State
from kf_fusion.models.rotations import (
    IDENTITY,
    Quaternion,
    levelling,
    multiply,
    rotate,
    to_rotation_vector,
    to_rpy,
    wrap,
    yaw_of,
)

_UPRIGHT_WITHIN = math.radians(40)
_WORTH_SAYING = math.radians(15)
_MISFIT_MEMORY, _MISFIT_TO_DOUBT = 20, 0.6  # checks, and the share of them that failed
_MISFIT_OF_A_FIT = 0.1
_SPEED_TO_TELL = 0.2  # m/s: at rest, any mounting fits
_SECONDS_TO_PROVE, _SECONDS_TO_ADVISE = 8, 15  # of motion that it fits
_TURN_TO_PROVE = math.radians(40)  # and so does any on a straight
_STEADY_WITHIN = math.radians(5)


class MountingCheck:
    def __init__(
        self, given: Quaternion | None, imu: ImuInspection, notices: Notices, is_real: bool
    ) -> None:
        self.in_doubt = False
        self.misfit = 0.0  # the share of recent measurements in the base's axes that failed
        self._fitted_s, self._fitted_yaw, self._is_proven = 0, 0.0, not is_real
        self._heading: float | None = None  # when it began to fit
        self._is_real = is_real  # or else odometry stands in for the IMU
        self._given, self._imu, self._notices = given, imu, notices
        if not is_real:
            return
        if self._is_upright():
            notices.clear("imu_mounting")
            return
        roll, pitch, _ = (round(math.degrees(angle)) for angle in to_rpy(levelling(imu.up)))
        notices.warn(
            "imu_mounting",
            f"gravity shows the IMU at roll {roll}, pitch {pitch} degrees"
            f"{', unlike the mounting given' if given else ''}. Position is unaffected, but "
            f"orientation is not the base's: publish the mounting in TF, or set "
            f"imu_rotation: [{roll}, {pitch}, YAW]",
        )

    def note(self, failed: bool) -> None:
        self.misfit += (failed - self.misfit) / _MISFIT_MEMORY

    def has_just_failed(self) -> bool:
        failed = self.misfit > _MISFIT_TO_DOUBT and not (self.in_doubt or self._is_proven)
        self.in_doubt |= failed
        return failed

    def suspect(self) -> None:
        """The filter has failed. A mounting that has fitted before did not change."""
        self.in_doubt |= self._given is None and not self._is_proven

    def doubt(self) -> MountingDoubt:
        if not self._is_real:
            return MountingDoubt.NONE
        is_unknown = self.in_doubt or not self._is_upright()
        return MountingDoubt.ANY if is_unknown else MountingDoubt.SLIGHT

    def report(self, state: State) -> None:
        """Called once a second. Advice needs a mounting that has held still and fitted well."""
        heading = yaw_of(state.orientation)
        _, _, yaw = turn = to_rotation_vector(state.mounting)
        if self.misfit > _MISFIT_OF_A_FIT or abs(wrap(yaw - self._fitted_yaw)) > _STEADY_WITHIN:
            self._fitted_s, self._fitted_yaw, self._heading = 0, yaw, None
        elif math.hypot(*state.x[VELOCITY].tolist()) > _SPEED_TO_TELL:
            self._fitted_s += 1
            self._heading = heading if self._heading is None else self._heading
        has_turned = (
            self._heading is not None and abs(wrap(heading - self._heading)) > _TURN_TO_PROVE
        )
        if abs(yaw) < _WORTH_SAYING and has_turned:
            self._is_proven |= self._fitted_s >= _SECONDS_TO_PROVE
        is_sure = (
            self._fitted_s >= _SECONDS_TO_ADVISE
            and state.P.diagonal()[MOUNTING].max() < (_WORTH_SAYING / 5) ** 2
        )
        if is_sure and math.hypot(*turn) > _WORTH_SAYING and self.doubt() is MountingDoubt.ANY:
            roll, pitch, _ = to_rpy(levelling(self._imu.up))
            whole = (roll, pitch, yaw_of(multiply(state.mounting, self._given or IDENTITY)))
            degrees = [round(math.degrees(angle)) for angle in whole]
            self._notices.warn(
                "imu_mounting_found",
                "the vehicle's motion shows how the IMU is mounted, to a few degrees: publish "
                f"that in TF, or set imu_rotation: {degrees}",
            )

    def _is_upright(self) -> bool:
        x, y, z = rotate(self._given or IDENTITY, self._imu.up)
        return math.atan2(math.hypot(x, y), z) < _UPRIGHT_WITHIN
