"""kf_fusion tune: noise settings from a recording, with no ground truth."""

import argparse
from pathlib import Path
from typing import Any

from kf_fusion.cli import options
from kf_fusion.cli.console import print_notice, print_table, printable, progress
from kf_fusion.fusion.settings import Settings
from kf_fusion.offline.parameter_file import parameter_file, unusual_values
from kf_fusion.recordings import open_recording
from kf_fusion.recordings.atomic import atomically, check_apart


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "tune",
        help="fit the noise settings to a recording",
        description="Fit noises by maximum likelihood, and validate them on fixes held back.",
    )
    parser.add_argument("input", type=Path, metavar="INPUT", help=options.INPUT_HELP)
    parser.add_argument(
        "--out", required=True, type=Path, metavar="FILE.yaml", help="a parameter file for the node"
    )
    options.add_parameter_options(parser)
    options.add_topic_options(parser)


def run(args: argparse.Namespace) -> int:
    from kf_fusion.offline.tuning import excerpt, tune

    start, topics = options.parameters_from(args, Settings()), options.topics_from(args)
    needing_fixes = start.changed({"gps": True})
    with open_recording(args.input, topics, print_notice, needing_fixes, args.column) as recording:
        check_apart([args.out], recording, args.config)
        readings = excerpt(recording.arrivals(), print_notice)
    with atomically(args.out) as draft:
        result = tune(readings, start, print_notice, progress)
        # ROS refuses a file with no parameters in it.
        values = {"model": start.model} | unusual_values(result.settings)
        draft.write_text(parameter_file(values), encoding="utf-8")
    rows = [
        [name, f"{getattr(start, name):.3g}", f"{getattr(result.settings, name):.3g}", verdict]
        for name, verdict in result.verdicts.items()
    ]
    print_table([["setting", "was", "now", ""], *rows])
    before, after = result.validation
    print(f"\nlog-likelihood per held-back fix: {before:.3f} before, {after:.3f} after")
    print(printable(f"wrote {args.out}"))
    return 0
