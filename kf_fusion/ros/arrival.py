"""Working out when waiting messages arrived, and in what order. Needs no ROS.

Fast DDS reports the time of arrival, but Cyclone DDS reports the time of taking, or none. So this
goes by the time of sending, which all report. That is on the sender's clock, which may be another
computer's: it is checked against the time in which the messages must have come.
"""

import heapq
from collections.abc import Callable, Iterable
from itertools import repeat
from operator import itemgetter
from typing import Any

from kf_fusion.fusion.readings import SECOND

# Its place in the order; when it arrived, by the system's clock; its callback; the message.
Delivery = tuple[int, int, Callable[[Any], None], Any]

UNKNOWN = 0  # as a time of sending

# A longer way looks like a wrong clock. The engine bears an order that is this far out.
_LONGEST_WAY_NS = SECOND // 2
_JUST_BEFORE_NS = SECOND // 1000


class Inbox:
    """One topic's messages, from their taking to their delivery."""

    def __init__(self, callback: Callable[[Any], None]) -> None:
        self.messages: list[Any] = []
        self._sent_ns: list[int] = []
        self._callback = callback
        self._offset_ns = 0  # from the sender's clock to ours

    def put(self, message: Any, sent_ns: int) -> None:
        self.messages.append(message)
        self._sent_ns.append(sent_ns)

    def sent_within(self, since_ns: int, now_ns: int) -> Delivery | None:
        """Hand out the first message, if it was sent between these two times."""
        time_ns = self._sent_ns[0] + self._offset_ns
        if not since_ns <= time_ns <= now_ns:
            return None
        del self._sent_ns[0]
        return time_ns, time_ns, self._callback, self.messages.pop(0)

    def deliveries(self, since_ns: int, now_ns: int) -> list[Delivery]:
        """Hand out the messages, which all arrived between these two times."""
        times_ns, messages = self._on_our_clock(self._sent_ns, since_ns, now_ns), self.messages
        self._sent_ns, self.messages = [], []
        arrivals_ns = times_ns
        if times_ns[0] < since_ns or max(times_ns) > now_ns:
            # Messages that were slow on the way keep their place in the order, and their spacing.
            delay_ns = now_ns - times_ns[-1]
            arrivals_ns = [min(max(each + delay_ns, since_ns), now_ns) for each in times_ns]
        return list(zip(times_ns, arrivals_ns, repeat(self._callback), messages))

    def _on_our_clock(self, sent_ns: list[int], since_ns: int, now_ns: int) -> list[int]:
        if sent_ns[-1] == UNKNOWN:
            step_ns = (now_ns - since_ns) // len(sent_ns)
            return [now_ns - step_ns * later for later in reversed(range(len(sent_ns)))]
        if sent_ns[0] == UNKNOWN:  # Humble's executors do not tell of the one that they took
            sent_ns[0] = sent_ns[1] - _JUST_BEFORE_NS
        least_ns, most_ns = since_ns - _LONGEST_WAY_NS - sent_ns[0], now_ns - sent_ns[-1]
        if not least_ns <= self._offset_ns <= most_ns:
            # Too late is safer than too early: the engine applies a late reading at its own time.
            self._offset_ns = 0 if least_ns <= 0 <= most_ns else most_ns
        return [time_ns + self._offset_ns for time_ns in sent_ns] if self._offset_ns else sent_ns


def in_order(inboxes: Iterable[Inbox], since_ns: int, now_ns: int) -> list[Delivery]:
    """Empty the inboxes, in order across the topics. Each topic's own order stays."""
    queues = [inbox.deliveries(since_ns, now_ns) for inbox in inboxes if inbox.messages]
    return queues[0] if len(queues) == 1 else list(heapq.merge(*queues, key=itemgetter(0)))
