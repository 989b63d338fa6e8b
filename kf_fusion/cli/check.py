"""kf_fusion check: what is wrong with a recording's sensors, and what to set."""

import argparse
from pathlib import Path
from typing import Any

from kf_fusion.cli import options
from kf_fusion.cli.console import print_notice, print_table, printable, progress
from kf_fusion.fusion.settings import Settings
from kf_fusion.offline.checking import check
from kf_fusion.offline.parameter_file import parameter_file
from kf_fusion.recordings import open_recording


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "check",
        help="find what is wrong with the sensors",
        description="Check a recording's timing, units, mounting and noise, and say what to set.",
    )
    parser.add_argument("input", type=Path, metavar="INPUT", help=options.INPUT_HELP)
    options.add_parameter_options(parser)
    options.add_topic_options(parser)


def run(args: argparse.Namespace) -> int:
    settings, topics = options.parameters_from(args, Settings()), options.topics_from(args)
    with open_recording(args.input, topics, print_notice, settings, args.column) as recording:
        report = check(
            lambda: progress(recording.arrivals(), recording.count, "checking"), settings
        )
    print_table(report.timing)
    print()
    print_table(list(report.figures.items()))
    print(f"\nFindings: {len(report.findings) or 'none'}")
    for finding in report.findings:
        print(printable(f"- {finding.key}: {finding.text}"))
    if report.cures:
        print("\n# Add to your parameter file:\n" + parameter_file(report.cures), end="")
    return 0
