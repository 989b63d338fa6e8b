"""The report's plots, as SVG. Each draws a bounded number of points, however long the drive."""

import io
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from kf_fusion.filters.kalman import Array
from kf_fusion.offline.job import Outcome
from kf_fusion.offline.scoring import Score
from kf_fusion.offline.trace import Trace
from kf_fusion.wire.inputs import USUAL

_FUSED, _FIX, _REJECTED, _REFERENCE = "#0072b2", "#8a8f98", "#d55e00", "#009e73"
_AXES = ("#0072b2", "#e69f00", "#009e73")
_INPUTS = (*_AXES, "#cc79a7", "#56b4e9")
_BUCKETS, _TRACK_POINTS, _MARKERS, _ELLIPSES = 400, 3000, 600, 30
_SIGMAS_95 = 2.448  # the radius that holds 95% in two dimensions
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "kf_fusion",
    "font.size": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e8eb",
    "lines.linewidth": 1.0,
    "legend.frameon": False,
}

_Columns = dict[str, Array]


class Plot(NamedTuple):
    title: str
    caption: str
    svg: bytes


def plots(outcome: Outcome, trace: Trace) -> list[Plot]:
    with matplotlib.rc_context(_STYLE):
        return list(_Plotter(outcome, trace).all())


class _Plotter:
    def __init__(self, outcome: Outcome, trace: Trace) -> None:
        self._outcome, self._trace = outcome, trace
        self._rows, self._judged = trace.rows.columns(), trace.judged.columns()
        self._figures = trace.figures.columns()

    def all(self) -> Iterator[Plot]:
        yield self._track()
        if self._outcome.score:
            yield self._error(self._outcome.score)
        yield self._uncertainty()
        if len(self._judged["t"]):
            yield self._innovations()
        if np.isfinite(self._figures["ax"]).any():
            yield self._biases()
            yield self._clock()
        if any(map(len, self._trace.timing.values())):
            yield self._timing()

    def _track(self) -> Plot:
        figure = Figure(figsize=(9, 6.5), layout="constrained")
        axes: Any = figure.subplots()
        rows, judged, score = self._rows, self._judged, self._outcome.score
        shown = _spaced(len(rows["t"]), _TRACK_POINTS)
        axes.plot(rows["x"][shown], rows["y"][shown], color=_FUSED, lw=1.4, zorder=3, label="fused")
        axes.plot(rows["x"][0], rows["y"][0], "o", color="black", zorder=5, label="start")
        if score:
            track = score.track[_spaced(len(score.track), _MARKERS)]
            axes.plot(*track.T, ".", ms=3, color=_REFERENCE, zorder=4, label="reference")
        for is_used, style, colour, label in (
            (1, ".", _FIX, "fixes"),
            (0, "x", _REJECTED, "rejected fixes"),
        ):
            (which,) = np.nonzero(judged["used"] == is_used)
            if count := len(which):
                which = which[_spaced(count, _MARKERS)]
                axes.plot(
                    *(judged["x"][which], judged["y"][which], style),
                    ms=5,
                    color=colour,
                    zorder=4 - 2 * is_used,
                    scalex=False,
                    scaley=False,
                    label=f"{label} ({count})",
                )
        used = judged["used"] == 1
        x, y = (np.concatenate((rows[n], judged[n][used].clip(*_near(rows[n])))) for n in "xy")
        if self._outcome.is_local:  # its ellipses only grow, and would hide it
            _frame(axes, x, y, margin=1.0)
            axes.set(xlabel="x, m", ylabel="y, m")
            caption = "In the odom frame, which drifts."
        else:
            for number, at in enumerate(_peaks(rows["xx"] + rows["yy"], _ELLIPSES)):
                axes.add_artist(_ellipse(rows, at, "95% region" if number == 0 else None))
            _frame(axes, x, y, margin=3 * np.median(rows["xx"] + rows["yy"]) ** 0.5)
            axes.set(xlabel="east, m", ylabel="north, m")
            caption = (
                "In the map frame. Each ellipse is the widest 95% region of its stretch. "
                f"At most {_MARKERS} marks of each kind are drawn."
            )
        _legend(axes)
        return Plot("Track", caption, _svg(figure))

    def _error(self, score: Score) -> Plot:
        figure, panels = self._panels("east, m", "north, m")
        t = score.errors.t
        for axes, error, sigma in zip(
            panels, score.errors.error.T, score.errors.sigma.T, strict=True
        ):
            _band(axes, t, 3 * sigma)
            axes.plot(*_outline(t, error), color=_FUSED, label="error")
            _limit(axes, 3 * sigma, abs(error).max(keepdims=True))
        _legend(panels[0])
        caption = "The error should stay inside the band, and fill a fair part of it."
        return Plot("Error against the reference", caption, _svg(figure))

    def _uncertainty(self) -> Plot:
        figure, (position, heading) = self._panels("horizontal σ, m", "heading σ, deg")
        rows = self._rows
        position.semilogy(*_outline(rows["t"], abs(rows["xx"] + rows["yy"]) ** 0.5), color=_FUSED)
        heading.semilogy(*_outline(rows["t"], np.degrees(rows["sigma_yaw"])), color=_FUSED)
        for axes in (position, heading):
            low, high = axes.get_ylim()
            axes.set_ylim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
        heading.set_ylim(min(heading.get_ylim()[0], 1), 200)
        caption = "What the filter claims. " + (
            "With no GPS it grows from the start."
            if self._outcome.is_local
            else "Heading stays near 100° until motion or a second antenna shows it."
        )
        return Plot("Uncertainty", caption, _svg(figure))

    def _innovations(self) -> Plot:
        judged = self._judged
        is_line = np.isnan(judged["innovation_y"]).all()
        figure, panels = self._panels(*(["along, m"] if is_line else ["east, m", "north, m"]))
        t, is_used = judged["t"], judged["used"] == 1
        (rejected,) = np.nonzero(~is_used)
        rejected = rejected[_spaced(len(rejected), _MARKERS // 2)]
        for axes, axis in zip(panels, "xy", strict=False):
            innovation, sigma = judged[f"innovation_{axis}"], judged[f"sigma_{axis}"]
            _band(axes, t, 3 * sigma)
            axes.plot(*_outline(t[is_used], innovation[is_used]), color=_FUSED, label="used")
            reach = _limit(axes, 3 * sigma, innovation) * 0.97
            if len(rejected):
                at_edge = innovation[rejected].clip(-reach, reach)
                axes.plot(t[rejected], at_edge, "x", ms=5, color=_REJECTED, label="rejected")
        _legend(panels[0])
        caption = (
            "Each fix less its prediction: noise about zero, when all is well. "
            "A rejected fix beyond the scale is drawn at its edge."
        )
        return Plot("Innovations", caption, _svg(figure))

    def _biases(self) -> Plot:
        figure, panels = self._panels("accelerometer, m/s²", "gyro, mrad/s")
        for axes, sensor, scale in zip(panels, "ag", (1, 1000), strict=True):
            for axis, colour in zip("xyz", _AXES, strict=True):
                line = _outline(self._figures["t"], self._figures[sensor + axis] * scale)
                axes.plot(*line, color=colour, label=axis)
        _legend(panels[0])
        caption = "They should settle. One that keeps moving is making up for something else."
        return Plot("IMU biases", caption, _svg(figure))

    def _clock(self) -> Plot:
        figure, (axes,) = self._panels("offset, s")
        shown = _spaced(len(self._figures["t"]), _BUCKETS)
        t, offset, sigma = (self._figures[n][shown] for n in ("t", "clock_offset", "clock_sigma"))
        axes.fill_between(t, offset - 3 * sigma, offset + 3 * sigma, **_BAND)
        axes.plot(t, np.where(np.isnan(sigma), np.nan, offset), color=_FUSED, label="estimate")
        _legend(axes)
        caption = "Added to GPS stamps to put them on the IMU's clock. It shows only in manoeuvres."
        return Plot("Clock offset", caption, _svg(figure))

    def _timing(self) -> Plot:
        shown = {"step": "step between stamps, s"}
        caption = "A spike in the step is a gap in the data."
        if self._outcome.has_arrivals:
            shown["latency"] = "latency, s"
            caption += " Latency is the time of arrival less the stamp."
        figure, panels = self._panels(*shown.values())
        for axes, column in zip(panels, shown, strict=True):
            for (name, series), colour in zip(self._trace.timing.items(), _INPUTS, strict=True):
                if len(series):
                    timing = series.columns()
                    line = _outline(timing["t"], timing[column], join=True)
                    axes.plot(*line, color=colour, label=USUAL[name].label)
        panels[0].set_ylim(0, panels[0].get_ylim()[1] * 1.1)
        _legend(panels[0])
        return Plot("Timing", caption, _svg(figure))

    def _panels(self, *labels: str) -> tuple[Figure, Sequence[Any]]:
        """One above another, against time, with the outages shaded."""
        figure = Figure(figsize=(9, 0.8 + 1.5 * len(labels)))
        height = figure.get_figheight()
        # Fixed margins line the time axes up from one plot to the next.
        figure.subplots_adjust(0.09, 0.45 / height, 0.99, 1 - 0.3 / height, hspace=0.15)
        panels = figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0]
        spans = [(cost.start_s, cost.end_s - cost.start_s) for cost in self._outcome.outage_costs]
        for axes, label in zip(panels, labels, strict=True):
            axes.set_ylabel(label)
            axes.set_xlim(min(self._rows["t"][0], 0.0), max(self._rows["t"][-1], 1.0))
            if 0 < len(spans) <= _BUCKETS // 4:
                shade = {"color": "#f0e442", "alpha": 0.25, "lw": 0, "label": "GPS cut out"}
                for start_s, length_s in spans:
                    axes.axvspan(start_s, start_s + length_s, **shade)
                    shade.pop("label", None)
        panels[-1].set_xlabel("seconds from the start")
        return figure, list(panels)


_BAND: Any = {"color": _FUSED, "alpha": 0.15, "lw": 0, "label": "±3σ"}


def _spaced(count: int, most: int) -> Any:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _peaks(values: Array, buckets: int) -> list[int]:
    """Where the largest value of each stretch is."""
    edges = np.unique(np.linspace(0, len(values), buckets + 1).astype(int)).tolist()
    values = np.nan_to_num(values, nan=-np.inf)
    return [start + int(values[start:end].argmax()) for start, end in pairwise(edges)]


def _outline(t: Array, values: Array, join: bool = False) -> tuple[Array, Array]:
    """Few points, with every spike kept, and a break wherever there was no data."""
    kept = np.unique(np.array(_peaks(values, _BUCKETS) + _peaks(-values, _BUCKETS), int))
    if join or len(t) < 2:
        return t[kept], values[kept]
    steps = np.diff(t)
    is_gap = steps > max(5 * np.median(steps), (t[-1] - t[0]) / _BUCKETS)
    (breaks,) = np.nonzero(np.diff(np.concatenate(([0], is_gap.cumsum()))[kept]))
    return np.insert(t[kept], breaks + 1, np.nan), np.insert(values[kept], breaks + 1, np.nan)


def _band(axes: Any, t: Array, width: Array) -> None:
    t, width = _outline(t, width)
    axes.fill_between(t, -width, width, **_BAND)


def _limit(axes: Any, band: Array, values: Array) -> float:
    """A scale for the bulk of the data, which the first seconds would otherwise flatten."""
    reach = 1.3 * max(np.nanpercentile(band, 95), np.nanpercentile(abs(values), 95), 1e-3)
    axes.set_ylim(-reach, reach)
    return float(reach)


def _near(values: Array) -> tuple[float, float]:
    return values.min() - 20, values.max() + 20


def _frame(axes: Any, x: Array, y: Array, margin: float) -> None:
    """Equal scales about the track, which one wild fix must not shrink to a dot."""
    shape = 1.45
    half = max(np.ptp(x) / shape, np.ptp(y)) * 0.55 + max(margin, 0.1)
    middle_x, middle_y = (x.min() + x.max()) / 2, (y.min() + y.max()) / 2
    axes.set_xlim(middle_x - half * shape, middle_x + half * shape)
    axes.set_ylim(middle_y - half, middle_y + half)
    axes.set_aspect("equal")


def _ellipse(rows: _Columns, at: int, label: str | None) -> Ellipse:
    covariance = [[rows["xx"][at], rows["xy"][at]], [rows["xy"][at], rows["yy"][at]]]
    variances, directions = np.linalg.eigh(covariance)
    width, height = 2 * _SIGMAS_95 * abs(variances) ** 0.5
    angle = math.degrees(math.atan2(directions[1, 0], directions[0, 0]))
    centre = (rows["x"][at], rows["y"][at])
    return Ellipse(centre, width, height, angle=angle, **{**_BAND, "alpha": 0.2, "label": label})


def _legend(axes: Any) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=6, borderaxespad=0.1)


def _svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()
