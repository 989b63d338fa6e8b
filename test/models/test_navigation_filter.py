"""The navigation filter as the engine runs it, against FilterPy stepping at every sample."""

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter
from scipy.stats import chi2

from kf_fusion import Engine, Imu, Position, Settings
from kf_fusion.filters.kalman import correct, innovate, propagate
from kf_fusion.models.kinematic import SPACE
from kf_fusion.models.navigation import Navigation
from kf_fusion.sim import Scenario, simulate, truth_at

AXES = {"nav_1d": np.array([[0.6, 0.8, 0.0]]), "nav_2d": SPACE[:2], "nav_3d": SPACE}
R = np.array([[1.0, 0.3, 0], [0.3, 2.0, 0], [0, 0, 4.0]])
DT, STEP_NS, NOISE = 0.02, 20_000_000, 0.3


@pytest.mark.parametrize("model", AXES)
def test_state_and_covariance_agree_with_filterpy(model):
    """The engine takes the mean of neighbouring samples as the control input."""
    axes, draw = AXES[model], np.random.default_rng(0).normal
    d, eye = len(axes), np.eye(len(axes))
    plain = {"accel_frame": "world", "accel_gravity": "removed", "gps_wander": 0, "output_rate": 0}
    engine = Engine(Settings(model=model, direction=(3, 4), control_noise=NOISE, **plain))
    kf = KalmanFilter(dim_x=2 * d, dim_z=d, dim_u=d)
    kf.F, kf.B = np.kron([[1, DT], [0, 1]], eye), np.kron([[DT * DT / 2], [DT]], eye)
    kf.Q = np.kron(Q_continuous_white_noise(2, DT, NOISE**2), eye)
    kf.H, kf.R = np.eye(d, 2 * d), axes @ R @ axes.T
    to_axes, last, first_fix = np.kron(np.eye(2), axes), None, 50
    position, velocity = np.zeros(3), np.zeros(3)

    for step in range(1, 1500):
        acceleration = np.sin(step * DT * np.array([0.5, 0.3, 0.7]))
        velocity += acceleration * DT
        position += velocity * DT
        if step > first_fix:
            kf.predict((axes @ (acceleration + last) / 2)[:, None])
        if step >= first_fix and step % 10 == 0:
            z = position + np.linalg.cholesky(R) @ draw(size=3)
            engine.feed(Position(step * STEP_NS, tuple(z), R.ravel().tolist()))
            if step == first_fix:
                kf.x[:d, 0], kf.P = axes @ z, np.kron(np.diag([0, 30.0**2]), eye)
                kf.P[:d, :d] = kf.R
            else:
                kf.update(axes @ z)
        estimate, last = engine.feed(Imu(step * STEP_NS, tuple(acceleration))), acceleration
        if step > first_fix:
            x = to_axes @ (estimate.position + estimate.velocity)
            assert np.abs(x - kf.x.ravel()).max() < 1e-9
            assert np.abs(to_axes @ estimate.covariance[:6, :6] @ to_axes.T - kf.P).max() < 1e-9


@pytest.mark.parametrize("model", AXES)
def test_nees_and_nis_are_in_band_over_a_hundred_simulated_drives(model):
    d, nees, nis = len(AXES[model]), [], []
    for seed in range(100):
        drive = {"trajectory": "lecture", "rest_time": 0, "accel_noise": NOISE, "imu_rate": 20}
        scenario = Scenario(seed=seed, duration=8, **drive)
        settings = Settings(
            model=model, control_noise=NOISE, gps_wander=0, datum=scenario.origin, output_rate=1
        )
        fixes = []
        engine = Engine(settings, on_fix=fixes.append)
        *_, last = filter(None, (engine.feed(r, at) for at, r in simulate(scenario)))
        truth, seen = truth_at(scenario, last.stamp_ns), np.r_[:d, 3 : 3 + d]
        error = np.subtract(last.position + last.velocity, truth.position + truth.velocity)[seen]
        nees.append(error @ np.linalg.solve(last.covariance[np.ix_(seen, seen)], error))
        nis += [fix.nis * min(d, 2) for fix in fixes[10:]]
    for values, size in ((nees, 2 * d), (nis, min(d, 2))):
        low, high = chi2.ppf([0.005, 0.995], size * len(values))
        assert low < sum(values) < high


def test_the_covariance_stays_symmetric_and_positive_over_two_million_steps():
    """Millimetre fixes, after outages that grow the variance by twelve orders of magnitude."""
    model = Navigation(SPACE[:1], control_noise=1.0, wander_time=60.0)
    (F, Q), P = model.step_matrices(0.01), np.eye(model.size)
    H, noise = np.array([[1.0, 0.0, 0.001, 0.0, 0.0]]), np.array([[1e-6]])
    for step in range(2_000_000):
        P = propagate(P, F, Q)
        if step % 100 == 0 and step % 100_000 > 20_000:
            _, P, _ = correct(P, innovate(P, np.zeros(1), H, noise))
            assert np.array_equal(P, P.T)
            assert np.linalg.eigvalsh(P)[0] > 0
