"""What the commands print: notices and progress on standard error, tables on standard output."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

from kf_fusion.cli.installing import install_command
from kf_fusion.fusion.health import Level, Notice
from kf_fusion.fusion.settings import SettingError
from kf_fusion.recordings.recording import MissingPackage, RecordingError

REFUSALS = (SettingError, RecordingError, OSError, ModuleNotFoundError)

_Item = TypeVar("_Item")
_PREFIXES = {Level.OK: "", Level.WARN: "warning: ", Level.ERROR: "warning: "}
_LONG_S = 2.0
_LOG_EVERY_S = 15.0  # when standard error is not a terminal
_STRIDE = 256
_bars: list[Any] = []


def printable(text: str) -> str:
    """Names from a recording cannot break the line, or steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def print_notice(notice: Notice) -> None:
    _to_stderr(_PREFIXES[notice.level] + notice.text)


def print_refusal(error: BaseException | str) -> None:
    _to_stderr(f"error: {error if isinstance(error, str) else refusal_text(error)}")


def refusal_text(error: BaseException) -> str:
    if isinstance(error, ModuleNotFoundError):
        package = (error.name or "").partition(".")[0]
        package = {"backports": "backports.zstd", "yaml": "PyYAML"}.get(package, package)
        return f"this needs the Python package {package}: {install_command(package)}"
    if isinstance(error, MissingPackage):
        return f"{error}: {install_command(error.package)}"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'the system'}: {error.strerror}: check the path and the disk"
    return str(error)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def progress(items: Iterable[_Item], total: int, label: str) -> Iterator[_Item]:
    """The same items, with a bar once they have taken a while."""
    source, done, started = iter(items), 0, time.monotonic()
    stride = min(total // 1000 + 1, _STRIDE)
    is_terminal, bar = sys.stderr.isatty(), None
    try:
        while batch := list(islice(source, stride)):
            yield from batch
            done += len(batch)
            if bar is not None:
                bar.update(len(batch))
            elif time.monotonic() - started > (_LONG_S if is_terminal else _LOG_EVERY_S):
                if is_terminal:
                    _bars.append(bar := _bar(done, total, label))
                else:
                    _to_stderr(f"{label}: {min(done / max(total, 1), 1):.0%}")
                    started = time.monotonic()
    finally:
        if bar is not None:
            _bars.pop().close()


def _bar(done: int, total: int, label: str) -> Any:
    from tqdm import tqdm

    form = "{desc}: {percentage:3.0f}% {bar} {remaining} left"
    return tqdm(desc=label, initial=done, total=total, leave=False, bar_format=form)


def _to_stderr(text: str) -> None:
    if _bars:
        _bars[-1].write(printable(text), file=sys.stderr)
    else:
        print(printable(text), file=sys.stderr)
