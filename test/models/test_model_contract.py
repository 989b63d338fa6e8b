"""What holds for every model in the registry."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

from kf_fusion import Settings
from kf_fusion.filters import numerical_jacobian
from kf_fusion.filters.kalman import innovate
from kf_fusion.fusion.frames import Mounting
from kf_fusion.fusion.navigation.registry import REGISTRY
from kf_fusion.fusion.settings import MODELS
from kf_fusion.fusion.sources.constraints.no_sideslip import Rolling
from kf_fusion.fusion.sources.constraints.standstill import at_rest
from kf_fusion.fusion.sources.external import Stride
from kf_fusion.fusion.sources.gps_position import SecondAntennaPosition
from kf_fusion.fusion.sources.heading import AntennaHeading
from kf_fusion.fusion.sources.imu_yaw import Yaw
from kf_fusion.fusion.sources.map_pose import PoseHeading, PosePosition
from kf_fusion.fusion.sources.pressure import PressureHeight
from kf_fusion.fusion.sources.twist import SensorVelocity
from kf_fusion.fusion.sources.wheels import AxleSpeed
from kf_fusion.models.extras import Block
from kf_fusion.models.inertial import layout
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.start import MountingDoubt, hypotheses
from kf_fusion.models.measurements import HeadingFix, PositionFix, VelocityFix
from kf_fusion.models.motion import ImuIntegral, ImuMean, Motion
from kf_fusion.models.rotations import GRAVITY, ZERO, from_rpy, matrix

R = np.array([[1.0, 0.3, 0], [0.3, 2.0, 0], [0, 0, 4.0]])
FIX = PositionFix((3.0, -4.0, 1.0), R, (0.5, 0.6, 0.7))
FELT = ImuMean(0.1, (0.1, -0.2, 0.4), (1.0, -0.5, GRAVITY))
LEVEL = ImuMean(0.1, ZERO, (0.0, 0.0, GRAVITY))
MOUNTING = Mounting(None, (0.3, -0.1, 0.2), (-0.5, 0.4, 1.0))


def build(name, **settings):
    filters = REGISTRY[name](Settings(direction=(2, 1), **settings), MOUNTING)
    return filters.imu or filters.gps, filters.gps


def felt(seconds):
    integral = ImuIntegral(0, FELT.force, FELT.rate)
    for step in range(1, 11):
        integral.add(round(step * seconds * 1e8), FELT.force, FELT.rate)
    return integral.between(0, integral.stamps[-1])


def under_way(name):
    """A model, and a state in which nothing is zero by luck."""
    model, on_gps = build(name)
    state = on_gps.start(FIX)
    if isinstance(model, Inertial):
        state = hypotheses(state, LEVEL, model.tuning, doubt=MountingDoubt.SLIGHT)[1]
    change = np.random.default_rng(0).normal(size=len(state.x)) * 0.01
    change[model.dimensions : 2 * model.dimensions] = (4.0, -3.0, 0.5)[: model.dimensions]
    return model, model.shifted(state, change, state.P)._replace(velocity_correction=ZERO)


def slope(model, state, function):
    nothing = np.zeros(len(state.x))
    return numerical_jacobian(lambda e: function(model.shifted(state, e, state.P)), nothing)


def assert_is_covariance(P):
    assert np.allclose(P, P.T, rtol=1e-9, atol=1e-12)
    assert np.linalg.eigvalsh(P).min() > -1e-12 * P.max()


every_model = pytest.mark.parametrize("name", REGISTRY)


def test_every_choice_of_model_is_registered():
    assert set(MODELS) == {"auto", *REGISTRY}


@every_model
def test_a_step_and_a_fix_change_nothing_they_were_given(name):
    model, state = under_way(name)
    x, P = state.x.copy(), state.P.copy()
    model.predict(state, felt(0.2))
    model.update(state, innovate(state.P, *model.observe(state, FIX, FELT, 0.0)))
    model.locator(state)(felt(0.1))
    assert np.array_equal(x, state.x)
    assert np.array_equal(P, state.P)


@every_model
def test_time_adds_doubt_and_a_fix_takes_it_away(name):
    model, state = under_way(name)
    prior, _ = model.predict(state, felt(0.2))
    before = innovate(prior.P, *model.observe(prior, FIX, FELT, 0.0))
    posterior = model.update(prior, before)
    after = innovate(posterior.P, *model.observe(posterior, FIX, FELT, 0.0))
    assert state.P[0, 0] < prior.P[0, 0] > posterior.P[0, 0]
    assert np.linalg.norm(after.y) < np.linalg.norm(before.y)
    assert_is_covariance(prior.P)
    assert_is_covariance(posterior.P)


@every_model
def test_difference_undoes_a_shift(name):
    model, state = under_way(name)
    change = np.random.default_rng(1).normal(size=len(state.x)) * 0.1
    assert model.difference(model.shifted(state, change, state.P), state) == pytest.approx(change)


@every_model
def test_the_jacobian_of_a_step_matches_finite_differences(name):
    """The inertial one is first-order in the step, so it is tried on a short one."""
    model, state = under_way(name)
    motion = felt(0.02 if name == "inertial" else 0.5)
    ahead, F = model.predict(state, motion)
    found = slope(model, state, lambda s: model.difference(model.predict(s, motion)[0], ahead))
    assert pytest.approx(found, abs=5e-4 if name == "inertial" else 1e-7) == F


@every_model
@pytest.mark.parametrize("measurement", [FIX, VelocityFix((4.0, -3.0, 0.0), R)])
def test_the_jacobian_of_gps_matches_finite_differences(name, measurement):
    model, state = under_way(name)
    offset_s = state.x[layout.CLOCK] if name == "inertial" else 0.0
    H = model.observe(state, measurement, FELT, offset_s).H
    found = -slope(model, state, lambda s: model.observe(s, measurement, FELT, offset_s).y)
    if name == "inertial" and isinstance(measurement, VelocityFix):
        H, found = (without_calibration(each) for each in (H, found))
    assert pytest.approx(found, abs=1e-6) == H


def without_calibration(H):
    """Left out on purpose: a gyro error or a misalignment, times a lever arm, is millimetres."""
    return np.delete(H, np.r_[layout.GYRO_BIAS, layout.GYRO_SCALE, layout.MOUNTING], axis=1)


SCALE = Block("", "scale", (0.05,), (0.02,))
BASELINE = Block("", "baseline", (0.05, 0.05), (0.04, -0.06))
WANDER, CLOCK = Block("", "wander", (1.0,) * 3), Block("", "clock", (0.2,))
ORIGIN = Block("", "origin", (1.0,) * 4 + (0.0,) * 3, (2.0, -1.0, 0.5, 0.7, 5.0, 6.0, 1.0))
OFFSET = Block("", "offset", (9.0, 0.1), (3.0, 0.02))
PLACE, HEADING = (0.7, -0.4, 0.3), HeadingFix(1.0, 0.01)
TURNED = np.array(matrix(from_rpy(0.1, 0.2, 0.8)))[:2]
MEASUREMENTS = {
    "wheels": (AxleSpeed(0, (5.0, 0.0, 0.0), 0.01), SCALE),
    "external": (Stride(0, (5.0, 0.0, 0.0), 0.01), SCALE),
    "twist": (
        SensorVelocity(0, ZERO, 0.01, axes=TURNED, speeds=np.ones(2), variances=np.ones(2)),
        SCALE,
    ),
    "antennas": (AntennaHeading(0, HEADING, bearing=2.0, variance=0.01, offset=1.2), BASELINE),
    "compass": (Yaw(0, HEADING),),
    "second receiver": (
        SecondAntennaPosition(0, FIX, 1.0, False, FIX, PLACE, sigma=ZERO, altitude=None),
        WANDER,
        CLOCK,
    ),
    "map pose": (PosePosition(0, FIX, 1.0, False, FIX, PLACE, (9.0, 2.0, 1.0)), WANDER, ORIGIN),
    "its heading": (PoseHeading(0, HEADING, theirs=0.2, variance=0.01), ORIGIN),
    "barometer": (PressureHeight(0, 4.0, 0.1), OFFSET),
}


def assert_slope_is(observe, model, state, within):
    """The gyro's errors times a lever arm are left out on purpose, as in `without_calibration`."""
    found = -slope(model, state, lambda s: observe(s).y)
    constants = np.flatnonzero(state.P.diagonal() == 0)
    left_out = np.r_[layout.ACCEL_BIAS, layout.GYRO_BIAS, layout.GYRO_SCALE, constants]
    H, found = (np.delete(each, left_out, axis=1) for each in (observe(state).H, found))
    assert pytest.approx(found, rel=within, abs=within) == H


def leaning():
    model, state = under_way("inertial")
    model = Inertial(replace(model.tuning, imu_position=ZERO))
    change = np.zeros(layout.SIZE)
    change[layout.ATTITUDE] = 0.2, -0.25, 0.0
    return model, model.shifted(state, change, state.P)


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_the_jacobian_of_every_other_measurement_matches_finite_differences(name):
    (model, state), (measurement, *blocks) = leaning(), MEASUREMENTS[name]
    measurement.blocks, extras = tuple(blocks), state.extras.including(blocks, {})
    x, P = extras.grown(state.x, state.P)
    state = state._replace(x=x, P=P, extras=extras)
    felt = FELT._replace(dt=0.005, late_force=FELT.force)  # a stride's is first-order in its span
    assert_slope_is(lambda s: measurement.observe(model, s, felt, 0.0), model, state, 0.04)


@pytest.mark.parametrize("observe", [Rolling().observe, at_rest], ids=["no_slip", "at_rest"])
def test_the_jacobians_of_the_constraints_match_finite_differences(observe):
    model, state = leaning()
    assert_slope_is(lambda s: observe(model, s, FELT), model, state, 0.04)


def variances(kinematics):
    """Roll and pitch count as one: doubt about the mounting turns from one into the other."""
    *motion, roll, pitch, yaw = kinematics.covariance.diagonal()
    return *motion, roll + pitch, yaw


@every_model
def test_an_output_between_steps_agrees_with_a_step_to_that_instant(name):
    model, state = under_way(name)
    motion = felt(0.15)
    between = model.locator(state)(motion)
    stepped = model.locator(model.predict(state, motion)[0])(Motion(0.0, rate=motion.rate))
    assert between.position == pytest.approx(stepped.position, abs=1e-3)
    assert between.velocity == pytest.approx(stepped.velocity, abs=3e-3)
    assert between.orientation == pytest.approx(stepped.orientation, abs=1e-4)
    assert variances(between) == pytest.approx(variances(stepped), rel=0.05)
    assert_is_covariance(between.covariance)


@pytest.mark.parametrize("name", [name for name in REGISTRY if name != "inertial"])
def test_nees_and_nis_are_in_band_on_the_models_own_motion(name):
    """The inertial model needs real motion to be observable: see test_inertial.py."""
    runs, steps, motion = 200, 25, Motion(0.2, velocity=(0.1, 0.0, -0.1))
    model, state = under_way(name)
    start = state._replace(P=np.diag(np.where(np.arange(len(state.x)) < 9, 1.0, 0.01)))
    nees, nis = [], []
    draw = np.random.default_rng(0).multivariate_normal
    for _ in range(runs):
        state, truth = start, start._replace(x=draw(start.x, start.P), P=0 * start.P)
        for _ in range(steps):
            moved, _ = model.predict(truth, motion)
            truth = truth._replace(x=draw(moved.x, moved.P, method="eigh"))
            state, _ = model.predict(state, motion)
            _, H, noise = model.observe(state, FIX, FELT, 0.0)
            innovation = innovate(state.P, draw(H @ (truth.x - state.x), noise), H, noise)
            state = model.update(state, innovation)
            nis.append(innovation.nis)
        error = truth.x - state.x
        nees.append(error @ np.linalg.solve(state.P, error))
    for values, size in ((nees, len(state.x)), (nis, model.dimensions)):
        low, high = chi2.ppf([0.005, 0.995], size * len(values))
        assert low < math.fsum(values) < high


@pytest.mark.parametrize(("push", "shows_clock"), [(0.2, False), (3.0, True), (30.0, False)])
def test_a_gps_velocity_shows_the_clock_in_a_push_but_not_in_noise_or_a_blow(push, shows_clock):
    model, state = under_way("inertial")
    imu = ImuMean(0.1, ZERO, (push, 0.0, GRAVITY), (push, 0.0, GRAVITY))
    observation = model.observe(state, VelocityFix((4.0, -3.0, 0.5), R), imu, 0.0)
    assert observation.H[:, layout.CLOCK].any() == shows_clock
