"""What holds for any sequence of readings, however ordered and whatever their values."""

import gc
import math
import sys
from functools import cache
from itertools import islice

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from story import SECOND, START_NS

from kf_fusion import (
    BodyVelocity,
    Engine,
    ExternalPose,
    Fix,
    Heading,
    Imu,
    MagneticField,
    MapPose,
    Position,
    Pressure,
    Settings,
    StaticTransform,
    Velocity,
    WheelSpeed,
)
from kf_fusion.fusion.settings import MODELS
from kf_fusion.fusion.sources import INPUT_OF
from kf_fusion.offline.smoothing import Smoother
from kf_fusion.sim import Scenario, simulate

EXAMPLES = settings(
    max_examples=120,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],  # shrinking a whole drive takes minutes
    suppress_health_check=list(HealthCheck),
)

numbers = st.one_of(st.floats(-20, 20), st.floats(-9000, 9000), st.floats())
vectors = st.tuples(numbers, numbers, numbers)
quaternions = st.one_of(st.tuples(*[st.floats(-1, 1)] * 4), st.tuples(*[numbers] * 4))
variances = st.one_of(st.floats(1e-13, 1e9), numbers)
covariances = st.one_of(
    st.none(),
    st.tuples(*[numbers] * 9),
    st.builds(lambda e, n, u, c: (e, c, 0, c, n, 0, 0, 0, u), *[variances] * 3, numbers),
)
pose_covariances = st.none() | variances.map(lambda v: tuple(np.diag([v] * 6).ravel().tolist()))
stamps = st.one_of(
    st.integers(START_NS - 3 * SECOND, START_NS + 12 * SECOND),
    st.integers(-(2**31) * SECOND, 2**32 * SECOND),
    st.just(0),
)
frames = st.sampled_from(["", "base_link", "/imu_link", "gps_link", "imu_link"])
latitudes = st.one_of(st.floats(47.39, 47.41), numbers)
longitudes = st.one_of(st.floats(8.49, 8.51), numbers)
readings = st.one_of(
    st.builds(Imu, stamps, st.none() | vectors, st.none() | vectors, st.none() | quaternions),
    st.builds(Fix, stamps, latitudes, longitudes, numbers, covariances, st.integers(-2, 2), frames),
    st.builds(Position, stamps, vectors, covariances, frames),
    st.builds(Velocity, stamps, vectors, covariances),
    st.builds(WheelSpeed, stamps, numbers, st.none() | variances, numbers, st.none() | numbers),
    st.builds(Heading, stamps, numbers, st.none() | variances),
    st.builds(ExternalPose, stamps, vectors, quaternions, st.none() | st.tuples(variances), frames),
    st.builds(MapPose, stamps, vectors, st.none() | quaternions, pose_covariances, frames),
    st.builds(BodyVelocity, stamps, vectors, covariances, frames),
    st.builds(MagneticField, stamps, vectors, frames),
    st.builds(Pressure, stamps, st.floats(9e4, 1.1e5) | numbers, st.none() | variances),
    st.builds(StaticTransform, frames, frames, vectors, quaternions),
)
configurations = st.builds(
    Settings, model=st.sampled_from(MODELS), vehicle=st.sampled_from(["free", "wheeled"])
)


@cache
def sound_drive():
    sensors = {"imu_rate": 20, "gps_velocity": True, "wheel_rate": 5}
    sensors |= {"wheel_yaw_rate": True, "heading_rate": 2, "external_rate": 5}
    sensors |= {"pose_rate": 2, "twist_rate": 5, "magnetometer_rate": 2, "pressure_rate": 5}
    return list(simulate(Scenario(duration=6, rest_time=0, **sensors)))


@st.composite
def damaged_drives(draw):
    """Pure noise seldom gets a filter started, so spells of a sound drive are spoilt instead."""
    stream = list(sound_drive())
    for _ in range(draw(st.integers(1, 5))):
        start = draw(st.integers(0, len(stream)))
        spell = slice(start, start + draw(st.integers(1, 90)))
        harm = draw(st.sampled_from(["values", "stamps", "order", "repeat", "insert", "silence"]))
        if harm == "values":
            odd = draw(readings)
            stream[spell] = [
                (at, odd._replace(stamp_ns=r.stamp_ns) if is_like(r, odd) else r)
                for at, r in stream[spell]
            ]
        elif harm == "stamps":
            kind, shift = draw(st.sampled_from(list(INPUT_OF))), draw(stamps) - START_NS
            stream[spell] = [
                (at, r._replace(stamp_ns=r.stamp_ns + shift) if isinstance(r, kind) else r)
                for at, r in stream[spell]
            ]
        elif harm == "silence":
            kind = draw(st.sampled_from([Imu, Fix]))
            stream[spell] = [(at, r) for at, r in stream[spell] if not isinstance(r, kind)]
        elif harm == "order":
            stream[spell] = draw(st.permutations(stream[spell]))
        elif harm == "repeat":
            stream[spell] *= 2
        else:
            stream.insert(start, (draw(st.none() | stamps), draw(readings)))
    return stream


def is_like(reading, other):
    return INPUT_OF.get(type(reading), "neither") == INPUT_OF.get(type(other))


def assert_is_sound(row):
    values = (*row.position, *row.velocity, *row.orientation, *row.angular_rate)
    assert np.isfinite((*values, *(row.geodetic() or ()))).all()
    assert math.hypot(*row.orientation) == pytest.approx(1)
    for covariance in (row.covariance, row.twist_covariance()):
        scale = np.abs(covariance).max()
        assert np.isfinite(scale)
        assert np.abs(covariance - covariance.T).max() <= 1e-9 * scale
        assert np.linalg.eigvalsh(covariance)[0] >= -1e-9 * scale


def assert_survives(engine, stream):
    last_ns, resets, rows = -math.inf, 0, 0
    for arrival_ns, reading in stream:
        if row := engine.feed(reading, arrival_ns):
            assert_is_sound(row)
            if row.stamp_ns <= last_ns:
                assert engine.health().resets > resets
                resets = engine.health().resets
            last_ns, rows = row.stamp_ns, rows + 1
            if local := engine.local():
                assert_is_sound(local)
    engine.finish()
    for name, health in engine.health().inputs.items():
        sent = sum(INPUT_OF.get(type(reading)) == name for _, reading in stream)
        assert health.used + sum(health.dropped.values()) == sent
    return rows


@EXAMPLES
@given(configurations, st.lists(st.tuples(st.none() | stamps, readings), max_size=30))
def test_any_readings_give_sound_output_and_are_all_accounted_for(configuration, stream):
    assert_survives(Engine(configuration), stream)


@settings(EXAMPLES, max_examples=50)
@given(configurations, damaged_drives())
def test_so_does_any_damage_to_a_drive_and_the_smoother_survives_it(configuration, stream):
    smoother = Smoother()
    engine = Engine(configuration, observer=smoother)
    rows = assert_survives(engine, stream)
    smoothed = list(smoother.smoothed())
    assert len(smoothed) == rows
    assert all(np.isfinite(row.position).all() for row in smoothed)


def size_of(root):
    """Bytes in the data that an object holds, leaving out code and what that refers to.

    Stacks of derivatives are left out too: each step has one, and a few steps more or less in the
    history would hide a leak.
    """
    seen, pending, size = set(), [root], 0
    while pending:
        item = pending.pop()
        if id(item) not in seen and not callable(item) and getattr(item, "ndim", 0) != 3:
            seen.add(id(item))
            size += sys.getsizeof(item)
            pending += gc.get_referents(item)
    return size


def frozen(kind):
    return lambda r: r._replace(stamp_ns=START_NS) if isinstance(r, kind) else r


@pytest.mark.parametrize("model", ["auto", "nav_2d"])
@pytest.mark.parametrize(
    "fault",
    [
        lambda r: r,
        lambda r: r._replace(status=-1) if isinstance(r, Fix) else r,
        lambda r: r._replace(acceleration=None) if isinstance(r, Imu) else r,
        lambda r: r._replace(stamp_ns=START_NS + (r.stamp_ns - START_NS) // 10**7),
        frozen(Imu),
        frozen(Fix),
        frozen(WheelSpeed),
    ],
    ids=["sound", "no fix", "no imu", "crawling", "imu frozen", "gps frozen", "wheel frozen"],
)
def test_memory_is_bounded_when_a_fault_never_ends(model, fault):
    scenario = Scenario(duration=1e6, imu_rate=20, wheel_rate=5, gps_velocity=True)
    engine, stream, sizes = Engine(Settings(model=model, output_rate=1)), simulate(scenario), []
    for _ in range(600):
        engine.feed(*reversed(next(stream)))
    for _ in range(2):
        for arrival_ns, reading in islice(stream, 3000):
            engine.feed(fault(reading), arrival_ns)
        sizes.append(size_of(engine))
    assert sizes[1] < sizes[0] + 150_000
