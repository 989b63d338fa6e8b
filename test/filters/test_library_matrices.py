import filterpy.common
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.linalg import expm
from scipy.signal import cont2discrete

from kf_fusion.filters import (
    correlated_noise,
    discretise,
    held_acceleration_noise,
    identity_noise,
    motion_matrices,
    velocity_noise,
    white_noise,
)

SPRING = np.array([[0.0, 1.0], [-9.0, -0.5]])
PUSH = np.array([[0.0], [2.0]])
DENSITY = np.array([[0.1, 0.05], [0.05, 0.7]])


@pytest.mark.parametrize(("method", "scipy_name"), [("exact", "zoh"), ("first_order", "euler")])
@pytest.mark.parametrize("dt", [0.01, 3.0])
def test_f_and_b_agree_with_scipy(method, scipy_name, dt):
    F, B, *_ = cont2discrete((SPRING, PUSH, np.eye(2), 0 * PUSH), dt, scipy_name)
    step = discretise(SPRING, dt, B=PUSH, method=method)
    assert_allclose(step.F, F, atol=1e-12)
    assert_allclose(step.B, B, atol=1e-12)


@pytest.mark.parametrize("dt", [0.0, 0.01, 3.0])
def test_exact_q_is_the_integral_of_the_noise(dt):
    Q, _ = quad_vec(lambda t: expm(SPRING * t) @ DENSITY @ expm(SPRING * t).T, 0, dt, limit=50)
    assert_allclose(discretise(SPRING, dt, Q=DENSITY).Q, Q, atol=1e-12)


def test_first_order_q_nears_the_exact_one_on_a_short_step():
    rough = discretise(SPRING, 1e-5, Q=DENSITY, method="first_order")
    assert_allclose(rough.Q, discretise(SPRING, 1e-5, Q=DENSITY).Q, rtol=1e-3)


def test_a_long_step_of_a_damped_model_reaches_its_steady_variance():
    step = discretise(-1000, 10, B=1000, Q=2000)
    assert [matrix.item() for matrix in step] == pytest.approx([0, 1, 1])


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("order", [2, 3])
def test_the_motion_matrices_are_the_exact_step_of_a_chain_of_integrators(axes, order):
    size = axes * order
    last = np.eye(size)[:, -axes:]
    step = discretise(np.eye(size, k=axes), 0.3, B=last, Q=last @ last.T * 4)
    F, B, H = motion_matrices(0.3, axes, order)
    assert_allclose(F, step.F, atol=1e-14)
    assert_allclose(B, step.B, atol=1e-14)
    assert_allclose(H, np.eye(axes, size))
    assert_allclose(white_noise(0.3, 2, axes, order), step.Q, atol=1e-14)


@pytest.mark.parametrize("axes", [1, 3])
def test_process_noise_agrees_with_filterpy(axes):
    layout = {"block_size": axes, "order_by_dim": False}
    held = filterpy.common.Q_discrete_white_noise(2, 0.3, 4, **layout)
    continuous = filterpy.common.Q_continuous_white_noise(2, 0.3, 4, **layout)
    assert_allclose(held_acceleration_noise(0.3, 2, axes), held)
    assert_allclose(white_noise(0.3, 2, axes), continuous)


def test_the_plain_and_the_correlated_forms():
    assert_allclose(identity_noise(2, 3), [[3, 0], [0, 3]])
    assert_allclose(correlated_noise([1, 2], -0.5), [[1, -1], [-1, 4]])
    assert_allclose(correlated_noise([1, 2], [[1, 0.25], [0.25, 1]]), [[1, 0.5], [0.5, 4]])
    expected = np.zeros((4, 4))
    expected[2:, 2:] = [[1, 1], [1, 4]]
    assert_allclose(velocity_noise([1, 2], 0.5), expected)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: discretise(np.ones((2, 3)), 1), "A must have shape"),
        (lambda: discretise(SPRING, -1), "dt"),
        (lambda: discretise(SPRING, 1, B=[1, 2, 3]), "B must have shape"),
        (lambda: discretise(SPRING, 1, method="euler"), "method"),
        (lambda: motion_matrices(0.1, 0), "axes"),
        (lambda: motion_matrices(0.1, 2, 1.5), "order"),
        (lambda: white_noise(0.1, -1), "density"),
        (lambda: correlated_noise([1, -1]), "sigmas"),
        (lambda: correlated_noise([1, 1, 1], -0.9), "correlation"),
        (lambda: correlated_noise([1, 1], 2 * np.eye(2)), "correlation"),
    ],
)
def test_an_impossible_argument_is_named(call, name):
    with pytest.raises(ValueError, match=f"^{name}"):
        call()
