"""Sleeping through the messages that lead to no output. Needs no ROS.

Waking costs more than a sample does, since the processor's caches have gone cold. So after an
output the node sleeps until shortly before the next, and takes what has gathered in one go.
"""

from collections import deque

from kf_fusion.fusion.readings import SECOND

_SHARE = 0.85  # of the time from one output to the next
_OUTPUTS_KEPT = 16
_LEAST_MESSAGES = 3  # for each output: a nap ends with a waking of its own
_SHORTEST_NS, _LONGEST_NS = SECOND // 1000, SECOND // 10


class Naps:
    def __init__(self) -> None:
        self._arrivals_ns: deque[int] = deque(maxlen=_OUTPUTS_KEPT + 1)
        self._steps_ns: deque[int] = deque(maxlen=_OUTPUTS_KEPT)
        self._lags_ns: deque[int] = deque(maxlen=_OUTPUTS_KEPT)
        self._stamp_ns = self._messages = self._until_ns = 0

    def note_output(self, stamp_ns: int, arrived_ns: int, messages: int) -> None:
        """`arrived_ns` is of the message that led to it, and `messages` counts all so far."""
        self._arrivals_ns.append(arrived_ns)
        self._steps_ns.append(stamp_ns - self._stamp_ns)
        self._lags_ns.append(arrived_ns - stamp_ns)
        if messages - self._messages >= _LEAST_MESSAGES:
            # Going by stamps, a message that came late does not make us oversleep the next.
            by_stamps = stamp_ns + min(self._lags_ns) + round(_SHARE * min(self._steps_ns))
            # A bag may be played faster than its stamps.
            pace_ns = (arrived_ns - self._arrivals_ns[0]) // _OUTPUTS_KEPT
            self._until_ns = min(by_stamps, arrived_ns + round(_SHARE * pace_ns))
        self._stamp_ns, self._messages = stamp_ns, messages

    def take_s(self, now_ns: int) -> float:
        """How long to sleep now. There is one nap for each output."""
        left_ns, self._until_ns = self._until_ns - now_ns, 0
        return min(left_ns, _LONGEST_NS) / SECOND if left_ns > _SHORTEST_NS else 0.0
