"""Where the simulated vehicle really is."""

import cmath
from typing import NamedTuple

from kf_fusion.fusion.readings import SECOND
from kf_fusion.models.rotations import Quaternion, Vector, from_yaw, inverse, rotate, yaw_of
from kf_fusion.sim.scenario import Scenario


class Truth(NamedTuple):
    """The state of the base, in ENU about the scenario's origin."""

    position: Vector
    velocity: Vector
    orientation: Quaternion
    angular_rate: Vector
    acceleration: Vector

    @property
    def yaw(self) -> float:
        """Radians anticlockwise from east."""
        return yaw_of(self.orientation)

    @property
    def body_velocity(self) -> Vector:
        return rotate(inverse(self.orientation), self.velocity)


def truth_at(scenario: Scenario, stamp_ns: int) -> Truth:
    """The truth at a stamp on the IMU's clock."""
    p, v, a, facing, yaw_rate, _ = scenario.drive.motion((stamp_ns - scenario.start_ns) / SECOND)
    return Truth(
        (p.real, p.imag, 0.0),
        (v.real, v.imag, 0.0),
        from_yaw(cmath.phase(facing)),
        (0.0, 0.0, yaw_rate),
        (a.real, a.imag, 0.0),
    )
