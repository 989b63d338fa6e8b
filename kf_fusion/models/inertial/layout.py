"""The inertial state, and what the model must be told.

Velocity is the IMU's. Position is the antenna's, so that a fix is linear in the state however wrong
the heading is. The true attitude is Exp(δθ)·attitude, with δθ in the map's axes; the true mounting
is Exp(0, δpitch, δyaw)·mounting. Both are kept as quaternions, so their slots in x stay zero.
"""

from dataclasses import dataclass
from functools import cached_property

from kf_fusion.models.rotations import ZERO, Vector, add

POSITION = slice(0, 3)
VELOCITY = slice(3, 6)
WANDER = slice(6, 9)
ATTITUDE = slice(9, 12)
YAW = 11
ACCEL_BIAS = slice(12, 15)
GYRO_BIAS = slice(15, 18)
GYRO_SCALE = slice(18, 21)  # the share by which each gyro reads too high
CLOCK = 21  # added to a GPS stamp, gives the IMU's time
ARM = slice(22, 25)  # how much further the antenna is from the IMU than was said
MOUNTING = slice(25, 27)
AXLE = 27  # how far the base is ahead of the point that does not slide in a turn
SIZE = 28  # the states that sources bring come after these


@dataclass(frozen=True)
class Tuning:
    """The settings of the same names, and the lever arms in the base frame."""

    accel_noise: float
    gyro_noise: float
    accel_bias_walk: float
    gyro_bias_walk: float
    accel_bias_sigma: float
    gyro_bias_sigma: float
    sideslip_noise: float
    gps_wander_time: float
    clock_offset_sigma: float
    gate: float
    adaptive: bool
    wheeled: bool
    imu_position: Vector
    antenna_position: Vector
    gyro_scale_sigma: float = 0.01

    @cached_property
    def stated_arm(self) -> Vector | None:
        """From the IMU to the antenna in the base frame, if they were placed apart."""
        arm = add(self.antenna_position, self.imu_position, -1.0)
        return None if arm == ZERO else arm


def vector(x: list[float], span: slice) -> Vector:
    first, second, third = x[span]
    return first, second, third
