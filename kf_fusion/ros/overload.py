"""Deciding when IMU samples must be shed.

The node's heartbeat waits in the same queue as its messages, so a late beat means a backlog, on
any middleware. A burst that can be worked off in a second is never shed, nor is the small
backlog that a stalled process wakes up to.
"""

from collections.abc import Callable
from time import monotonic

BEAT_S = 0.2

_FIRST_PATIENCE_S = 1.0
_PATIENCE_S = 0.1  # once overloaded
_LEAST_BACKLOG = 1000  # samples
_KEEP_ONE_IN = 25
_RECOVERED_AFTER_S = 3.0


class Shedder:
    def __init__(self, clock: Callable[[], float] = monotonic) -> None:
        self._clock = clock
        self._shed_s: float | None = None
        self.beat()

    @property
    def is_overloaded(self) -> bool:
        return self._shed_s is not None

    def beat(self) -> None:
        now = self._clock()
        if self._shed_s is not None and now - self._shed_s > _RECOVERED_AFTER_S:
            self._shed_s = None
        self._since_beat = 0
        self._deadline_s = now + BEAT_S + (_PATIENCE_S if self.is_overloaded else _FIRST_PATIENCE_S)

    def admits(self) -> bool:
        """Whether there is time for the next sample. Those shed are evenly spread."""
        self._since_beat += 1
        if self._since_beat < _LEAST_BACKLOG or self._since_beat % _KEEP_ONE_IN == 0:
            return True
        now = self._clock()
        if now < self._deadline_s:
            return True
        self._shed_s = now
        return False
