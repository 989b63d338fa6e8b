"""When `ready` changes, and what the diagnostics say meanwhile. Needs no ROS."""

import math
from dataclasses import replace

import numpy as np
import pytest

from kf_fusion import Engine, Estimate, Level
from kf_fusion.fusion.health import InputHealth, Notices
from kf_fusion.models.rotations import IDENTITY, ZERO
from kf_fusion.ros.readiness import LEAST_PAUSE_S, Readiness

IMU = InputHealth(100, {}, 100.0, 0.0)
BOOTING = Engine().health()
NAVIGATING = replace(BOOTING, mode="navigating", waiting_for=(), inputs={"imu": IMU})
SEEKING = replace(NAVIGATING, mode="seeking heading", waiting_for=("the heading",))


def answers(steps, step_s=10.0):
    """`ready` after each step, which is a health and the sigma of the heading in degrees."""
    readiness, given = Readiness(Notices(None)), []
    for number, (health, sigma) in enumerate(steps):
        covariance = np.eye(9) * math.radians(sigma) ** 2
        estimate = Estimate(0, ZERO, ZERO, IDENTITY, ZERO, covariance, 0.0, sigma < 15)
        readiness.update(health, estimate, number * step_s)
        given.append(readiness.is_ready)
    return given


def test_a_heading_that_hovers_at_either_threshold_changes_it_once():
    sigmas = [16, 14.9, 15.1, 14.9, 19.9, 20.1, 19.9, 15.1, 14.9]
    steps = [(NAVIGATING if sigma < 15 else SEEKING, sigma) for sigma in sigmas]
    assert answers(steps) == [False, *[True] * 4, *[False] * 3, True]


@pytest.mark.parametrize(
    "health",
    [
        replace(SEEKING, mode="GPS only", waiting_for=("the IMU", "the heading")),
        replace(SEEKING, waiting_for=("position fixes", "the heading")),
        replace(NAVIGATING, waiting_for=("the IMU",)),
    ],
    ids=["the IMU", "the fixes", "the IMU, with wheels in its place"],
)
def test_a_good_heading_does_not_hide_a_dead_sensor(health):
    assert answers([(NAVIGATING, 1), (health, 1)], step_s=0.2) == [True, False]


def test_once_false_it_stays_so_for_a_while():
    steps = [(NAVIGATING, 1), (SEEKING, 90), (NAVIGATING, 1), (NAVIGATING, 1)]
    assert answers(steps, step_s=LEAST_PAUSE_S / 2) == [True, False, False, True]


@pytest.mark.parametrize(
    ("health", "kinds", "words"),
    [
        (BOOTING, {"gps", "imu"}, "waiting for a first position and the heading"),
        (BOOTING, {"pose", "wheel"}, "waiting for a first position"),
        (SEEKING, {"gps", "imu"}, "waiting for the heading: drive some metres"),
        (SEEKING, {"imu", "wheel"}, "waiting for the heading"),  # placed by set_pose
        (BOOTING, {"imu", "wheel"}, None),
        (BOOTING, {"gps"}, None),
        (NAVIGATING, {"gps", "imu"}, None),
    ],
)
def test_waiting_is_a_warning_unless_the_robots_sensors_could_never_end_it(health, kinds, words):
    readiness = Readiness(Notices(None))
    readiness.update(health, None, 0.0)
    problems = readiness.problems(health, kinds)
    assert [(p.level, words in p.text) for p in problems] == [(Level.WARN, True)] * bool(words)
