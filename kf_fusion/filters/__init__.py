"""Kalman filters for any model, with their arguments checked. Needs no ROS."""

from kf_fusion.filters.discretisation import Discrete, discretise, motion_matrices
from kf_fusion.filters.extended import ExtendedKalmanFilter, numerical_jacobian
from kf_fusion.filters.gaussian import Update
from kf_fusion.filters.linear import KalmanFilter, dead_reckon
from kf_fusion.filters.noise import (
    correlated_noise,
    held_acceleration_noise,
    identity_noise,
    velocity_noise,
    white_noise,
)

__all__ = [
    "Discrete",
    "ExtendedKalmanFilter",
    "KalmanFilter",
    "Update",
    "correlated_noise",
    "dead_reckon",
    "discretise",
    "held_acceleration_noise",
    "identity_noise",
    "motion_matrices",
    "numerical_jacobian",
    "velocity_noise",
    "white_noise",
]
