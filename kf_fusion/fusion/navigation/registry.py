"""Which filters each value of `model` runs."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.frames import Mounting
from kf_fusion.fusion.settings import Settings
from kf_fusion.models.constant_acceleration import ConstantAcceleration
from kf_fusion.models.constant_velocity import ConstantVelocity
from kf_fusion.models.coordinated_turn import CoordinatedTurn
from kf_fusion.models.inertial.layout import Tuning
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.kinematic import PLANE, SPACE, KinematicModel
from kf_fusion.models.navigation import Navigation
from kf_fusion.models.rotations import ZERO


class Filters(NamedTuple):
    """One on GPS alone always runs. One that uses the IMU is published while it does better."""

    gps: KinematicModel
    imu: Navigation | Inertial | None = None


def _navigation(s: Settings, axes: Array) -> Filters:
    return Filters(
        ConstantVelocity(s.motion_noise, s.gps_wander_time, axes),
        Navigation(axes, s.control_noise, s.gps_wander_time),
    )


def _line(direction: tuple[float, ...]) -> Array:
    axis = np.array([(*direction, 0.0)[:3]])
    axis /= np.abs(axis).max()
    axis /= np.linalg.norm(axis)
    return axis


def _inertial(s: Settings, mounting: Mounting) -> Filters:
    values: dict[str, Any] = {f.name: getattr(s, f.name, f.default) for f in fields(Tuning)}
    values.update(
        wheeled=s.vehicle == "wheeled",
        imu_position=mounting.imu_position,
        antenna_position=mounting.antenna_position,
    )
    return Filters(ConstantVelocity(s.motion_noise, s.gps_wander_time), Inertial(Tuning(**values)))


REGISTRY: dict[str, Callable[[Settings, Mounting], Filters]] = {
    "nav_1d": lambda s, _: _navigation(s, _line(s.direction)),
    "nav_2d": lambda s, _: _navigation(s, PLANE),
    "nav_3d": lambda s, _: _navigation(s, SPACE),
    "constant_velocity": lambda s, _: Filters(ConstantVelocity(s.motion_noise, s.gps_wander_time)),
    "constant_acceleration": lambda s, _: Filters(
        ConstantAcceleration(s.jerk_noise, s.gps_wander_time)
    ),
    "coordinated_turn": lambda s, _: Filters(
        CoordinatedTurn(s.turn_accel_noise, s.turn_noise, s.gps_wander_time)
    ),
    "inertial": _inertial,
}


def on_wheels(tuning: Tuning, scale_sigma: float) -> Tuning:
    """For when the wheels stand in for the IMU.

    They feel no push, and their turn is off by the track's width or by skid steering.
    """
    return replace(
        tuning,
        accel_noise=0.4,
        accel_bias_sigma=0.01,
        gyro_noise=0.005,
        gyro_bias_sigma=0.005,
        gyro_bias_walk=2e-4,
        gyro_scale_sigma=scale_sigma,
        imu_position=ZERO,
    )
