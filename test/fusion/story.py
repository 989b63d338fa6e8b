"""Drives a simulated robot through the engine, so that tests read as stories.

Times are seconds since the drive began. A fault is a function that alters the stream.
"""

import math
from functools import cache, cached_property

import numpy as np

from kf_fusion import Engine, ExternalPose, Fix, Imu, Settings
from kf_fusion.models.rotations import wrap
from kf_fusion.sim import Scenario, input_of, simulate, truth_at

SECOND = 1_000_000_000
START_NS = Scenario().start_ns
EVERY_KIND = ["auto", "nav_2d", "constant_velocity"]
SECOND_RECEIVER = {"inputs": ["gps2"], "gps2.kind": "gps"}


class Story:
    def __init__(self, *faults, settings=None, observer=None, saved=None, **scenario):
        self.scenario = Scenario(**{"duration": 60.0, **scenario})
        settings = {"datum": self.scenario.origin, "output_rate": 10, **(settings or {})}
        self.notices, self.fixes = [], []
        self.engine = Engine(
            Settings().changed(settings), self.notices.append, self.fixes.append, observer
        )
        if saved:
            self.engine.restore(saved)
        stream = simulate(self.scenario)
        for fault in faults:
            stream = fault(stream)
        self.stream = list(stream)
        fed = (
            self.engine.feed(reading, arrival, name_of(reading)) for arrival, reading in self.stream
        )
        self.rows = [row for row in fed if row]
        self.engine.finish()
        self.health = self.engine.health()

    @cached_property
    def times(self):
        return np.array([seconds(row.stamp_ns) for row in self.rows])

    @cached_property
    def truths(self):
        return [truth_at(self.scenario, row.stamp_ns) for row in self.rows]

    @cached_property
    def errors(self):
        """Position error in the truth's frame, whichever datum the engine chose."""
        datum = self.scenario.datum
        found = [r.position if r.datum == datum else datum.to_map(*r.geodetic()) for r in self.rows]
        return np.array(found) - [truth.position for truth in self.truths]

    def during(self, start=0.0, end=math.inf):
        chosen = np.flatnonzero((self.times >= start) & (self.times < end))
        assert len(chosen), f"no output between {start} s and {end} s"
        return chosen

    def row_at(self, time):
        return self.rows[self.during(time)[0]]

    def rms(self, start=5.0, end=math.inf):
        return np.sqrt((self.errors[self.during(start, end), :2] ** 2).sum(axis=1).mean())

    def worst(self, start=5.0, end=math.inf):
        return np.hypot(*self.errors[self.during(start, end), :2].T).max()

    def yaw_errors(self, start, end=math.inf):
        chosen = self.during(start, end)
        return np.array([wrap(self.rows[i].yaw - self.truths[i].yaw) for i in chosen])

    def worst_yaw_degrees(self, start, end=math.inf):
        return np.degrees(np.abs(self.yaw_errors(start, end)).max())

    def nees(self, start=5.0, end=math.inf):
        """Mean horizontal NEES per degree of freedom: 1 if the covariance is honest."""
        chosen = self.during(start, end)
        return np.mean([nees(self.errors[i, :2], self.rows[i].covariance[:2, :2]) for i in chosen])

    def said(self, key):
        return [notice.text for notice in self.notices if notice.key == key]

    @property
    def warnings(self):
        return [notice.key for notice in self.notices if notice.level]

    def dropped(self, name):
        return self.health.inputs[name].dropped

    def stamps_rise(self):
        return bool((np.diff(self.times) > 0).all())


def name_of(reading):
    """The input that a reading is for: the one that `renamed` gave it, or the simulator's."""
    return getattr(reading, "input_name", None) or input_of(reading)


def renamed(reading, name):
    """The same reading, for a named input."""
    return _named_kind(type(reading), name)(*reading)


@cache
def _named_kind(kind, name):
    return type(kind.__name__, (kind,), {"input_name": name, "__slots__": ()})


def nees(error, covariance):
    return error @ np.linalg.solve(covariance, error) / len(error)


def seconds(stamp_ns):
    return (stamp_ns - START_NS) / SECOND


def change(kind, how, start=-math.inf, end=math.inf):
    """Pass readings of a kind that arrive in the spell through `how`. None removes one."""

    def fault(stream):
        for arrival, reading in stream:
            if isinstance(reading, kind) and start <= seconds(arrival) < end:
                reading = how(reading)
            if reading is not None:
                yield arrival, reading

    return fault


def imu_has(start=-math.inf, end=math.inf, **fields):
    return change(Imu, lambda sample: sample._replace(**fields), start, end)


def fixes_have(start=-math.inf, end=math.inf, **fields):
    return change(Fix, lambda fix: fix._replace(**fields), start, end)


def silent(kind, start=-math.inf, end=math.inf):
    return change(kind, lambda _: None, start, end)


def restamped(kind, by, start=-math.inf, end=math.inf):
    shift = round(by * SECOND)
    return change(kind, lambda r: r._replace(stamp_ns=r.stamp_ns + shift), start, end)


def moved_north(fix, metres):
    return fix._replace(latitude=fix.latitude + metres / 111_180)


def fixes_moved_north(metres, start, end=math.inf):
    return change(Fix, lambda fix: moved_north(fix, metres), start, end)


def frozen(kind, start, end=math.inf):
    first = []

    def again(reading):
        first.append(reading)
        return first[0]._replace(stamp_ns=reading.stamp_ns)

    return change(kind, again, start, end)


def clock_set(by, when):
    """The computer's clock steps, and takes every stamp and time of arrival with it."""

    def fault(stream):
        for arrival, reading in stream:
            step = round(by * SECOND) * (seconds(arrival) >= when and hasattr(reading, "stamp_ns"))
            moved = reading._replace(stamp_ns=reading.stamp_ns + step) if step else reading
            yield arrival + step, moved

    return fault


def odometry_scaled(scale):
    """Each step of the external odometry is `scale(time)` times its length."""
    last, shift = None, np.zeros(3)

    def scaled(pose):
        nonlocal last, shift
        place = np.array(pose.position)
        if last is not None:
            shift = shift + (scale(seconds(pose.stamp_ns)) - 1) * (place - last)
        last = place
        return pose._replace(position=tuple((place + shift).tolist()))

    return change(ExternalPose, scaled)
