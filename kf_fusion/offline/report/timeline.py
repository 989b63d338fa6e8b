"""The filter's mode and readiness, each input's status and the notices, through a run."""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

from kf_fusion.fusion.health import Health, Notice
from kf_fusion.fusion.health.notices import WITHDRAWN

_MOST_OF_A_KIND = 200  # more marks than this are one smear
_REJECTION_S = 0.1  # the least that one is shown for

Changes = list[tuple[float, str]]  # each state, from its time until the next. "" is none


class Event(NamedTuple):
    notice: Notice
    t: float | None  # None if it is about the recording as a whole
    is_listed: bool  # or else there were too many of its kind, and it is only marked


class Timeline:
    def __init__(self) -> None:
        self.modes: Changes = []
        self.readiness: Changes = []
        self.solutions: dict[str, Changes] = defaultdict(list)  # of a receiver
        self.statuses: dict[str, Changes] = defaultdict(list)
        self.cuts: Changes = []  # by --drop-gps
        self.problems: dict[str, Changes] = defaultdict(list)  # whether each holds, by its key
        self.events: list[Event] = []
        self._kinds: Counter[str] = Counter()
        self._heard_s: dict[str, float] = {}
        self._rejected_s: dict[str, float] = {}

    def hear(self, t: float, name: str) -> None:
        self._heard_s[name] = t

    def add_mode(self, t: float, mode: str) -> None:
        _change(self.modes, t, mode)

    def add_health(self, t: float, health: Health) -> None:
        self.add_mode(t, health.mode)
        lacks = " and ".join(health.waiting_for)
        _change(self.readiness, t, "ready" if health.ready else f"waiting for {lacks}")
        for name, source in health.inputs.items():
            self._add_status(t, name, source.status)
            _change(self.solutions[name], t, "" if source.status == "silent" else source.solution)
        holding = {problem.key for problem in health.problems}
        for key in holding | self.problems.keys():
            _change(self.problems[key], t, "holds" if key in holding else "")

    def add_rejection(self, t: float, name: str) -> None:
        """The health speaks of most recent readings, so one stray measurement is added to it."""
        self._rejected_s[name], changes = t, self.statuses[name]
        if changes and changes[-1][1] == "used":
            _change(changes, t, "rejected")

    def add_cut(self, t: float, is_cut: bool) -> None:
        _change(self.cuts, t, "cut" if is_cut else "")

    def add_notice(self, notice: Notice, t: float | None, is_listed: bool) -> None:
        self._kinds[notice.key] += 1
        if self._kinds[notice.key] <= _MOST_OF_A_KIND:
            self.events.append(Event(notice, t, is_listed))

    def onset(self, key: str) -> float | None:
        """When a problem that still holds began."""
        changes = self.problems.get(key)
        return changes[-1][0] if changes and changes[-1][1] else None

    def withdrawal(self, event: Event) -> Event | None:
        """The later notice that takes this one back."""
        later = self.events[self.events.index(event) :]
        return next((e for e in later if e.notice.key == event.notice.key + WITHDRAWN), None)

    def _add_status(self, t: float, name: str, status: str) -> None:
        changes = self.statuses[name]
        if status == "silent" and changes:  # which takes some seconds to be sure of
            t = max(self._heard_s.get(name, t), changes[-1][0])
        if status != "used" or t > self._rejected_s.get(name, -math.inf) + _REJECTION_S:
            _change(changes, t, status)


def _change(changes: Changes, t: float, state: str) -> None:
    if state != (changes[-1][1] if changes else ""):
        changes.append((round(t, 3), state))
