"""Waiting for messages and taking them, through the layer beneath rclpy's executors.

That layer is private. What is used here is the same in the source of Humble, Jazzy and Kilted,
and any other gives `Unsupported`.
"""

import heapq
from collections.abc import Callable
from operator import itemgetter
from time import time_ns
from typing import Any

# When the middleware received it, by the system's clock; its callback; the message.
Delivery = tuple[int, Callable[[Any], None], Any]

_SIGNS_OF_CHANGE = (ImportError, AttributeError, TypeError, LookupError, ValueError)
_MOST_AT_ONCE = 20_000


class Unsupported(Exception):
    """This rclpy is not like those that we know."""


class Mailbox:
    """For a node's subscriptions and services as they are now. Make another when they change."""

    def __init__(self, node: Any) -> None:
        self.has_request = False  # as of the last wait that looked
        self.subscriptions, self.services = list(node.subscriptions), list(node.services)
        try:
            from rclpy.impl.implementation_singleton import rclpy_implementation

            sizes = len(self.subscriptions), 0, 0, 0, len(self.services), 0
            self._wait_set = rclpy_implementation.WaitSet(*sizes, node.context.handle)
            self._handles = [each.handle for each in self.subscriptions]
            self._readers = {each.handle.pointer: _reader(each) for each in self.subscriptions}
        except _SIGNS_OF_CHANGE as error:
            raise Unsupported(error) from error

    def wait(self, patience_ns: int, for_requests_too: bool) -> list[Delivery]:
        """The next message, or all that are waiting."""
        wait_set, started_ns = self._wait_set, time_ns()
        try:
            wait_set.clear_entities()
            for handle in self._handles:
                wait_set.add_subscription(handle)
            for service in self.services if for_requests_too else ():
                wait_set.add_service(service.handle)
            wait_set.wait(patience_ns)
            self.has_request = for_requests_too and bool(wait_set.get_ready_entities("service"))
            ready = wait_set.get_ready_entities("subscription")
            first = self._readers[ready[0]]() if len(ready) == 1 else None
        except _SIGNS_OF_CHANGE as error:
            raise Unsupported(error) from error
        if first is None:
            return self.take_all() if ready else []
        # What woke us is the earliest. What was there before we slept is the head of a backlog.
        return [first] if started_ns <= first[0] <= time_ns() else [first, *self.take_all()]

    def take_all(self) -> list[Delivery]:
        """Every message that is waiting, in order of arrival across the topics."""
        queues: dict[int, list[Delivery]] = {}
        count, may_have_missed = 0, True
        try:
            while may_have_missed and count < _MOST_AT_ONCE:
                started_ns, may_have_missed = time_ns(), False
                for key, read in self._readers.items():
                    for _ in range(_MOST_AT_ONCE):
                        if (delivery := read()) is None:
                            break
                        queues.setdefault(key, []).append(delivery)
                        count += 1
                        # Then an earlier one may have come to a topic that we had passed.
                        may_have_missed |= delivery[0] >= started_ns
        except _SIGNS_OF_CHANGE as error:
            raise Unsupported(error) from error
        if len(queues) == 1:
            return queues.popitem()[1]
        return list(heapq.merge(*queues.values(), key=itemgetter(0)))


def _reader(subscription: Any) -> Callable[[], Delivery | None]:
    take, callback = subscription.handle.take_message, subscription.callback
    message_type, is_raw = subscription.msg_type, subscription.raw

    def read() -> Delivery | None:
        if (taken := take(message_type, is_raw)) is None:
            return None
        message, info = taken
        return info["received_timestamp"] or info["source_timestamp"], callback, message

    return read
