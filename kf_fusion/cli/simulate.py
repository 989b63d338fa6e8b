"""kf_fusion simulate: a made-up drive as a recording, with its ground truth."""

import argparse
import heapq
import math
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from kf_fusion.cli import options
from kf_fusion.cli.console import print_notice, printable, progress
from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.readings import SECOND
from kf_fusion.offline.parameter_file import as_yaml
from kf_fusion.recordings import RecordingError, write_recording
from kf_fusion.sim import Scenario, simulate, truth_at
from kf_fusion.sim.sampling import SECOND_GPS

_TRUTH_RATE = 20
_MOST_READINGS = 10**8


def add_parser(subparsers: Any) -> None:
    listing = (
        f"  {spec.name} = {_as_typed(spec.default)} {spec.unit}".rstrip()
        + f"\n      {spec.help} Takes {spec.allowed}."
        for spec in Scenario.specs().values()
    )
    parser = subparsers.add_parser(
        "simulate",
        help="write a simulated recording",
        description="Write a simulated drive, with its ground truth, as a bag or a CSV folder.",
        epilog="parameters for -p:\n" + "\n".join(listing),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "--out", required=True, type=Path, metavar="PATH", help="a new folder, .mcap or .db3 file"
    )
    parser.add_argument("--csv", action="store_true", help="a folder of CSV files, not a bag")
    options.add_parameter_options(parser)


def run(args: argparse.Namespace) -> int:
    scenario = options.parameters_from(args, Scenario(), "sim_node")
    if args.out.suffix.lower() in ((".mcap", ".db3", ".csv") if args.csv else (".csv",)):
        raise RecordingError(f"CSV is written as a folder, not {args.out}: give --out FOLDER --csv")
    rates = [
        getattr(scenario, name) for name, spec in scenario.specs().items() if spec.unit == "Hz"
    ]
    velocity_rate = scenario.gps_rate * scenario.gps_velocity
    count = scenario.duration * (sum(rates) + velocity_rate + _TRUTH_RATE)
    if count > _MOST_READINGS:
        raise RecordingError(f"that is over {_MOST_READINGS} readings: lower duration or the rates")
    stream: Any = heapq.merge(simulate(scenario), _ground_truth(scenario), key=itemgetter(0))
    write_recording(args.out, progress(stream, int(count), "simulating"), args.csv, print_notice)
    reference = args.out / "ground_truth.csv" if args.csv else "/ground_truth/fix"
    print(printable(f"wrote {args.out}; score a replay of it with --reference {reference}"))
    if scenario.gps2_rate:
        print(
            f"to fuse the second receiver, add -p 'inputs:=[{SECOND_GPS}]' "
            f"-p {SECOND_GPS}.kind:=gps -p {SECOND_GPS}.topic:={SECOND_GPS}/fix"
        )
    return 0


def _as_typed(default: object) -> str:
    """In the form that -p and a parameter file take."""
    return default if isinstance(default, str) else as_yaml(default)


def _ground_truth(scenario: Scenario) -> Iterator[tuple[int, Estimate]]:
    datum, certain = scenario.datum, np.zeros((9, 9))
    for step in range(math.ceil(scenario.duration * _TRUTH_RATE)):
        stamp_ns = scenario.start_ns + step * SECOND // _TRUTH_RATE
        position, velocity, facing, rate, _ = truth_at(scenario, stamp_ns)
        yield (
            stamp_ns,
            Estimate(stamp_ns, position, velocity, facing, rate, certain, 0, True, datum),
        )
