"""fusion_node beside a plain rclpy and FilterPy node, each a process fed over DDS on loopback."""

import argparse
import math
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np
import rclpy

from benchmarks.live_rig import BASELINE, Subject, fusion_node, packets, rig_for
from benchmarks.measuring import Skipped, heading, medians, row
from kf_fusion.sim import Scenario
from scripts.loopback import add_built_interfaces, confine

DRIVE = Scenario(imu_rate=200, gps_rate=10, gps_latency=0.2, rest_time=2, start_heading=30)
PARKED = replace(DRIVE, speed=0)
EVERYTHING = replace(DRIVE, wheel_rate=50, wheel_yaw_rate=True, heading_rate=10, external_rate=10)

_WARM_UP_S = 40  # by when inertial knows its heading
_ROUNDS = 5
_NOT_IN_HUMBLE = ("rclpy.experimental",)
_MOST_LOST = 0.001
_MOST_BEHIND_S = 0.25


class Cost(NamedTuple):
    cpu: float  # share of one core
    median_delay_s: float
    worst_delay_s: float  # 99th percentile


def cost(subject: Subject, seconds: float, drive: Scenario = DRIVE) -> Cost:
    stream = list(packets(replace(drive, duration=_WARM_UP_S + seconds)))
    with rig_for(subject, {packet.kind for packet in stream}) as rig:
        rig.rush(packet for packet in stream if packet.due_s < _WARM_UP_S)
        rig.catches_up(60)
        before_s, start_s = sum(rig.usage.cpu_times()[:2]), time.monotonic()
        rig.play([packet for packet in stream if packet.due_s >= _WARM_UP_S], timed=True)
        cpu = (sum(rig.usage.cpu_times()[:2]) - before_s) / (time.monotonic() - start_s)
        median, worst = np.percentile(rig.delays_s, (50, 99))
    return Cost(cpu, median, worst)


def holds(subject: Subject, rate: float, seconds: float) -> bool:
    """Whether the node takes nearly every sample at this rate, and is not behind at the end."""
    stream = list(packets(replace(DRIVE, imu_rate=rate, duration=seconds)))
    with rig_for(subject) as rig:
        if rig.play(stream) > _MOST_BEHIND_S:
            print(f"  (the sender could not keep up {rate:.0f} Hz)", file=sys.stderr)
            return False
        kept_up = rig.catches_up(_MOST_BEHIND_S)
        return kept_up and rig.samples_used() > (1 - _MOST_LOST) * rig.samples_sent


def highest_rate(subject: Subject, rate: float, seconds: float, trials: int) -> float:
    """Doubled or halved until it is bracketed, and then narrowed."""
    low, high = 0.0, math.inf
    for _ in range(trials):
        low, high = (rate, high) if holds(subject, rate, seconds) else (low, rate)
        rate = high / 2 if not low else low * 2 if high == math.inf else math.sqrt(low * high)
    return low


def memory(messages: int) -> tuple[int, int]:
    """Resident bytes after the first minute of data, and after all of it."""
    stream = packets(replace(DRIVE, duration=1e6))
    first_minute = round(60 * (DRIVE.imu_rate + DRIVE.gps_rate))
    with rig_for(fusion_node(model="inertial")) as rig:
        rig.rush(islice(stream, first_minute))
        early = rig.usage.memory_info().rss
        rig.rush(islice(stream, messages - first_minute))
        return early, rig.usage.memory_info().rss


def _in_turn(trials: Mapping[str, tuple[Subject, Scenario]], quick: bool) -> dict[str, list[Cost]]:
    """Each round runs them all, so that a slow spell of the machine falls on every one."""
    rounds, seconds = (1, 5) if quick else (_ROUNDS, 8)
    costs: dict[str, list[Cost]] = {label: [] for label in trials}
    for _ in range(rounds):
        for label, (subject, drive) in trials.items():
            costs[label].append(cost(subject, seconds, drive))
    return costs


def _show_costs(quick: bool) -> None:
    inertial, nav_2d = fusion_node(model="inertial"), fusion_node(model="nav_2d")
    everything = fusion_node(vehicle="wheeled", tf_mode="both")._replace(has_everything_on=True)
    trials = {
        "plain": (BASELINE, DRIVE),
        "inertial": (inertial, DRIVE),
        "inertial, parked, seeking heading": (inertial, PARKED),
        "with TF, wheels, heading, external": (everything, EVERYTHING),
        "nav_2d": (nav_2d, DRIVE),
        "inertial, no events executor (Humble)": (
            fusion_node(_NOT_IN_HUMBLE, model="inertial"),
            DRIVE,
        ),
    }
    costs = _in_turn(trials, quick)
    plain = costs.pop("plain")
    for (label, ours), reach in zip_longest(costs.items(), (0.35, 0.35, 0.55)):
        pairs = [(a.cpu, b.cpu) for a, b in zip(ours, plain, strict=True)]
        medians(f"CPU, {label}", pairs, "{:.1%}", reach)
    for what, field, reach in (("Median", 1, None), ("99th percentile", 2, 1.0)):
        pairs = [
            (a[field] * 1e3, b[field] * 1e3) for a, b in zip(costs["inertial"], plain, strict=True)
        ]
        medians(f"{what} delay, inertial", pairs, "{:.2f} ms", reach)


def _show_sources(quick: bool) -> None:
    """What each optional input adds, beside the same node without it."""
    drives = {
        "none": DRIVE,
        "wheels at 50 Hz": replace(DRIVE, wheel_rate=50, wheel_yaw_rate=True),
        "heading at 10 Hz": replace(DRIVE, heading_rate=10),
        "external at 10 Hz": replace(DRIVE, external_rate=10),
    }
    subject = fusion_node(vehicle="wheeled")
    costs = _in_turn({label: (subject, drive) for label, drive in drives.items()}, quick)
    bare = costs.pop("none")
    for label, ours in costs.items():
        pairs = [(a.cpu, b.cpu) for a, b in zip(ours, bare, strict=True)]
        medians(f"CPU with {label} / without", pairs, "{:.1%}")


def _show_rates(quick: bool) -> None:
    seconds, trials = (2, 3) if quick else (4, 4)
    ours = highest_rate(fusion_node(model="inertial"), 16_000, seconds, trials)
    plain = highest_rate(BASELINE, 4000, seconds, trials)
    ratio = ours / plain if plain else math.nan
    what = f"Highest IMU rate for {seconds} s, inertial"
    row(what, f"{ours:.0f} Hz", f"{plain:.0f} Hz", ratio, "at least 2", ratio >= 2)


def _show_memory(quick: bool) -> None:
    messages = 50_000 if quick else 250_000
    early, late = memory(messages)
    what = f"Memory at {messages:,} messages / 1 min"
    medians(what, [(late / 1e6, early / 1e6)], "{:.1f} MB", 1.05)


_PARTS: dict[str, Callable[[bool], None]] = {
    "cost": _show_costs,
    "sources": _show_sources,
    "rate": _show_rates,
    "memory": _show_memory,
}


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.live", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short runs, for tuning")
    parser.add_argument("--only", choices=_PARTS)
    arguments = parser.parse_args(argv)
    confine()
    add_built_interfaces()
    rclpy.init(args=[])
    heading("Live: IMU 200 Hz, GPS 10 Hz and 200 ms late, odometry 50 Hz")
    try:
        for name, show in _PARTS.items():
            if arguments.only in (None, name):
                show(arguments.quick)
    except Skipped as reason:
        print(f"the rest is skipped: {reason}")
    finally:
        rclpy.try_shutdown()
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
