"""The outcome of a replay in words and tables, for the terminal and the report alike."""

from typing import TYPE_CHECKING

from kf_fusion.fusion.sources.source import NOT_READY, SET_ASIDE
from kf_fusion.offline.job import Outcome

if TYPE_CHECKING:
    from kf_fusion.offline.scoring import Spread

Rows = list[list[str]]  # the first row is the header

# Programs read these words, so they stay as they are, and people are told what they mean.
_REASONS = {
    SET_ASIDE: "ignored, while the sensor disagreed with the others",
    NOT_READY: "came too early to be used, as before the first fix",
}
_SEARCHING = "the yaw is not known yet; it shows once the vehicle speeds up and turns"


def verdict(outcome: Outcome) -> str:
    warnings = len(outcome.warnings)
    model = outcome.health.filter_figures()["model"] + (", smoothed" if outcome.job.smooth else "")
    model = "local odometry" if outcome.is_local else model
    count = f"{warnings or 'no'} warning{'' if warnings == 1 else 's'}"
    return f"{outcome.rows} rows over {outcome.duration_s:.1f} s from {model}; {count}"


def inputs_table(outcome: Outcome) -> Rows:
    rows = [["input", "from", "rate", "latency", "used", "dropped"]]
    for name, source in outcome.sources.items():
        if name not in outcome.health.inputs:
            continue
        figures, dropped = outcome.health.input_figures(name), outcome.health.inputs[name].dropped
        latency = figures.get("latency", "-") if outcome.has_arrivals else "-"
        reasons = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
        rows.append(
            [name, source, figures.get("rate", "-"), latency, figures["used"], reasons or "0"]
        )
    return rows


def glossary(outcome: Outcome) -> Rows:
    """For the words in the other tables that do not explain themselves."""
    health = outcome.health
    seen = {reason for source in health.inputs.values() for reason in source.dropped}
    rows = [[f'"{reason}"', meaning] for reason, meaning in _REASONS.items() if reason in seen]
    if health.heading == "searching":
        rows.append(['"searching"', _SEARCHING])
    return [["word", "meaning"], *rows] if rows else []


def score_table(outcome: Outcome) -> Rows:
    score = outcome.score
    if score is None:
        return []
    rows = [
        [f"horizontal error against {score.reference}", "RMS", "95%", "worst", "in its 95% region"],
        ["fused", *_metres(score.fused), f"{score.errors.inside_95:.0%}"],
    ]
    return [*rows, ["raw GPS", *_metres(score.raw_gps), "-"]] if score.raw_gps else rows


def outage_table(outcome: Outcome, most: int = 20) -> Rows:
    """If there are more than `most` outages, the worst of them."""
    costs = sorted(sorted(outcome.outage_costs, key=lambda cost: -cost.fused.worst)[:most])
    if not costs:
        return []
    total = len(outcome.outage_costs)
    title = "without GPS" + (f" (worst {most} of {total})" if total > most else "")
    return [[title, "RMS", "worst", "claimed sigma", "worst with last fix held"]] + [
        [
            f"{cost.start_s:.1f} to {cost.end_s:.1f} s",
            *_metres(cost.fused)[::2],
            f"{cost.worst_sigma_m:.2f} m",
            _metres(cost.last_fix_held)[2],
        ]
        for cost in costs
    ]


def _metres(spread: "Spread | None") -> list[str]:
    return [f"{value:.{3 if value < 0.1 else 2}f} m" for value in spread] if spread else ["-"] * 3
