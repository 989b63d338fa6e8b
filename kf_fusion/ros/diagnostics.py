"""The engine's health as a DiagnosticArray: one status for the filter and one for each input."""

from collections.abc import Mapping, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from kf_fusion.fusion.health import Health, Level, Notice

# A problem's key begins with the name of its input, or else with one of these.
_OTHER_KEYS = {
    **dict.fromkeys(("waiting_for_fix", "clock_offset"), "gps"),
    **dict.fromkeys(("gps_only", "accel_", "gyro_", "gravity_", "orientation_"), "imu"),
}


def diagnostics(node: Any, health: Health, problems: Sequence[Notice]) -> Any:
    name = node.get_fully_qualified_name().lstrip("/")
    array = DiagnosticArray(status=[_status(name, "filter", problems, health.filter_figures())])
    for source in health.inputs:
        its_problems = [problem for problem in problems if _input_of(problem, health) == source]
        array.status.append(_status(name, source, its_problems, health.input_figures(source)))
    array.header.stamp = node.get_clock().now().to_msg()
    return array


def _input_of(problem: Notice, health: Health) -> str | None:
    """The filter's status carries every problem, and an input's status its own."""
    owners = {f"{name}_": name for name in health.inputs} | _OTHER_KEYS
    starts = [start for start in owners if problem.key.startswith(start)]
    return owners[max(starts, key=len)] if starts else None


def _status(
    node_name: str, part: str, problems: Sequence[Notice], figures: Mapping[str, str]
) -> Any:
    worst_first = sorted(problems, key=lambda problem: -problem.level)
    return DiagnosticStatus(
        level=bytes([worst_first[0].level if problems else Level.OK]),
        name=f"{node_name}: {part}",
        message="; ".join(problem.text for problem in worst_first) or "OK",
        hardware_id=node_name,
        values=[KeyValue(key=label, value=text) for label, text in figures.items()],
    )
