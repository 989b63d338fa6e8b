"""A real drive from CSV to CSV, start-up included, beside a bare FilterPy loop and pyins."""

import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

from filterpy.kalman import KalmanFilter

from benchmarks.measuring import KF_FUSION, Skipped, heading, measured, medians, row, shared

_DRIVE = "recordings/rtkx_car"


def bare_loop(samples: int) -> float:
    """Seconds for one 15-state predict() a sample, and nothing else."""
    kf = KalmanFilter(dim_x=15, dim_z=3)
    start = time.perf_counter()
    for _ in range(samples):
        kf.predict()
    return time.perf_counter() - start


def _replay_seconds(folder: Path, scratch: str) -> float:
    out = Path(scratch, "out.csv")
    return measured(*KF_FUSION, "replay", folder, "-p", "model:=inertial", "--out", out).seconds


def run(quick: bool) -> None:
    folder = shared(_DRIVE)
    samples = len((folder / "imu.csv").read_text().splitlines()) - 1
    heading(f"Whole-process replay of rtkx_car to CSV, inertial: {samples} IMU samples")
    with tempfile.TemporaryDirectory() as scratch:
        runs = range(1 if quick else 5)
        pairs = [(_replay_seconds(folder, scratch), bare_loop(samples)) for _ in runs]
    medians("Over a bare FilterPy predict loop", pairs, "{:.2f} s", 10)


def run_beside_pyins(quick: bool) -> None:
    if find_spec("pyins") is None:
        raise Skipped("python-ins is not installed, as make bench would have it")
    folder = shared(_DRIVE)
    heading("Whole-process replay of rtkx_car to CSV, beside pyins")
    with tempfile.TemporaryDirectory() as scratch:
        ours = min(_replay_seconds(folder, scratch) for _ in range(1 if quick else 3))
        pyins = measured(
            sys.executable, "-m", "benchmarks.pyins_rival", folder, Path(scratch, "b.csv")
        )
    for what, theirs in (
        ("Times faster than pyins, whole process", pyins.seconds),
        ("Times faster than its warm filter alone", float(pyins.output.split()[-1])),
    ):
        ratio = theirs / ours
        row(what, f"{ours:.2f} s", f"{theirs:.2f} s", ratio, "at least 15", ratio >= 15)
