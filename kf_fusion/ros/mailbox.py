"""Waiting for messages and taking them, through the layer beneath rclpy's executors.

That layer is private. What is used here is the same in the source of Humble, Jazzy and Kilted,
and any other gives `Unsupported`.
"""

from collections.abc import Callable
from itertools import cycle
from time import time_ns
from typing import Any

from kf_fusion.ros.arrival import Delivery, Inbox, in_order

_SIGNS_OF_CHANGE = (ImportError, AttributeError, TypeError, LookupError, ValueError)
_MOST_AT_ONCE = 20_000


class Unsupported(Exception):
    """This rclpy is not like those that we know."""


class Mailbox:
    """Subscriptions whose messages are wanted in order of arrival."""

    def __init__(self) -> None:
        self.inboxes: dict[Any, Inbox] = {}  # by subscription, as are the next
        self._readers: dict[Any, Callable[[int], int]] = {}
        self._ring = cycle(self._readers.values())
        self._empty_ns = time_ns()  # when no message was last known to be waiting

    def add(self, subscription: Any, inbox: Inbox) -> None:
        self.inboxes[subscription] = inbox
        self._readers[subscription] = _reader(subscription, inbox)
        self._ring = cycle(self._readers.values())

    def remove(self, subscription: Any) -> None:
        del self.inboxes[subscription], self._readers[subscription]
        self._ring = cycle(self._readers.values())

    def take_all(self) -> list[Delivery]:
        """Every message that is waiting."""
        count = still = 0
        # Go round until all are empty in a row, or an earlier message might be left behind.
        # That stops just before the last that had any, which is the best to begin with next time.
        for read in self._ring:
            taken = read(_MOST_AT_ONCE)
            count += taken
            still = 1 if taken else still + 1
            if still == len(self._readers) or count >= 2 * _MOST_AT_ONCE:
                break
        return self.taken()

    def take_after_wait(self, ready: list[Any], started_ns: int) -> list[Delivery]:
        """The message that ended a wait, or all that are waiting."""
        if not ready:
            self._empty_ns = started_ns
            return []
        is_one = len(ready) == 1 and self._readers[ready[0]](1)
        # What woke us is the earliest. What was there before we slept heads a backlog.
        if is_one and (delivery := self.inboxes[ready[0]].sent_within(started_ns, time_ns())):
            self._empty_ns = started_ns
            return [delivery]
        return self.take_all()

    def taken(self) -> list[Delivery]:
        """What is in the inboxes already."""
        since_ns, self._empty_ns = self._empty_ns, time_ns()
        return in_order(self.inboxes.values(), since_ns, self._empty_ns)


class WaitSet:
    """For a node's subscriptions and services as they are now. Make another when they change."""

    def __init__(self, node: Any) -> None:
        self.has_request = False  # as of the last wait that looked
        self.subscriptions, self.services = list(node.subscriptions), list(node.services)
        try:
            from rclpy.impl.implementation_singleton import rclpy_implementation

            sizes = len(self.subscriptions), 0, 0, 0, len(self.services), 0
            self._wait_set = rclpy_implementation.WaitSet(*sizes, node.context.handle)
            self._handles = [each.handle for each in self.subscriptions]
            self._by_pointer = {each.handle.pointer: each for each in self.subscriptions}
        except _SIGNS_OF_CHANGE as error:
            raise Unsupported(error) from error

    def wait(self, patience_ns: int, for_requests_too: bool) -> list[Any]:
        """The subscriptions that have a message."""
        wait_set = self._wait_set
        try:
            wait_set.clear_entities()
            for handle in self._handles:
                wait_set.add_subscription(handle)
            for service in self.services if for_requests_too else ():
                wait_set.add_service(service.handle)
            wait_set.wait(patience_ns)
            self.has_request = for_requests_too and bool(wait_set.get_ready_entities("service"))
            return [self._by_pointer[each] for each in wait_set.get_ready_entities("subscription")]
        except _SIGNS_OF_CHANGE as error:
            raise Unsupported(error) from error


def _reader(subscription: Any, inbox: Inbox) -> Callable[[int], int]:
    """Moves at most so many messages to the inbox, and gives their number."""
    handle, message_type, is_raw = subscription.handle, subscription.msg_type, subscription.raw

    def read(most: int) -> int:
        count = 0
        try:
            while count < most and (taken := handle.take_message(message_type, is_raw)):
                inbox.put(taken[0], taken[1]["source_timestamp"])
                count += 1
        except _SIGNS_OF_CHANGE as error:
            raise Unsupported(error) from error
        return count

    return read
