"""Timing whole processes, and printing figures beside their targets."""

import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from subprocess import PIPE
from typing import NamedTuple

import psutil

ROOT = Path(__file__).resolve().parents[1]
KF_FUSION = (sys.executable, "-m", "kf_fusion.cli")


class Skipped(Exception):
    """A benchmark lacks something that it needs."""


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str


def shared(name: str) -> Path:
    path = ROOT.parent / "shared" / name
    if not path.exists():
        raise Skipped(f"it needs ../shared/{name}, which is kept beside the repository")
    return path


def measured(*command: str | Path) -> Usage:
    """Memory is sampled: the system's own peak would include this process's, from the fork."""
    start, peak_bytes = time.perf_counter(), 0
    with subprocess.Popen(command, cwd=ROOT, stdout=PIPE, stderr=PIPE, text=True) as process:
        while True:
            try:
                output, errors = process.communicate(timeout=0.25)
                break
            except subprocess.TimeoutExpired:
                peak_bytes = max(peak_bytes, psutil.Process(process.pid).memory_info().rss)
    if process.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{errors}")
    return Usage(time.perf_counter() - start, peak_bytes, output)


def heading(title: str, ours: str = "kf_fusion", beside: str = "beside") -> None:
    print(f"{title}\n{'':<45}{ours:>11}{beside:>11}{'ratio':>7}", flush=True)


def row(what: str, ours: str, beside: str, ratio: float, reach: str = "", met: bool = True) -> None:
    verdict = reach and f"{reach}: {'met' if met else 'MISSED'}"
    print(f"{what:<45}{ours:>11}{beside:>11}{ratio:>7.2f}  {verdict}", flush=True)


def medians(
    what: str, pairs: Sequence[tuple[float, float]], form: str, most: float | None = None
) -> None:
    """A row for runs made in turn: ours and the other's. The ratio is the median of theirs."""
    ours, beside = (form.format(median(runs)) for runs in zip(*pairs, strict=True))
    ratio = median(a / b for a, b in pairs)
    row(what, ours, beside, ratio, f"at most {most}" if most else "", not most or ratio <= most)
