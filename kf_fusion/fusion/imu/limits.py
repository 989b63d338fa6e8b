"""An estimate that has run to its limit is a warning, not a measurement."""

import math

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.timing.clock import MAX_CLOCK_OFFSET_S
from kf_fusion.models.inertial.layout import ARM, CLOCK, GYRO_SCALE
from kf_fusion.models.model import State

_MOST_GYRO_SCALE = 0.15
_MOST_ARM_M = 2.0


def warn_of_limits(state: State, notices: Notices) -> None:
    def beyond(index: int, limit: float, sigmas: float = 3.0) -> bool:
        return abs(state.x.item(index)) > max(
            limit, sigmas * math.sqrt(abs(state.P.item(index, index)))
        )

    gyros = [i for i in range(GYRO_SCALE.start, GYRO_SCALE.stop) if beyond(i, _MOST_GYRO_SCALE)]
    share = 1 / max(1 - state.x.item(gyros[-1]), 0.01) if gyros else 1.0
    for key, holds, text in (
        (
            "gyro_scale",
            gyros,
            f"the gyro reads about {share:.2f} times the true rate: check its range and unit",
        ),
        (
            "clock_offset_limit",
            beyond(CLOCK, MAX_CLOCK_OFFSET_S),
            f"GPS stamps seem over {MAX_CLOCK_OFFSET_S:g} s from the IMU's, which is more than can "
            "be measured: synchronise the clocks, or check how the fixes are stamped",
        ),
        (
            "gps_lever_arm",
            any(beyond(i, _MOST_ARM_M) for i in range(ARM.start, ARM.stop)),
            "the antenna seems metres from where it was said to be: check antenna_position and TF",
        ),
    ):
        if holds:
            notices.warn(key, text)
        else:
            notices.clear(key)
