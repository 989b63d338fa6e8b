import math
import re
import subprocess
import sys
from pathlib import Path

import filterpy.kalman
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.stats import chi2

from kf_fusion.filters import (
    ExtendedKalmanFilter,
    KalmanFilter,
    correlated_noise,
    dead_reckon,
    motion_matrices,
    numerical_jacobian,
    velocity_noise,
    white_noise,
)

ROOT = Path(__file__).parents[2]


def matrices(axes=2, dt=0.1):
    F, B, H = motion_matrices(dt, axes)
    R = correlated_noise([2.0, 1.0, 3.0][:axes], 0.4)
    x, P = np.arange(2.0 * axes), np.eye(2 * axes)
    return {"x": x, "P": P, "F": F, "B": B, "H": H, "Q": white_noise(dt, 0.5, axes), "R": R}


def lecture_filter():
    F, B, Q = [[1, 0.1], [0, 1]], [0, 0.1], velocity_noise(0.01)
    return KalmanFilter(x=[10, 2], P=np.eye(2), F=F, B=B, Q=Q, H=[1, 0], R=4)


def assert_close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_every_figure_of_an_update_agrees_with_filterpy(axes):
    random = np.random.default_rng(axes)
    ours, theirs = (
        KalmanFilter(**matrices(axes)),
        filterpy.kalman.KalmanFilter(2 * axes, axes, axes),
    )
    for name, value in matrices(axes).items():
        setattr(theirs, name, value)
    for u, z in random.normal(size=(200, 2, axes)):
        ours.predict(u)
        theirs.predict(u)
        update = ours.update(z)
        theirs.update(z)
        assert_close(ours.x, theirs.x)
        assert_close(ours.P, theirs.P)
        assert_close(update.innovation, theirs.y)
        assert_close(update.innovation_covariance, theirs.S)
        assert_close(update.gain, theirs.K)
        assert_close(update.residual, z - theirs.H @ theirs.x)
        assert_close(update.nis, theirs.mahalanobis**2)
        assert_close(update.log_likelihood, theirs.log_likelihood)


def test_the_lecture_filter_settles_on_the_riccati_solution():
    kf = lecture_filter()
    for _ in range(1500):
        kf.predict(0)
        prior = kf.P
        kf.update(0)
    assert_close(prior, solve_discrete_are(kf.F.T, kf.H.T, kf.Q, kf.R))
    assert kf.sigma == pytest.approx((0.353, 0.0795), rel=2e-3)


def test_nees_and_nis_are_in_band_over_many_runs():
    random, model = np.random.default_rng(0), matrices()
    runs, steps, nees, nis = 150, 20, 0.0, 0.0
    for _ in range(runs):
        kf = KalmanFilter(**model)
        truth = random.multivariate_normal(kf.x, kf.P)
        kicks = random.multivariate_normal(np.zeros(4), kf.Q, steps)
        for w, v in zip(kicks, random.multivariate_normal((0, 0), kf.R, steps), strict=True):
            truth = kf.F @ truth + kf.B @ (1, -1) + w
            kf.predict((1, -1))
            nis += kf.update(kf.H @ truth + v).nis
        nees += kf.nees(truth)
    assert 0.005 < chi2.cdf(nees, 4 * runs) < 0.995
    assert 0.005 < chi2.cdf(nis, 2 * runs * steps) < 0.995


@pytest.mark.parametrize("axis", range(3))
def test_acceleration_on_one_axis_moves_only_that_axis(axis):
    kf = KalmanFilter(**matrices(3, dt=2.0) | {"x": np.zeros(6)})
    push = np.eye(3)[axis]
    kf.predict(3 * push)
    assert_close(kf.H @ kf.x, 6 * push)
    assert_close(kf.x[3:], 6 * push)


def test_matrices_given_to_a_call_serve_that_call_alone():
    kf = lecture_filter()
    kf.predict(1, F=[[1, 2], [0, 1]], B=[2, 2], Q=np.zeros((2, 2)))
    assert_close(kf.x, (16, 4))
    assert_close(kf.update([16, 5], H=np.eye(2), R=np.eye(2)).innovation, (0, 1))
    for name in "FBQHR":
        assert_close(getattr(kf, name), getattr(lecture_filter(), name))


def test_dead_reckoning_is_the_filter_without_measurements():
    kf, controls = KalmanFilter(**matrices()), np.random.default_rng(0).normal(size=(30, 2))
    for state, u in zip(dead_reckon(kf.x, kf.F, kf.B, controls), controls, strict=True):
        kf.predict(u)
        assert_close(state, kf.x)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("x", np.eye(2), "x must have shape (n,), not (2, 2)"),
        ("x", [0, 0, math.nan, 0], "x must be finite"),
        ("P", np.eye(3), "P must have shape (4, 4), not (3, 3)"),
        ("P", np.triu(np.ones((4, 4))), "(4, 4) matrix, but it is not symmetric"),
        ("F", np.ones((4, 3)), "F must have shape (4, 4), not (4, 3)"),
        ("F", [[1, 2], [3]], "F must be real numbers"),
        ("F", np.eye(4) * 1j, "F must be real numbers"),
        ("B", np.ones((2, 4)), "B must have shape (4, any), not (2, 4)"),
        ("H", np.ones((4, 2)), "H must have shape (any, 4), not (4, 2)"),
        ("Q", -np.eye(4), "Q must be a symmetric, positive semi-definite (4, 4) matrix"),
        ("Q", 0.1, "Q must have shape (4, 4), not ()"),
        ("R", np.eye(3), "R must have shape (2, 2), not (3, 3)"),
        ("R", [[1e6, 2e-3], [2e-3, 1e-12]], "correlations are too strong"),
    ],
)
def test_a_bad_matrix_is_refused_by_name(name, value, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        KalmanFilter(**matrices() | {name: value})


def test_a_refused_call_leaves_the_filter_as_it_was():
    kf = KalmanFilter(**matrices())
    for call, message in [
        (lambda: kf.update([1, 2, 3]), "z must have shape (2,), not (3,)"),
        (lambda: kf.update([1, math.nan]), "z must be finite"),
        (lambda: kf.update(1, H=[1, 0, 0, 0]), "R must have shape (1, 1), not (2, 2)"),
        (lambda: kf.update(1, H=[0, 0, 0, 0], R=0), "singular"),
        (lambda: kf.predict(1), "u must have shape (2,), not ()"),
        (lambda: kf.predict(Q=np.eye(2)), "Q must have shape (4, 4)"),
        (lambda: setattr(kf, "P", -kf.P), "P must be a symmetric, positive"),
        (lambda: KalmanFilter(**matrices() | {"B": None}).predict([1, 1]), "give B"),
    ]:
        with pytest.raises(ValueError, match=re.escape(message)):
            call()
        assert_close(kf.x, matrices()["x"])
        assert_close(kf.P, matrices()["P"])


def range_and_bearing(x):
    return np.array([math.hypot(x[0], x[1]), math.atan2(x[1], x[0])])


def range_and_bearing_jacobian(x):
    r = math.hypot(x[0], x[1])
    return np.array([[x[0] / r, x[1] / r, 0, 0], [-x[1] / r**2, x[0] / r**2, 0, 0]])


def radar_filter(**changes):
    F, B, _ = motion_matrices(0.1, 2)
    model = {"x": [20, 5, 1, 0], "P": np.eye(4), "Q": white_noise(0.1, 1, 2), "R": np.eye(2) / 100}
    functions = {"f": lambda x, u=(0, 0): F @ x + B @ u, "h": range_and_bearing}
    return ExtendedKalmanFilter(**model | functions | changes)


@pytest.mark.parametrize("analytic", [True, False])
def test_the_extended_filter_agrees_with_filterpy(analytic):
    F, B, _ = motion_matrices(0.1, 2)
    jacobians = {"F": lambda x, u: F, "H": range_and_bearing_jacobian}
    ours = radar_filter(**jacobians if analytic else {})
    theirs = filterpy.kalman.ExtendedKalmanFilter(4, 2, 2)
    theirs.x, theirs.P, theirs.Q, theirs.R, theirs.F, theirs.B = (
        ours.x,
        ours.P,
        ours.Q,
        ours.R,
        F,
        B,
    )
    for u, noise in np.random.default_rng(0).normal(size=(100, 2, 2)):
        z = (20, 0.3) + noise / 10
        ours.predict(u)
        theirs.predict(u)
        update = ours.update(z)
        theirs.update(z, range_and_bearing_jacobian, range_and_bearing)
    tolerance = 1e-9 if analytic else 1e-7
    assert ours.x == pytest.approx(theirs.x, abs=tolerance)
    np.testing.assert_allclose(ours.P, theirs.P, atol=tolerance)
    assert_close(update.residual, z - range_and_bearing(ours.x))


def test_the_jacobian_of_a_step_is_taken_before_the_step():
    def square_in_place(x):
        x *= x
        return x

    ekf = ExtendedKalmanFilter(x=3, P=1, f=square_in_place, Q=0, h=lambda x: x, R=1)
    ekf.predict()
    assert (ekf.x.item(), ekf.P.item()) == pytest.approx((9, 36))


def test_a_bearing_may_wrap():
    def subtract(a, b):
        return a[0] - b[0], math.remainder(a[1] - b[1], math.tau)

    ekf = radar_filter(x=[-20, 0, 0, 0], subtract=subtract)
    update = ekf.update([20, 0.01 - math.pi])
    assert update.innovation == pytest.approx((0, 0.01))
    assert update.innovation_covariance[1, 1] == pytest.approx(1 / 400 + 1 / 100)


def test_a_numerical_jacobian_holds_far_from_the_origin():
    beacon, offset = np.array([5e5, 5e6, 0, 0]), np.array([3.0, 4.0, 0, 0])
    found = numerical_jacobian(lambda x: range_and_bearing(x - beacon), beacon + offset)
    assert found == pytest.approx(range_and_bearing_jacobian(offset), abs=1e-6)


def test_the_extended_filter_names_the_function_at_fault():
    with pytest.raises(ValueError, match=re.escape("f(x) must have shape (4,), not (2,)")):
        radar_filter(f=lambda x: x[:2]).predict()
    with pytest.raises(ValueError, match=re.escape("H(x) must have shape (2, 4), not (4, 4)")):
        radar_filter(H=lambda x: np.eye(4)).update([1, 1])
    with pytest.raises(ValueError, match="F must be a function"):
        radar_filter(F=np.eye(4))


def test_importing_the_library_loads_neither_scipy_nor_ros():
    script = "import sys, kf_fusion.filters; print({'scipy', 'rclpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT).strip() == b"set()"


@pytest.mark.parametrize("page", ["library.md", "simulator.md"])
def test_the_code_in_the_manual_runs(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S)
    assert blocks
    exec("\n".join(blocks), {})
