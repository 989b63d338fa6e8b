"""A seeded simulator of a vehicle and its sensors. Needs no ROS."""

from kf_fusion.sim.scenario import Scenario
from kf_fusion.sim.sensors import input_of, simulate
from kf_fusion.sim.truth import Truth, truth_at

__all__ = ["Scenario", "Truth", "input_of", "simulate", "truth_at"]
