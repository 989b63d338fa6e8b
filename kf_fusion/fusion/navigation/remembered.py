"""Telling the user what became of the heading that was remembered."""

import math

from kf_fusion.fusion.health import Level, Notices
from kf_fusion.fusion.navigation.known import Known
from kf_fusion.fusion.navigation.modes import Mode
from kf_fusion.fusion.sources.source import View
from kf_fusion.models.inertial.sensors import yaw_rate
from kf_fusion.models.rotations import wrap, yaw_of

_TURNED_BY = math.radians(20)  # more than the gyro drifts until motion has shown the heading


class RememberedHeading:
    """Carried on by the gyro alone, until motion or a sensor has shown the true one."""

    def __init__(self, known: Known, notices: Notices) -> None:
        assert known.heading
        self._yaw, self._notices = known.heading.fix.yaw, notices

    def is_settled(self, view: View, mode: Mode) -> bool:
        knows_heading = mode is Mode.NAVIGATING
        if (state := view.state) is None:
            return False
        if not state.is_still:
            self._yaw += yaw_rate(state, view.imu.rate)[0] * view.imu.dt
        turned = wrap(yaw_of(state.orientation) - self._yaw)
        if knows_heading and abs(turned) > _TURNED_BY:
            self._notices.announce(
                "state_heading",
                f"the heading is {math.degrees(turned):+.0f} degrees from the one that was saved, "
                "so the robot was turned or carried while it was off. The saved heading is dropped",
                Level.WARN,
            )
            return True
        return knows_heading and view.is_sole
