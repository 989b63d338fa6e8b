"""kf_fusion replay: recordings through the node's engine."""

import argparse
import os
from collections import Counter
from pathlib import Path
from typing import Any

from kf_fusion.cli import options
from kf_fusion.cli.console import print_notice, print_table, printable, progress
from kf_fusion.fusion.settings import Settings
from kf_fusion.offline import summary
from kf_fusion.offline.job import Job, Outcome
from kf_fusion.offline.outages import Outage
from kf_fusion.offline.replay import replay
from kf_fusion.recordings import RecordingError

_NAME = "{name}"


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "replay",
        help="run the filter on recordings",
        description="Run the node's filter on recordings, and say how it went.",
        epilog=f"With several inputs, put {_NAME} in each output: --out 'tracks/{_NAME}.csv'",
    )
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help=options.INPUT_HELP)
    parser.add_argument(
        "--out",
        action="append",
        default=[],
        metavar="FILE",
        help="the track, as .csv, .tum, .geojson, .gpx, .mcap, .db3, or a bag folder if there is "
        "no extension; may be repeated",
    )
    parser.add_argument(
        "--local",
        action="append",
        default=[],
        metavar="FILE",
        help="the track in odom, which drifts and never jumps; as --out, but on no map",
    )
    parser.add_argument("--report", metavar="FILE.html", help="a page with the verdict and plots")
    parser.add_argument("--smooth", action="store_true", help="use later readings for every row")
    parser.add_argument(
        "--reference",
        metavar="TOPIC|FILE",
        help="score against this topic, or CSV, TUM, NMEA, GPX or .pos file",
    )
    parser.add_argument(
        "--drop-gps",
        action="extend",
        default=[],
        type=_outages,
        metavar="START:END[:EVERY]",
        help="withhold GPS between these seconds of the recording, and show what it costs",
    )
    parser.add_argument(
        "--load-state",
        metavar="FILE",
        help="start from this state file, as the node starts from its state_file",
    )
    parser.add_argument(
        "--save-state", metavar="FILE", help="write what is known at the end, as a state file"
    )
    parser.add_argument(
        "--jobs", type=_count, metavar="N", help="inputs to run at once (default: one a core)"
    )
    options.add_parameter_options(parser)
    options.add_topic_options(parser)


def run(args: argparse.Namespace) -> int:
    jobs = _jobs(args)
    if len(jobs) > 1:
        from kf_fusion.cli.batch import replay_all

        return replay_all(jobs, args.jobs)
    (job,) = jobs.values()
    _print_outcome(replay(job, print_notice, progress))
    return 0


def _jobs(args: argparse.Namespace) -> dict[str, Job]:
    settings = options.parameters_from(args, Settings())
    if args.report is not None and not args.report.lower().endswith((".html", ".htm")):
        raise RecordingError(f"the report is a web page: end its name, {args.report}, in .html")
    for pattern in filter(None, (*args.out, *args.local, args.report, args.save_state)):
        if len(args.inputs) > 1 and _NAME not in pattern:
            example = Path(pattern).parent / f"{_NAME}{Path(pattern).suffix}"
            raise RecordingError(f"several inputs cannot share {pattern}: give '{example}'")
    names = _names(args.inputs)
    references = [(args.reference or "").replace(_NAME, name) for name in names]
    keep = (*args.inputs, *args.config, *map(Path, filter(None, references)))
    return {
        name: Job(
            path,
            settings,
            options.topics_from(args),
            tuple(Path(pattern.replace(_NAME, name)) for pattern in args.out),
            _path(args.report, name),
            args.smooth,
            reference or None,
            tuple(args.drop_gps),
            keep,
            tuple(args.column),
            tuple(Path(pattern.replace(_NAME, name)) for pattern in args.local),
            _path(args.load_state, name),
            _path(args.save_state, name),
        )
        for name, path, reference in zip(names, args.inputs, references, strict=True)
    }


def _path(pattern: str | None, name: str) -> Path | None:
    return Path(pattern.replace(_NAME, name)) if pattern else None


def _names(inputs: list[Path]) -> list[str]:
    """A different name for each input: its own, else with its folder's, else with a number."""
    paths = [Path(os.path.abspath(path)) for path in inputs]  # noqa: PTH100
    names = [path.name if path.is_dir() else path.stem for path in paths]
    shared = Counter(names)
    names = [
        f"{path.parent.name}_{name}" if shared[name] > 1 else name
        for name, path in zip(names, paths, strict=True)
    ]
    if len(set(names)) == len(names):
        return names
    return [f"{name}_{number}" for number, name in enumerate(names, start=1)]


def _print_outcome(outcome: Outcome) -> None:
    print(f"{outcome.level.name}: {summary.verdict(outcome)}")
    figures = [list(item) for item in outcome.health.filter_figures().items()]
    for table in (
        summary.inputs_table(outcome),
        figures,
        summary.glossary(outcome),
        summary.score_table(outcome),
        summary.outage_table(outcome),
    ):
        if table:
            print()
            print_table(table)
    if written := outcome.job.targets:
        print(f"\nwrote {printable(', '.join(map(str, written)))}")


def _outages(text: str) -> list[Outage]:
    try:
        return [Outage.parse(part) for part in text.split(",")]
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a count: give 1 or more")
    return int(text)
