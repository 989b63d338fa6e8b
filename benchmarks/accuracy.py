"""Horizontal error on real drives with GPS hidden or worsened, beside the alternatives."""

import shlex
import sys
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

from benchmarks.measuring import KF_FUSION, shared
from kf_fusion.filters.kalman import Array

_MOTION_NOISES = (0.03, 0.1, 0.3, 1.0, 2.0, 5.0)  # m/s²/√Hz
_HANDED = """\
kf_fusion      the IMU, the fixes and `vehicle`; it finds the heading and the clock offset itself
last fix held  the fixes and the clock offset
FilterPy       the same; constant velocity, the best of six tunings for each case
pyins          the IMU, the fixes, the clock offset, the true start, kf_fusion's default noises,
               and its first attitude from kf_fusion's smoother on all the RTK fixes"""


@cache
def cases() -> Any:
    """The module that defines the cases and their scoring, which is kept with the recordings."""
    sys.path.append(str(shared("tools/score.py").parent))
    sys.dont_write_bytecode = True
    return import_module("score")


def track(t: Array, lat: Array, lon: Array, vx: Any = 0.0, vy: Any = 0.0) -> Any:
    """In the form that is scored. The alternatives' covariances are not judged."""
    columns = np.broadcast_arrays(t, lat, lon, vx, vy, 1.0, 1.0)
    names = ("t", "lat", "lon", "vx", "vy", "sigma_x", "sigma_y")
    rows = np.empty(len(t), [(name, float) for name in names])
    for name, column in zip(names, columns, strict=True):
        rows[name] = column
    return rows


def last_fix_held(recording: Any, trial: Any) -> Any:
    return track(trial.gps[:, 0] + recording.gps_to_imu_clock_s, trial.gps[:, 1], trial.gps[:, 2])


def with_filterpy(recording: Any, noise: float, trial: Any) -> Any:
    gps, scale = trial.gps, cases().metres_per_degree(trial.gps[0, 1])
    kf = KalmanFilter(dim_x=4, dim_z=2)
    kf.H, kf.P = np.eye(2, 4), 100 * np.eye(4)
    states = []
    for fix, dt in zip(gps, np.diff(gps[:, 0], prepend=gps[0, 0]), strict=True):
        kf.F[0, 2] = kf.F[1, 3] = dt
        kf.Q = np.kron(Q_continuous_white_noise(2, dt, noise**2), np.eye(2))
        kf.predict()
        kf.update((fix[[2, 1]] - gps[0, [2, 1]]) * scale, np.diag(fix[4:6] ** 2))
        states.append(kf.x.ravel().copy())
    x, y, vx, vy = np.transpose(states)
    t = gps[:, 0] + recording.gps_to_imu_clock_s
    return track(t, gps[0, 1] + y / scale[1], gps[0, 2] + x / scale[0], vx, vy)


def with_pyins(recording: Any, trial: Any) -> Any:
    from benchmarks.pyins_rival import navigate

    gps = trial.gps.copy()
    gps[:, 0] += recording.gps_to_imu_clock_s
    found = navigate(trial.imu, gps, true_start(recording))
    return track(found.index, found.lat, found.lon, found.VE, found.VN)


@cache
def true_start(recording: Any) -> list[float]:
    imu, gps = (
        np.loadtxt(recording.folder / name, delimiter=",", skiprows=1)[:, :7]
        for name in ("imu.csv", "gps.csv")
    )
    rows = with_kf_fusion(recording, ["--smooth"], cases().Trial(imu, gps, None))
    first = rows[rows["sigma_yaw"] < 0.5][0]
    return [first[name] for name in ("lat", "lon", "alt", "roll", "pitch", "yaw")]


def with_kf_fusion(recording: Any, options: list[str], trial: Any) -> Any:
    options = ["-p", f"vehicle:={recording.vehicle}", *options]
    return cases().replay(shlex.join(KF_FUSION), trial, options)


def run(quick: bool) -> None:
    has_pyins = not quick and find_spec("pyins") is not None
    print("Accuracy: horizontal RMS in metres against RTK, seed 0")
    print(
        f"{'':<13}{'last fix':>9}{'FilterPy':>9}{'pyins':>9}{'kf_fusion':>11}{'target':>8}"
        f"{'in 95%':>8}{'':>8}{'smoothed':>9}{'target':>8}{'in 95%':>8}"
    )
    for name in ["cart-outage"] if quick else cases().CASES:
        recording, kind, *targets = cases().CASES[name]
        score = partial(cases().score, recording=recording, kind=kind, seed=0)
        rivals = (
            score(partial(last_fix_held, recording))[0],
            min(score(partial(with_filterpy, recording, noise))[0] for noise in _MOTION_NOISES),
            score(partial(with_pyins, recording))[0] if has_pyins else np.nan,
        )
        line = f"{name:<13}" + "".join(f"{rms:>9.2f}" for rms in rivals).replace("nan", "  -")
        line += "  "
        for options, target in zip(([], ["--smooth"]), targets, strict=True):
            rms, inside, ratio = score(partial(with_kf_fusion, recording, options))
            is_honest = inside >= cases().MIN_COVERAGE and ratio >= cases().MIN_ERROR_OVER_SIGMA
            verdict = "met" if rms <= target and is_honest else "MISSED"
            line += f"{rms:>9.2f}{target:>8.2f}{inside:>8.0%}  {verdict:<6}"
        print(line.rstrip(), flush=True)
    print("A target is met only if the claimed covariance is honest too. Each was handed:")
    print(_HANDED)
    if not has_pyins:
        print("pyins is skipped:", "--quick" if quick else "python-ins is not installed")
