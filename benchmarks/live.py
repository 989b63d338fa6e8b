"""fusion_node beside a plain rclpy and FilterPy node, each a process fed over DDS on loopback."""

import argparse
import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import rclpy

from benchmarks.live_rig import BASELINE, packets, rig_for
from benchmarks.measuring import heading, row
from kf_fusion.sim import Scenario
from scripts.loopback import confine

DRIVE = Scenario(imu_rate=200, gps_rate=10, gps_latency=0.2, rest_time=2, start_heading=30)

_WARM_UP_S = 40  # by when inertial knows its heading
_MOST_LOST = 0.001
_MOST_BEHIND_S = 0.25
_FIRST_RATE, _RATE_STEP = 4000.0, 1.1


class Cost(NamedTuple):
    cpu: float  # share of one core
    median_delay_s: float
    worst_delay_s: float  # 99th percentile


def cost(subject: str, seconds: float, drive: Scenario = DRIVE) -> Cost:
    stream = list(packets(replace(drive, duration=_WARM_UP_S + seconds)))
    with rig_for(subject) as rig:
        rig.rush(packet for packet in stream if packet.due_s < _WARM_UP_S)
        rig.catches_up(60)
        before_s, start_s = sum(rig.usage.cpu_times()[:2]), time.monotonic()
        rig.play([packet for packet in stream if packet.due_s >= _WARM_UP_S], timed=True)
        cpu = (sum(rig.usage.cpu_times()[:2]) - before_s) / (time.monotonic() - start_s)
        median, worst = np.percentile(rig.delays_s, (50, 99))
    return Cost(cpu, median, worst)


def holds(subject: str, rate: float, seconds: float) -> bool:
    """Whether the node takes nearly every sample at this rate, and is not behind at the end."""
    stream = list(packets(replace(DRIVE, imu_rate=rate, duration=seconds)))
    with rig_for(subject) as rig:
        if rig.play(stream) > _MOST_BEHIND_S:
            print(f"  (the sender could not keep up {rate:.0f} Hz)", file=sys.stderr)
            return False
        kept_up = rig.catches_up(_MOST_BEHIND_S)
        return kept_up and rig.samples_used() > (1 - _MOST_LOST) * rig.samples_sent


def highest_rate(subject: str, seconds: float) -> float:
    """Bracketed by short trials, then lowered until it holds for the whole time."""
    low, high, rate = 0.0, math.inf, _FIRST_RATE
    while high > low * _RATE_STEP**2 and 100 < rate < 50_000:
        low, high = (rate, high) if holds(subject, rate, 4) else (low, rate)
        rate = high / 2 if not low else low * 2 if high == math.inf else math.sqrt(low * high)
    while low > 100 and not holds(subject, low, seconds):
        low /= _RATE_STEP**2
    return low


def memory(messages: int) -> tuple[int, int]:
    """Resident bytes after the first minute of data, and after all of it."""
    stream = packets(replace(DRIVE, duration=1e6))
    first_minute = round(60 * (DRIVE.imu_rate + DRIVE.gps_rate))
    with rig_for("inertial") as rig:
        rig.rush(islice(stream, first_minute))
        early = rig.usage.memory_info().rss
        rig.rush(islice(stream, messages - first_minute))
        return early, rig.usage.memory_info().rss


def _show_costs(quick: bool) -> None:
    seconds = 10 if quick else 30
    plain = cost(BASELINE, seconds)
    for label, model, drive, reach in (
        ("nav_2d", "nav_2d", DRIVE, 0.4),
        ("inertial", "inertial", DRIVE, 0.6),
        ("inertial, seeking heading", "inertial", replace(DRIVE, speed=0), None),
    ):
        ours = cost(model, seconds, drive)
        cpu, median, worst = np.divide(ours, plain)
        target = f"at most {reach}" if reach else ""
        row(
            f"CPU, {label}", f"{ours.cpu:.1%}", f"{plain.cpu:.1%}", cpu, target, cpu <= (reach or 0)
        )
        if reach:
            a, b = ([f"{delay * 1e3:.2f} ms" for delay in each[1:]] for each in (ours, plain))
            row(f"Median delay, {label}", a[0], b[0], median, "under 1", median < 1)
            row(f"99th percentile delay, {label}", a[1], b[1], worst, "at most 2", worst <= 2)


def _show_rates(quick: bool) -> None:
    seconds = 5 if quick else 30
    ours, plain = highest_rate("inertial", seconds), highest_rate(BASELINE, seconds)
    ratio = ours / plain if plain else math.nan
    what = f"Highest IMU rate for {seconds} s, inertial"
    row(what, f"{ours:.0f} Hz", f"{plain:.0f} Hz", ratio, "at least 2", ratio >= 2)


def _show_memory(quick: bool) -> None:
    messages = 100_000 if quick else 1_000_000
    early, late = memory(messages)
    what, ratio = f"Memory at {messages:,} messages / 1 min", late / early
    row(what, f"{late / 1e6:.1f} MB", f"{early / 1e6:.1f} MB", ratio, "at most 1.05", ratio <= 1.05)


_PARTS: dict[str, Callable[[bool], None]] = {
    "cost": _show_costs,
    "rate": _show_rates,
    "memory": _show_memory,
}


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.live", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short runs, for tuning")
    parser.add_argument("--only", choices=_PARTS)
    arguments = parser.parse_args(argv)
    confine()
    rclpy.init(args=[])
    heading("Live: IMU 200 Hz, GPS 10 Hz and 200 ms late, odometry 50 Hz")
    try:
        for name, show in _PARTS.items():
            if arguments.only in (None, name):
                show(arguments.quick)
    finally:
        rclpy.try_shutdown()
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
