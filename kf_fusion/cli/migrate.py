"""kf_fusion migrate: robot_localization's parameter files as ours."""

import argparse
import shlex
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from kf_fusion.cli.console import printable
from kf_fusion.offline.migration.account import Entry, Translation
from kf_fusion.offline.migration.nodes import read_nodes
from kf_fusion.offline.migration.translation import translate
from kf_fusion.offline.parameter_file import parameter_file
from kf_fusion.recordings import RecordingError
from kf_fusion.recordings.atomic import atomically

_USUAL_NAME = "kf_fusion.yaml"


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "migrate",
        help="convert robot_localization's parameters",
        description="Turn robot_localization's parameters into ours, with the launch line, "
        "what became of each setting, and what had to be guessed.",
    )
    parser.add_argument(
        "inputs", nargs="+", type=Path, metavar="FILE", help="of the filters and navsat_transform"
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE.yaml", help="where to write (default: standard output)"
    )


def run(args: argparse.Namespace) -> int:
    result = translate(read_nodes(args.inputs))
    account = [printable(line) for line in _account(result, args.out or Path(_USUAL_NAME))]
    text = parameter_file(result.settings) + "\n"
    text += "".join(f"# {line}".rstrip() + "\n" for line in account)
    if not args.out:
        print(text, end="")
        return 0
    if args.out.exists() and any(map(args.out.samefile, args.inputs)):
        raise RecordingError(f"{args.out} is an input, so is not written over: pick another name")
    with atomically(args.out) as draft:
        draft.write_text(text, encoding="utf-8")
    print(*account, "", printable(f"wrote {args.out}"), sep="\n")
    return 0


def _account(result: Translation, file: Path) -> Iterator[str]:
    arguments = (f"{name}:={value}" for name, value in result.arguments.items())
    launch = ["ros2", "launch", "kf_fusion", "fusion.launch.py", f"params_file:={file}"]
    yield from ("Launch with:", f"  {shlex.join([*launch, *arguments])}", "")
    yield from (f"- {line}" for line in result.advice)
    yield from ("", "Check what the files do not settle:")
    yield from (f"  GUESS: {line}" for line in dict.fromkeys(result.guesses))
    yield from _listing("Converted", " becomes", result.converted)
    yield from _listing("Dropped", ":", result.dropped)


def _listing(title: str, mark: str, entries: list[Entry]) -> Iterator[str]:
    by_owner: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for owner, key, text in entries:
        by_owner[owner][text].append(key)
    for owner, texts in by_owner.items():
        yield from ("", f"{title} from {owner}:")
        yield from (f"  {', '.join(keys)}{mark} {text}" for text, keys in texts.items())
