"""Choosing the subcommand, and ending in one line rather than a traceback."""

import argparse
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

_COMMANDS = ("replay", "check", "tune", "simulate", "migrate")
_REFUSED, _MISUSED, _INTERRUPTED = 1, 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_MISUSED, f"error: {' '.join(message.split())} (see {self.prog} --help)\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print("kf_fusion", version("kf_fusion"))
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        _prepare_process()
    try:
        status = _run(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # Python would otherwise complain again, when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _REFUSED
    return status


def _prepare_process() -> None:
    # The matrices are tiny: threads for them only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Readings come and go in millions, and make no cycles worth looking for so often.
    gc.set_threshold(50_000)
    # So that unfinished outputs are cleared away.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def _run(argv: list[str]) -> int:
    from kf_fusion.cli.console import REFUSALS, print_refusal

    parser = _Parser(prog="kf_fusion", description="GPS and IMU fusion on recordings, without ROS.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")
    # Only the command that was asked for is imported, so that it starts quickly.
    for name in argv[:1] if argv and argv[0] in _COMMANDS else _COMMANDS:
        import_module(f"kf_fusion.cli.{name}").add_parser(subparsers)
    args = parser.parse_args(argv)
    if args.command is None:
        parser.print_help(sys.stderr)
        return _MISUSED
    try:
        return int(import_module(f"kf_fusion.cli.{args.command}").run(args))
    except BrokenPipeError:
        raise
    except REFUSALS as error:
        print_refusal(error)
        return _REFUSED
