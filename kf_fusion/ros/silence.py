"""Noticing that a topic is silent, and suggesting what to listen to instead."""

from time import monotonic
from typing import Any

from kf_fusion.fusion.health import Level, Notice
from kf_fusion.fusion.settings import GPS_ONLY_MODELS, Settings
from kf_fusion.ros.inputs import Inputs
from kf_fusion.wire.inputs import launch_argument

_SILENT_AFTER_S = 3.0  # of real time, since simulated time may be the thing that is missing
_MOST_LISTED = 10
_OF_MOTION = ("imu", "wheel", "external")  # any one of these keeps some output coming
_ALL_LOST = Notice(
    Level.ERROR,
    "sensors_lost",
    "every sensor is lost: with no IMU and no usable fix, no estimate is published. "
    "Check their power, cables and drivers",
)


def without_contradictions(problems: list[Notice]) -> list[Notice]:
    """The engine tells of each silence as if the other sensor carried on."""
    if all(problem.key != "sensors_lost" for problem in problems):
        return problems
    return [problem for problem in problems if problem.key not in ("imu_silent", "gps_silent")]


class Silence:
    def __init__(self, node: Any, inputs: Inputs, settings: Settings) -> None:
        self._node = node
        self._inputs = inputs
        self._started_s = monotonic()
        self._is_expected = {"gps": settings.gps, "imu": settings.model not in GPS_ONLY_MODELS}
        self._groups = {
            source: [entry.topic for entry in inputs.entries if entry.source == source]
            for source in ("gps", *_OF_MOTION)
        }
        self._heard = dict.fromkeys(self._groups, (0, self._started_s))

    @property
    def is_early(self) -> bool:
        """Whether discovery may still be going on."""
        return monotonic() - self._started_s < _SILENT_AFTER_S

    def problems(self, since_fix_s: float | None, has_clock: bool) -> list[Notice]:
        now, silent = monotonic(), []
        for sensor, names in self._groups.items():
            count = sum(self._inputs.topics[name].count for name in names)
            if count != self._heard[sensor][0]:
                self._heard[sensor] = (count, now)
            elif now - self._heard[sensor][1] >= _SILENT_AFTER_S:
                silent.append(sensor)
        problems = [self._silent(sensor) for sensor in silent if self._is_expected.get(sensor)]
        has_no_fixes = "gps" in silent or (since_fix_s or 0.0) > _SILENT_AFTER_S
        has_no_motion = all(sensor in silent for sensor in _OF_MOTION)
        if has_no_motion and has_no_fixes and any(count for count, _ in self._heard.values()):
            problems.insert(0, _ALL_LOST)
        if not has_clock and not self.is_early:
            text = (
                "use_sim_time is set but /clock is silent: play the bag with --clock, or unset it"
            )
            problems.append(Notice(Level.WARN, "clock_topic_silent", text))
        return problems

    def _silent(self, sensor: str) -> Notice:
        name = max(self._groups[sensor], key=lambda each: self._inputs.topics[each].count)
        topic = self._inputs.topics[name]
        if topic.count:
            text = f"{topic.name} has gone silent: check its driver"
            return Notice(Level.WARN, f"{sensor}_topic_stopped", text)
        graph = dict(self._node.get_topic_names_and_types())
        others = [
            other
            for other, types in sorted(graph.items())
            if topic.type_name in types and other != topic.name and self._is_theirs(other)
        ]
        offered = {p.topic_type for p in self._node.get_publishers_info_by_topic(topic.name)}
        text = f"nothing has arrived on {topic.name}"
        if topic.type_name in offered:
            text += ", though it has a publisher"
        elif offered:
            text += f", which is published as {min(offered)} and not as {topic.type_name}"
        if others:
            # Of two rules for one name the first wins, so adding another would do nothing.
            is_remapped = topic.name != self._node.resolve_topic_name(name, only_expand=True)
            text += (
                f". Topics of type {topic.type_name}: {', '.join(others[:_MOST_LISTED])}. "
                f"To use one, launch with {launch_argument(sensor)}:={others[0]}, or "
                f"{'change the remapping to' if is_remapped else 'remap it:'} "
                f"--ros-args -r {name}:={others[0]}"
            )
        else:
            text += (
                f". No other topic has type {topic.type_name}: check the driver and ROS_DOMAIN_ID"
            )
        return Notice(Level.WARN, f"{sensor}_topic_silent", text)

    def _is_theirs(self, name: str) -> bool:
        """Whether another node publishes it: our own gps/filtered is no source of fixes."""
        ours = sum(publisher.topic_name == name for publisher in self._node.publishers)
        # Not get_publishers_info_by_topic, which would remap the name and look at another topic.
        return bool(self._node.count_publishers(name) > ours)
