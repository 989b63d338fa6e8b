"""The derivatives that the noises are learnt from, against finite differences of a whole filter."""

import numpy as np
import pytest

from kf_fusion.filters.kalman import correct, innovate, propagate
from kf_fusion.models.inertial import layout
from kf_fusion.models.inertial.layout import SIZE
from kf_fusion.models.inertial.sensitivity import Noise, Sensitivity

DRIVEN = {
    Noise.ACCEL: layout.VELOCITY,
    Noise.YAW: layout.YAW,
    Noise.GYRO_BIAS: layout.GYRO_BIAS,
    Noise.WANDER: layout.WANDER,
    Noise.SIDESLIP: slice(0),
}


def filtered(noise, factor):
    """Three steps, each with two updates. The first's R is the sideslip."""
    rng = np.random.default_rng(0)
    x, P, sensitivity = np.zeros(SIZE), np.eye(SIZE), Sensitivity()
    variances = np.ones(SIZE)
    variances[DRIVEN[noise]] = factor
    for _ in range(3):
        F, Q = np.eye(SIZE) + 0.1 * rng.normal(size=(SIZE, SIZE)), np.diag(variances)
        x, P, sensitivity = F @ x, propagate(P, F, Q), sensitivity.predicted(F, Q, dt=0.2)
        for own_noise in (Noise.SIDESLIP, None):
            H, R = rng.normal(size=(2, SIZE)), np.eye(2) * (factor if own_noise is noise else 1)
            innovation = innovate(P, rng.normal(size=2) - H @ x, H, R)
            change, P, gain = correct(P, innovation)
            x, sensitivity = x + change, sensitivity.updated(innovation, gain, own_noise)
    return x, P, sensitivity


@pytest.mark.parametrize("noise", DRIVEN)
def test_the_sensitivity_to_a_noise_matches_finite_differences(noise):
    step = 1e-5
    above, below = (filtered(noise, np.exp(by)) for by in (step, -step))
    dx, dP = filtered(noise, 1.0)[2].seen_through(np.eye(SIZE))
    assert dx[noise] == pytest.approx((above[0] - below[0]) / (2 * step), abs=1e-7)
    assert dP[noise] == pytest.approx((above[1] - below[1]) / (2 * step), abs=1e-7)
    assert abs(dx[noise]).max() > 1e-4
