"""The inertial state, and what the model must be told.

Position and velocity are the IMU's. The true attitude is Exp(δθ)·attitude, with δθ in the map's
axes; the true mounting is Exp(0, δpitch, δyaw)·mounting. Both are kept as quaternions, so their
slots in x stay zero.
"""

import json
import os
from dataclasses import dataclass

from kf_fusion.models.rotations import Vector

X = dict(
    ns_v=1.0,
    rv=0.0,
    ra=0.0,
    scale=0.01,
    tauwalk=3e-4,
    axle=1.0,
    mount=0.05,
    fej=1.0,
    fejt=1.0,
    zupt=0.02,
    zaru=0.003,
    arm=0.0,
    temper=0.3,
    ascale=0.0,
    dyn_a=0.0,
    dyn_g=0.0,
    tilt=1.0,
    slip_lat=0.0,
    tick=0.1,
    n=8,
    mountwalk=0.0,
    vert=1.0,
)
X.update(json.loads(os.environ.get("KFX", "{}")))

POSITION = slice(0, 3)
VELOCITY = slice(3, 6)
WANDER = slice(6, 9)
ATTITUDE = slice(9, 12)
YAW = 11
ACCEL_BIAS = slice(12, 15)
GYRO_BIAS = slice(15, 18)
GYRO_SCALE = slice(18, 21)  # the share by which each gyro reads too high
CLOCK = 21  # added to a GPS stamp, gives the IMU's time
MOUNTING = slice(22, 24)
AXLE = 24  # how far the base is ahead of the point that does not slide in a turn
WHEEL_SCALE = 25  # the share by which the wheels read too high
ARM = slice(26, 29)
SIZE = 29

SENSOR_ERRORS = slice(ACCEL_BIAS.start, CLOCK + 1)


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
    wheeled: bool
    imu_position: Vector
    antenna_position: Vector
