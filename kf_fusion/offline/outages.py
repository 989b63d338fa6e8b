"""Stretches of a recording in which GPS is withheld from the filter."""

import math
import statistics
from collections import defaultdict, deque
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from kf_fusion.fusion.health import Health
from kf_fusion.fusion.readings import SECOND

_STAMPS_FOR_A_RATE = 100


class Outage(NamedTuple):
    """In seconds from the start of the recording."""

    start_s: float
    end_s: float
    every_s: float = math.inf

    @classmethod
    def parse(cls, text: str) -> "Outage":
        """START:END, or START:END:EVERY to repeat it."""
        try:
            outage = cls(*map(float, text.split(":")))
            if 0 <= outage.start_s < outage.end_s and (
                outage.every_s == math.inf or outage.end_s - outage.start_s < outage.every_s
            ):
                return outage
        except (TypeError, ValueError):
            pass
        raise ValueError(
            f"{text!r} is not an outage: give START:END in seconds, as in 60:75, "
            "or START:END:EVERY to repeat it, as in 60:75:45"
        )

    def covers(self, elapsed_s: float) -> bool:
        since_s = elapsed_s - self.start_s
        return since_s >= 0 and since_s % self.every_s < self.end_s - self.start_s


class TrueRates:
    """How often each input was recorded. The engine hears only what is not withheld."""

    def __init__(self) -> None:
        self._stamps_ns: dict[str, deque[int]] = defaultdict(
            lambda: deque(maxlen=_STAMPS_FOR_A_RATE)
        )

    def hear(self, name: str, stamp_ns: int) -> None:
        self._stamps_ns[name].append(stamp_ns)

    def put_in(self, health: Health) -> Health:
        inputs = dict(health.inputs)
        for name in inputs.keys() & self._stamps_ns.keys():
            if steps := [b - a for a, b in pairwise(self._stamps_ns[name]) if b > a]:
                inputs[name] = replace(inputs[name], rate_hz=SECOND / statistics.median(steps))
        return replace(health, inputs=inputs)
