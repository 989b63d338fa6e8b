"""Stretches of a recording in which GPS is withheld from the filter."""

import math
from typing import NamedTuple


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
