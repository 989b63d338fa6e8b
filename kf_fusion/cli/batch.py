"""Several replays at once, each in a process of its own, so that one cannot spoil the rest."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from multiprocessing.connection import Connection, wait
from typing import Any

from kf_fusion.cli import console
from kf_fusion.fusion.health import Notice
from kf_fusion.offline.job import Job, Outcome
from kf_fusion.offline.replay import replay

_HEADER = ["input", "verdict", "seconds", "model", "fixes used", "resets", "warnings"]
_SCORE_HEADER = ["RMS error", "raw GPS"]


def replay_all(jobs: dict[str, Job], at_once: int | None) -> int:
    """Prints each input's notices as it ends, then a table. Gives the exit status."""
    results: dict[str, Outcome | str] = {}
    finished = _run(jobs, at_once or os.cpu_count() or 1)
    for name, notices, result in console.progress(finished, len(jobs), "replaying"):
        results[name] = result
        for notice in notices:
            console.print_notice(notice._replace(text=f"{name}: {notice.text}"))
        if isinstance(result, str):
            console.print_refusal(f"{name}: {result}")
    is_scored = any(job.reference or job.outages for job in jobs.values())
    header = _HEADER + _SCORE_HEADER * is_scored
    rows = [(_row(name, results[name]) + ["-"] * len(header))[: len(header)] for name in jobs]
    console.print_table([header, *rows])
    return int(any(isinstance(result, str) for result in results.values()))


def _row(name: str, result: Outcome | str) -> list[str]:
    if isinstance(result, str):
        return [name, "REFUSED"]
    places, score = [result.health.inputs.get(name) for name in result.places], result.score
    used = sum(place.used for place in places if place)
    dropped = sum(sum(place.dropped.values()) for place in places if place)
    spreads = (score.fused, score.raw_gps) if score else ()
    return [
        name,
        result.level.name,
        f"{result.duration_s:.0f}",
        result.health.filter_figures()["model"],
        f"{used} of {used + dropped}",
        str(result.health.resets),
        str(len(result.warnings)),
        *(f"{spread.rms:.2f} m" if spread else "-" for spread in spreads),
    ]


def _run(jobs: dict[str, Job], at_once: int) -> Iterator[tuple[str, list[Notice], Outcome | str]]:
    # Forking a process that has threads, as a progress bar does, is not safe.
    context = multiprocessing.get_context("spawn")
    waiting = list(reversed(jobs))
    running: dict[Any, tuple[str, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                name, (receiver, sender) = waiting.pop(), context.Pipe(duplex=False)
                process = context.Process(target=_work, args=(jobs[name], sender), daemon=True)
                process.start()
                sender.close()
                running[receiver] = (name, process)
            ready: Any = wait(list(running))[0]
            with ready:
                try:
                    notices, result = ready.recv()
                except EOFError:
                    notices, result = [], "its process died: replay it alone to see why"
            name, process = running.pop(ready)
            process.join()
            yield name, notices, result
    finally:
        for _, process in running.values():
            process.terminate()
            process.join()


def _work(job: Job, sender: Connection) -> None:
    # Ctrl-C is for the parent, which ends us in a way that clears away unfinished outputs.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    notices: list[Notice] = []
    try:
        result: Outcome | str = replay(job, notices.append)
    except console.REFUSALS as error:
        result = console.refusal_text(error)
    sender.send((notices, result))
