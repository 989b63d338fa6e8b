"""Time for each reading: the engine's nav_2d beside the same filter written with FilterPy."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.measuring import heading, medians
from kf_fusion import Datum, Engine, Fix, Imu, Settings
from kf_fusion.fusion.readings import SECOND, Reading
from kf_fusion.models.rotations import rotate
from kf_fusion.sim import Scenario, simulate, truth_at

_Stream = Sequence[tuple[int, Reading]]
_End = tuple[int, float, float]  # the last output: its stamp, east and north


def with_engine(stream: _Stream, settings: Settings) -> _End:
    engine, last = Engine(settings), None
    for arrival_ns, reading in stream:
        last = engine.feed(reading, arrival_ns) or last
    assert last
    assert not engine.health().gps_only
    return last.stamp_ns, *last.position[:2]


def with_filterpy(stream: _Stream, settings: Settings) -> _End:
    """Matrices are filled in place, and nothing is gated, checked or rewound."""
    kf: Any = KalmanFilter(dim_x=4, dim_z=2, dim_u=2)
    kf.H, kf.B, kf.P = np.eye(2, 4), np.zeros((4, 2)), 100 * np.eye(4)
    datum, last_ns, due_ns = Datum(*settings.datum), stream[0][0], 0
    for _, reading in stream:
        if isinstance(reading, Fix):
            z = datum.to_map(reading.latitude, reading.longitude, reading.altitude)[:2]
            kf.update(np.array(z), np.reshape(reading.covariance or (), (3, 3))[:2, :2])
        elif isinstance(reading, Imu) and reading.orientation and reading.acceleration:
            dt, last_ns = (reading.stamp_ns - last_ns) / SECOND, reading.stamp_ns
            if dt <= 0:
                continue
            east, north, _ = rotate(reading.orientation, reading.acceleration)
            kf.F[0, 2] = kf.F[1, 3] = kf.B[2, 0] = kf.B[3, 1] = dt
            kf.B[0, 0] = kf.B[1, 1] = dt * dt / 2
            kf.Q = kf.B @ kf.B.T * (settings.control_noise**2 / dt)
            kf.predict(np.array([[east], [north]]))
            if last_ns >= due_ns:
                due_ns = last_ns + round(SECOND / settings.output_rate)
                last = (last_ns, kf.x.ravel().tolist(), kf.P.copy())
    return last[0], last[1][0], last[1][1]


def run(quick: bool) -> None:
    heading("Engine: IMU 200 Hz, GPS 10 Hz, estimates at 50 Hz")
    for label, latency in (("on time", 0.0), ("200 ms late", 0.2)):
        scenario = Scenario(
            imu_rate=200, gps_rate=10, gps_latency=latency, duration=60 if quick else 120
        )
        settings = Settings(model="nav_2d", datum=scenario.origin)
        stream = list(simulate(scenario))
        times: dict[Callable[[_Stream, Settings], _End], list[float]] = {
            with_engine: [],
            with_filterpy: [],
        }
        for _ in range(2 if quick else 5):
            for subject, found in times.items():
                start = time.process_time()
                stamp_ns, *end = subject(stream, settings)
                found.append((time.process_time() - start) / len(stream) * 1e6)
                # Speed counts only if the filter followed the drive.
                assert math.dist(end, truth_at(scenario, stamp_ns).position[:2]) < 3
        pairs = list(zip(times[with_engine], times[with_filterpy], strict=True))
        medians(f"nav_2d beside FilterPy, fixes {label}", pairs, "{:.1f} µs")
