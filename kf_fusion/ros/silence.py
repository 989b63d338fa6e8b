"""Naming the topics that are silent.

The engine judges an input that has been heard, on the node's clock, so a paused simulation is no
outage. It cannot know which of the others the user expects.
"""

from collections import defaultdict
from dataclasses import replace
from time import monotonic
from typing import Any

from kf_fusion.fusion.health import Health, InputHealth, Level, Notice
from kf_fusion.fusion.health.record import SILENT_AFTER_S
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.settings import GPS_ONLY_MODELS, Settings
from kf_fusion.ros.inputs import Inputs
from kf_fusion.ros.topic_advice import why_unheard
from kf_fusion.wire.inputs import Input

_OF_PLACE = ("gps", "pose")
_OF_MOTION = ("imu", "wheel", "external")  # any one of these keeps some output coming
_UNHEARD = InputHealth(0, {}, None, None, status="silent")
_ALL_LOST = Notice(
    Level.ERROR,
    "sensors_lost",
    "every sensor is lost: with no IMU and no usable fix, no estimate is published. "
    "Check their power, cables and drivers",
)
_NO_CLOCK = Notice(
    Level.WARN,
    "clock_topic_silent",
    "use_sim_time is set but /clock is silent: play the bag with --clock, or unset it",
)


class Silence:
    def __init__(self, node: Any, inputs: Inputs, settings: Settings) -> None:
        self.is_early = True  # while discovery may be going on, or a simulation has yet to run
        self._node, self._inputs = node, inputs
        self._started_s = monotonic()
        self._first_ns: int | None = None  # on the node's clock
        self._entries: dict[str, list[Input]] = defaultdict(list)  # by input: gps has two topics
        for entry in inputs.topics:
            self._entries[entry.name].append(entry)
        self._unused = {"imu"} if settings.model in GPS_ONLY_MODELS else set()
        given = {e.name for e in inputs.topics if e.input_name or inputs.is_remapped(e)}
        declined = {name for name in ("gps", "imu") if not getattr(settings, name)}
        self._expected = (given | {"gps", "imu"}) - declined

    def kinds(self) -> set[str]:
        """Of the inputs that this robot has: those that are expected or have been heard."""
        return {entries[0].source for name, entries in self._entries.items() if self._has(name)}

    def recoveries(self) -> dict[str, str]:
        """What to log when a problem ends, by its key."""
        texts = {
            _ALL_LOST.key: "recovered: sensor data is arriving again",
            _NO_CLOCK.key: "/clock has begun to arrive",
        }
        for name, (entry, *_) in self._entries.items():
            texts[f"{name}_topic_silent"] = f"{entry.label} messages have begun to arrive"
            texts[f"{name}_topic_stopped"] = f"recovered: {entry.label} messages are arriving again"
        return texts | {
            "gps_silent": "recovered: fixes are usable again",
            "imu_silent": "recovered: the IMU is heard again",
        }

    def beat(self, now_ns: int | None) -> None:
        if not self.is_early:
            return
        self._first_ns = self._first_ns or now_ns
        if now_ns and self._first_ns:
            has_run = abs(now_ns - self._first_ns) >= SILENT_AFTER_S * SECOND
        else:  # a simulation that starts paused has a clock that stands at zero
            has_run = self._has_heard_any() or not self._node.count_publishers("/clock")
        self.is_early = not has_run or monotonic() - self._started_s < SILENT_AFTER_S

    def added_to(self, health: Health, has_clock: bool) -> Health:
        """With the inputs that are expected and unheard, and first of all the silent topics."""
        unheard = [n for n in self._entries if n in self._expected and n not in health.inputs]
        inputs = health.inputs | dict.fromkeys(unheard, _UNHEARD)
        silent = {
            name: notice
            for name, figures in inputs.items()
            if (notice := self._if_silent(name, figures))
        }
        problems = list(silent.values())
        # The engine says the same without the topic. Of these two it says what follows, too.
        repeated = {f"{name}_silent" for name in silent.keys() - {"gps", "imu"}}
        if self._is_all_lost(health):
            problems.insert(0, _ALL_LOST)
        if not has_clock and not self.is_early:
            problems.append(_NO_CLOCK)
        problems += [problem for problem in health.problems if problem.key not in repeated]
        return replace(health, inputs=inputs, problems=tuple(problems))

    def _if_silent(self, name: str, figures: InputHealth) -> Notice | None:
        if figures.status != "silent" or name in self._inputs.barren or not self._has(name):
            return None
        entry = max(self._entries[name], key=self._inputs.count)
        if self._count(name):
            text = f"{self._inputs.topics[entry].name} has gone silent: check its driver"
            return Notice(Level.WARN, f"{name}_topic_stopped", text)
        if self.is_early:
            return None
        text = why_unheard(self._node, self._inputs, entry)
        return Notice(Level.WARN, f"{name}_topic_silent", text)

    def _is_all_lost(self, health: Health) -> bool:
        alive = {
            self._entries[name][0].source
            for name, figures in health.inputs.items()
            if figures.status != "silent"
        }
        has_fixes = not alive.isdisjoint(_OF_PLACE) and (health.since_fix_s or 0) <= SILENT_AFTER_S
        is_lost = alive.isdisjoint(_OF_MOTION) and not has_fixes
        return is_lost and not self.is_early and self._has_heard_any()

    def _has(self, name: str) -> bool:
        return name not in self._unused and (name in self._expected or self._count(name) > 0)

    def _count(self, name: str) -> int:
        return sum(map(self._inputs.count, self._entries[name]))

    def _has_heard_any(self) -> bool:
        return any(map(self._count, self._entries))


def to_show(problems: list[Notice]) -> list[Notice]:
    """The engine tells of each silence as if the other sensor carried on."""
    if _ALL_LOST not in problems:
        return problems
    return [problem for problem in problems if problem.key not in ("imu_silent", "gps_silent")]


def to_log(problems: list[Notice]) -> list[Notice]:
    """Without those that a silent topic explains."""
    keys = {problem.key for problem in problems}
    explained: set[str] = set()
    for name, consequences in (("gps", {"gps_silent", "waiting_for_fix"}), ("imu", {"imu_silent"})):
        if keys & {f"{name}_topic_silent", f"{name}_topic_stopped"}:
            explained |= consequences
    return [problem for problem in to_show(problems) if problem.key not in explained]
