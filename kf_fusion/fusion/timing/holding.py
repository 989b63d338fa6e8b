"""Readings with odd stamps. They are kept a while, since they may be the first on a new clock."""

from typing import Any, NamedTuple

from kf_fusion.fusion.health.record import Record
from kf_fusion.fusion.timing.clock import Refusal

_MOST_HELD = 200
_NEW_TIMES = (Refusal.TIME_RESTARTED, Refusal.CLOCK_SET)


class Held(NamedTuple):
    reading: Any
    arrival_ns: int | None
    why: Refusal
    name: str  # of its input
    record: Record


class Holding:
    def __init__(self) -> None:
        self.held: list[Held] = []

    def add(self, held: Held) -> None:
        self.held.append(held)
        if len(self.held) > _MOST_HELD and held.why not in _NEW_TIMES:
            self.drop()

    def release(self) -> list[Held]:
        held, self.held = self.held, []
        return held

    def drop(self) -> None:
        for _, _, why, _, record in self.release():
            record.dropped[why.value] += 1
