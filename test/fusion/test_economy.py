"""Steps that would bring no news are not taken."""

import numpy as np
from story import Story, seconds

from kf_fusion.fusion.sources.measurement import Measurement
from kf_fusion.fusion.tracking.observer import Observer
from kf_fusion.models.inertial.model import Inertial

RAW = {"imu_orientation": "absent", "imu_rate": 25, "gps_rate": 10}


class Steps(Observer):
    def __init__(self):
        self.ticks, self.fixes = [], []

    def on_settled(self, tracker, steps):
        for step in steps if isinstance(tracker.history.model, Inertial) else ():
            kind = self.fixes if isinstance(step.event.content, Measurement) else self.ticks
            kind.append(seconds(step.event.stamp_ns))


def rate(times, start, end):
    return np.sum((np.array(times) >= start) & (np.array(times) < end)) / (end - start)


def test_parked_it_steps_rarely_and_still_feels_the_start_at_once():
    steps = Steps()
    story = Story(observer=steps, rest_time=30, duration=45, gps_sigma=0.02, **RAW)
    assert rate(steps.ticks, 15, 30) < 2
    assert rate(steps.fixes, 15, 30) < 2.5
    assert rate(steps.fixes, 33, 40) > 9
    assert story.worst(25) < 0.15


def test_under_way_the_constraints_take_every_tick_only_without_fixes():
    steps = Steps()
    Story(observer=steps, outages=(35, 45), duration=50, settings={"vehicle": "wheeled"}, **RAW)
    assert rate(steps.ticks, 27, 35) < 2
    assert rate(steps.ticks, 37, 45) > 4.5
