"""The page itself: one file that needs no network. Its words and tables need no script."""

from base64 import b64encode
from collections.abc import Iterable, Iterator
from hashlib import sha256
from html import escape
from importlib.resources import files
from itertools import count

from kf_fusion.fusion.health import Level
from kf_fusion.fusion.settings import Settings
from kf_fusion.offline import summary
from kf_fusion.offline.job import Outcome
from kf_fusion.offline.parameter_file import unusual_values
from kf_fusion.offline.report.history import History
from kf_fusion.offline.report.payload import payload
from kf_fusion.offline.report.sections import Group, Section, sections
from kf_fusion.offline.report.timeline import Event, Timeline

_HEADLINES = {
    Level.OK: "No problems found",
    Level.WARN: "There is a track, with warnings",
    Level.ERROR: "There is a track, with serious problems",
}
_SCRIPTS = ("data", "view", "gestures", "time_chart", "plots", "timeline", "street_map", "track")
_UPLOT = "third_party/uplot"


def render(outcome: Outcome, history: History) -> str:
    shown, numbers = sections(outcome, history), count()
    plots = [plot for section in shown for group in section.groups for plot in group.plots]
    figures = [["figure", "value"], *map(list, outcome.health.filter_figures().items())]
    script = "\n".join(
        (
            f"/* uPlot:\n{_asset(f'{_UPLOT}/LICENSE')}*/",
            _asset(f"{_UPLOT}/uPlot.iife.min.js"),
            *(_asset(f"web/{name}.js") for name in (*_SCRIPTS, "main")),
        )
    )
    return _asset("web/page.html").format(
        name=escape(outcome.job.input.resolve().name),
        style=_asset(f"{_UPLOT}/uPlot.min.css") + _asset("web/page.css"),
        level=outcome.level.name.lower(),
        headline=_HEADLINES[outcome.level],
        verdict=escape(summary.verdict(outcome)),
        warnings=_notices(history.timeline, [Level.ERROR, Level.WARN]),
        scores=_table(summary.score_table(outcome)) + _table(summary.outage_table(outcome)),
        sections="\n".join(_section(section, outcome, numbers) for section in shown),
        tables="\n".join(
            f"<section><h2>{title}</h2>\n{content}</section>"
            for title, content in (
                ("Inputs", _table(summary.inputs_table(outcome))),
                ("The filter at the end", _table(figures)),
                ("Words used here", _table(summary.glossary(outcome))),
                ("Settings that differ from the defaults", _table(_changes(outcome.job.settings))),
                ("Notes", _notices(history.timeline, [Level.OK])),
            )
            if content
        ),
        data=payload(outcome, history, plots),
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
    )


def _asset(path: str) -> str:
    return files("kf_fusion.offline.report").joinpath(path).read_text("utf-8")


def _section(section: Section, outcome: Outcome, numbers: Iterator[int]) -> str:
    """`numbers` counts the plots through the page."""
    name, about = section.input_name, []
    if name in outcome.sources:
        about.append(outcome.sources[name])
    if name in outcome.health.inputs:
        source = outcome.health.inputs[name]
        about += [f"{source.used} used", *(f"{n} {why}" for why, n in source.dropped.items())]
    attribute = "" if name is None else f' data-input="{escape(name)}"'
    return (
        f"<details open{attribute}><summary><h2>{escape(section.title)}</h2> "
        f"<small>{escape(', '.join(about))}</small></summary>\n"
        f"{''.join(_group(group, numbers) for group in section.groups)}</details>"
    )


def _group(group: Group, numbers: Iterator[int]) -> str:
    plots = "".join(
        f'<figure data-plot="{next(numbers)}">'
        f"<figcaption><span>{escape(plot.title)}</span></figcaption></figure>\n"
        for plot in group.plots
    )
    return f"<h3>{group.title} <small>{group.caption}</small></h3>\n{plots}"


def _changes(settings: Settings) -> summary.Rows:
    specs = settings.specs() | settings.input_specs()
    rows = [
        [name, str(list(value) if isinstance(value, tuple) else value), specs[name].unit]
        for name, value in unusual_values(settings).items()
    ]
    return [["parameter", "value", "unit"], *rows] if rows else []


def _notices(timeline: Timeline, levels: Iterable[Level]) -> str:
    """The worst first. Each that has a time is a link to it."""
    listed = [(n, e) for n, e in enumerate(timeline.events) if e.is_listed]
    listed.sort(key=lambda item: item[1].t or 0.0)
    items = [
        _notice(number, event, timeline.withdrawal(event))
        for level in levels
        for number, event in listed
        if event.notice.level == level
    ]
    return f'<ul class="notices">\n{"".join(items)}</ul>' if items else ""


def _notice(number: int, event: Event, withdrawal: Event | None) -> str:
    text = escape(event.notice.text)
    if withdrawal:
        when = "" if withdrawal.t is None else f" at {withdrawal.t:.1f} s"
        text = f"<s>{text}</s> (withdrawn{when})"
    item = f"<span>{text}</span>"
    if event.t is not None:
        item = f'<a href="#" data-event="{number}"><time>{event.t:.1f} s</time> {item}</a>'
    return f'<li class="{event.notice.level.name.lower()}">{item}</li>\n'


def _table(rows: summary.Rows) -> str:
    lines = "".join(
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>\n"
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    return lines and f'<div class="wide"><table>\n{lines}</table></div>'
