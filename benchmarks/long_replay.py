"""Time and peak memory of a replay, for one bag and for another ten times as long."""

import shutil
import tempfile
from pathlib import Path

from benchmarks.measuring import KF_FUSION, Skipped, Usage, heading, measured, row
from kf_fusion.recordings import write_recording
from kf_fusion.sim import Scenario, simulate

_DISK_BYTES_A_SECOND = 100_000  # the bag and the track


def replayed(seconds: int) -> Usage:
    with tempfile.TemporaryDirectory() as scratch:
        bag = Path(scratch, "drive.mcap")
        write_recording(bag, simulate(Scenario(duration=seconds, imu_rate=200, gps_rate=10)))
        return measured(*KF_FUSION, "replay", bag, "--out", Path(scratch, "out.csv"))


def run(quick: bool) -> None:
    seconds, labels = (60, ("10 min", "1 min")) if quick else (240, ("40 min", "4 min"))
    needed = 10 * seconds * _DISK_BYTES_A_SECOND
    if shutil.disk_usage(tempfile.gettempdir()).free < needed:
        raise Skipped(f"it needs {needed / 1e9:.1f} GB of disk: set TMPDIR to a place with room")
    heading("Replay of a simulated MCAP bag to CSV: IMU 200 Hz, GPS 10 Hz, inertial", *labels)
    short, long = replayed(seconds), replayed(10 * seconds)
    ratio = long.seconds / short.seconds
    row("Time", f"{long.seconds:.1f} s", f"{short.seconds:.1f} s", ratio, "at most 11", ratio <= 11)
    ratio = long.peak_bytes / short.peak_bytes
    row(
        "Peak memory",
        f"{long.peak_bytes / 1e6:.0f} MB",
        f"{short.peak_bytes / 1e6:.0f} MB",
        ratio,
        "at most 1.2, and under 200 MB",
        ratio <= 1.2 and long.peak_bytes < 200e6,
    )
