"""A replay as one web page, which needs no network and runs no script."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape
from importlib.resources import files

from kf_fusion.fusion.health import Level, Notice
from kf_fusion.fusion.settings import Settings
from kf_fusion.offline import summary
from kf_fusion.offline.job import Outcome
from kf_fusion.offline.plots import Plot, plots
from kf_fusion.offline.trace import Trace

_HEADLINES = {
    Level.OK: "No problems found",
    Level.WARN: "There is a track, with warnings",
    Level.ERROR: "There is a track, with serious problems",
}
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{name}: kf_fusion replay</title>
<style>{style}</style>
</head>
<body>
<h1>{name} <small>kf_fusion replay</small></h1>
<section class="verdict {level}">
<h2>{headline}</h2>
<p>{verdict}.</p>
{warnings}
</section>
{body}
</body>
</html>
"""


def render(outcome: Outcome, trace: Trace) -> str:
    warnings = [notice for notice in outcome.notices if notice.level > Level.OK]
    notes = [notice for notice in outcome.notices if notice.level == Level.OK]
    figures = [["figure", "value"], *map(list, outcome.health.filter_figures().items())]
    body = (
        _table(summary.score_table(outcome)),
        _table(summary.outage_table(outcome)),
        *map(_plot, plots(outcome, trace)),
        _section("Inputs", _table(summary.inputs_table(outcome))),
        _section("The filter at the end", _table(figures)),
        _section("Settings that differ from the defaults", _table(_changes(outcome.job.settings))),
        _section("Notes", _list(notes)),
    )
    return _PAGE.format(
        name=escape(outcome.job.input.resolve().name),
        style=files("kf_fusion.offline").joinpath("report.css").read_text("utf-8"),
        level=outcome.level.name.lower(),
        headline=_HEADLINES[outcome.level],
        verdict=escape(summary.verdict(outcome)),
        warnings=_list(sorted(warnings, key=lambda notice: -notice.level)),
        body="\n".join(filter(None, body)),
    )


def _changes(settings: Settings) -> summary.Rows:
    rows = [
        [name, str(list(value) if isinstance(value, tuple) else value), spec.unit]
        for name, spec in settings.specs().items()
        if (value := getattr(settings, name)) != spec.default
    ]
    return [["parameter", "value", "unit"], *rows] if rows else []


def _section(title: str, content: str) -> str:
    return content and f"<h2>{title}</h2>\n{content}"


def _list(notices: Iterable[Notice]) -> str:
    items = "".join(f"<li>{escape(notice.text)}</li>\n" for notice in notices)
    return items and f"<ul>\n{items}</ul>"


def _table(rows: summary.Rows) -> str:
    lines = "".join(
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>\n"
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    return lines and f'<div class="wide"><table>\n{lines}</table></div>'


def _plot(plot: Plot) -> str:
    source = "data:image/svg+xml;base64," + b64encode(plot.svg).decode()
    return _section(
        plot.title,
        f'<p class="caption">{escape(plot.caption)}</p>\n'
        f'<div class="wide"><img alt="Plot: {plot.title}" src="{source}"></div>',
    )
