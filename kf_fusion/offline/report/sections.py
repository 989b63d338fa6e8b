"""Which plots the report has, in what order, and what it says of them."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.readings import SECOND
from kf_fusion.offline.job import Outcome
from kf_fusion.offline.report.curves import Curves
from kf_fusion.offline.report.history import History, InputHistory
from kf_fusion.offline.report.track import Track
from kf_fusion.offline.scoring import Score

# The last column of a residual is its σ, drawn as a band about zero; of an estimate, about it.
Style = Literal["lines", "from zero", "log", "residual", "estimate"]


class Plot(NamedTuple):
    title: str
    curves: Curves
    style: Style = "lines"


class Group(NamedTuple):
    title: str
    caption: str
    plots: list[Plot]


class Section(NamedTuple):
    title: str
    groups: list[Group]
    input_name: str | None = None


def sections(outcome: Outcome, history: History) -> list[Section]:
    """Only what there is data for."""
    found = [Section("Output", _filled(_output(outcome, history.track)))]
    for name in dict.fromkeys([*history.timeline.statuses, *history.inputs]):
        groups = _filled(_input(history.inputs[name], outcome.has_arrivals))
        found.append(Section(name, groups, name))
    return [section for section in found if section.groups]


def reference_path(score: Score, track: Track) -> Curves:
    path = Curves("x", "y")
    path.extend(_on_run_clock(score.times, score, track), *score.track.T)
    return path


def _filled(groups: Iterator[Group]) -> list[Group]:
    filled = [
        group._replace(plots=[plot for plot in group.plots if len(plot.curves)]) for group in groups
    ]
    return [group for group in filled if group.plots]


def _output(outcome: Outcome, track: Track) -> Iterator[Group]:
    if score := outcome.score:
        yield Group(
            "Error against the reference",
            "It should stay inside the band, and fill a fair part of it.",
            list(_errors(score, track)),
        )
    yield Group(
        "Uncertainty",
        "What the filter claims. "
        + (
            "With no GPS it grows from the start."
            if outcome.is_local
            else "Heading stays near 100° until motion or a second antenna shows it."
        ),
        [
            Plot("position σ (m)", track.position_sigma, "log"),
            Plot("heading σ (deg)", track.yaw_sigma, "log"),
        ],
    )
    yield Group(
        "Motion",
        f"Yaw is anticlockwise from {'the x of odom' if outcome.is_local else 'east'}.",
        [
            Plot("speed (m/s)", track.speed),
            Plot("yaw (deg)", track.yaw),
            *(
                plot
                for plot in (Plot("tilt (deg)", track.tilt), Plot("height (m)", track.height))
                if plot.curves.rows()[:, 1:].any()
            ),
        ],
    )


def _errors(score: Score, track: Track) -> Iterator[Plot]:
    t = _on_run_clock(score.errors.t, score, track)
    for axis, title in enumerate(("east (m)", "north (m)")):
        curves = Curves("error", "σ")
        curves.extend(t, score.errors.error[:, axis], score.errors.sigma[:, axis])
        yield Plot(title, curves, "residual")


def _on_run_clock(t: Array, score: Score, track: Track) -> Array:
    """A score goes by the output's stamps, which may be on a clock of their own."""
    stamps = (np.array(track.stamps_ns) - score.start_ns) / SECOND
    order = stamps.argsort()
    moved: Array = t + np.interp(t, stamps[order], (track.times - stamps)[order])
    return moved


def _input(seen: InputHistory, has_arrivals: bool) -> Iterator[Group]:
    yield Group(
        "Innovations",
        "Each measurement less its prediction: noise about zero and inside the band, when all is "
        "well.",
        _plots(seen.innovations, "residual"),
    )
    yield Group(
        "Learnt",
        "Each should settle. One that keeps moving is making up for something else.",
        _plots(seen.learnt, "estimate"),
    )
    yield Group("As recorded", "Before any correction.", _plots(seen.readings, "lines"))
    timing = Group("Timing", "A spike in the step is a gap in the data.", [])
    timing.plots.append(Plot("step between stamps (s)", seen.steps, "from zero"))
    if has_arrivals:
        timing.plots.append(Plot("arrival less stamp (s)", seen.latency, "from zero"))
    yield timing


def _plots(by_label: Mapping[str, Curves], style: Style) -> list[Plot]:
    return [Plot(label, curves, style) for label, curves in by_label.items()]
