"""A real drive from CSV to CSV, start-up included, beside a bare FilterPy loop and pyins."""

import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

from filterpy.kalman import KalmanFilter

from benchmarks.measuring import KF_FUSION, heading, measured, row, shared


def bare_loop(samples: int) -> float:
    """Seconds for one 15-state predict() a sample, and nothing else."""
    kf = KalmanFilter(dim_x=15, dim_z=3)
    start = time.perf_counter()
    for _ in range(samples):
        kf.predict()
    return time.perf_counter() - start


def run(quick: bool) -> None:
    folder = shared("recordings/rtkx_car")
    samples = len((folder / "imu.csv").read_text().splitlines()) - 1
    heading(f"Whole-process replay of rtkx_car to CSV, inertial: {samples} IMU samples")
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out.csv")
        command = (*KF_FUSION, "replay", folder, "-p", "model:=inertial", "--out", out)
        pairs = [(measured(*command).seconds, bare_loop(samples)) for _ in range(1 if quick else 5)]
        ours, bare = map(min, zip(*pairs, strict=True))
        what, ratio = "Over a bare FilterPy predict loop", ours / bare
        row(what, f"{ours:.2f} s", f"{bare:.2f} s", ratio, "at most 6", ratio <= 6)
        if quick or find_spec("pyins") is None:
            print("pyins is skipped:", "--quick" if quick else "python-ins is not installed")
            return
        pyins = measured(sys.executable, "-m", "benchmarks.pyins_rival", folder, out)
    for what, theirs in (
        ("Times faster than pyins, whole process", pyins.seconds),
        ("Times faster than its warm filter alone", float(pyins.output.split()[-1])),
    ):
        ratio = theirs / ours
        row(what, f"{ours:.2f} s", f"{theirs:.2f} s", ratio, "at least 15", ratio >= 15)
