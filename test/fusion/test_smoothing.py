"""The backward pass."""

import copy

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter
from story import Story, fixes_moved_north, silent

from kf_fusion import Imu
from kf_fusion.fusion.settings import MODELS
from kf_fusion.offline.smoothing import Smoother


def forward_and_back(*faults, **drive):
    smoother = Smoother()
    live = Story(*faults, observer=smoother, **{"imu_rate": 25, **drive})
    smooth = copy.copy(live)
    smooth.rows = list(smoother.smoothed())
    assert [row.stamp_ns for row in smooth.rows] == [row.stamp_ns for row in live.rows]
    return live, smooth


@pytest.mark.parametrize("model", MODELS[1:])
def test_it_improves_every_model_with_late_fixes_and_an_outage(model):
    route = "lecture" if model == "nav_1d" else "figure_eight"
    drive = {"trajectory": route, "gps_latency": 0.3, "outages": (40, 44)}
    live, smooth = forward_and_back(settings={"model": model}, **drive)
    assert smooth.rms() < 0.7 * live.rms()
    assert smooth.worst(40, 44) < live.worst(40, 44)
    assert 0.2 < smooth.nees() < 2


def test_it_agrees_with_filterpy():
    settings = {"model": "constant_velocity", "gps_wander": 0}
    live, smooth = forward_and_back(settings=settings, imu_rate=0, duration=30)
    kf = KalmanFilter(dim_x=2, dim_z=1)
    kf.x, kf.P = np.array([live.rows[0].position[0], 0.0]), np.diag([1.0, 30.0**2])
    kf.F, kf.H = np.array([[1, 0.2], [0, 1]]), np.array([[1.0, 0.0]])
    kf.Q = Q_continuous_white_noise(2, 0.2, live.engine.settings.motion_noise**2)
    means, covariances, *_ = kf.batch_filter([fix.position[0] for fix in live.fixes])
    means, covariances, *_ = kf.rts_smoother(means, covariances)
    rows = smooth.rows[1:]
    assert [row.position[0] for row in rows] == pytest.approx(means[:, 0], abs=1e-9)
    assert [row.covariance[0, 0] for row in rows] == pytest.approx(covariances[:, 0, 0], abs=1e-9)


@pytest.mark.parametrize("heading", [30, 140, 250])
def test_heading_reaches_back_to_before_it_was_known(heading):
    live, smooth = forward_and_back(start_heading=heading, imu_orientation="absent")
    assert not live.row_at(5).heading_known
    assert smooth.row_at(1).heading_known
    assert smooth.worst_yaw_degrees(1) < 3


def test_a_heading_that_is_never_found_stays_unknown():
    _, smooth = forward_and_back(speed=0, duration=10, imu_orientation="absent")
    assert min(row.covariance[8, 8] for row in smooth.rows) > 2


@pytest.mark.parametrize("model", ["inertial", "nav_2d", "constant_velocity"])
def test_a_reset_does_not_leak_into_the_past(model):
    live, smooth = forward_and_back(fixes_moved_north(50, 30), settings={"model": model})
    assert live.health.resets == 1
    assert smooth.rms(5, 29) < live.rms(5, 29)
    assert smooth.errors[smooth.during(40), 1] == pytest.approx(50, abs=2)


def test_it_crosses_a_silence_of_the_imu():
    live, smooth = forward_and_back(silent(Imu, 25, 35))
    assert smooth.rms() < live.rms()
    assert smooth.worst() < 2


def test_each_pass_of_a_looping_bag_is_smoothed_alike():
    _, smooth = forward_and_back(lambda stream: list(stream) * 2, duration=20)
    first, second = (row for row in smooth.rows if row.stamp_ns == smooth.row_at(15).stamp_ns)
    assert first.position == pytest.approx(second.position)


def test_with_no_heading_the_base_may_be_anywhere_around_its_antenna():
    arm = {"antenna_position": (1.0, 0.0, 0.5)}
    drive = {"speed": 0, "duration": 8, "gps_sigma": 0.02, "start_heading": 200, **arm}
    _, smooth = forward_and_back(settings=arm, imu_orientation="absent", **drive)
    assert smooth.nees(1) < 3
