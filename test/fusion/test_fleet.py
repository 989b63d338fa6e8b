"""A small fleet of random robots. For a larger one, set FLEET to a range of seeds: 100:300."""

import os

import pytest
from fleet import Robot, Run, alive, broken_rules, honest

SEEDS = range(*map(int, os.environ.get("FLEET", "0:8").split(":")))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_robot_keeps_the_six_rules(seed):
    robot = Robot(seed)
    assert broken_rules(robot) == [], robot


def test_the_rules_catch_output_that_stops_or_is_too_sure():
    robot = Robot(0)
    robot.stream = robot.stream[: len(robot.stream) // 2]
    run = Run(robot)
    run.misses = run.misses + 0.5 + 6 * run.sigmas
    assert list(honest(robot, run))
    run.times = run.times[run.times < 35]
    assert list(alive(robot, run))
