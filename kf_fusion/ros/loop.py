"""The loop of the fusion_node executable, which costs less than any executor of rclpy.

The default executor builds a wait set of everything for each message, and Humble has no other.
Here it is left only the services and the middleware's events.
"""

import os
import time
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.task import Future

from kf_fusion.fusion.readings import SECOND
from kf_fusion.ros import executors
from kf_fusion.ros.arrival import Inbox
from kf_fusion.ros.dispatcher import Dispatcher
from kf_fusion.ros.mailbox import Unsupported, WaitSet
from kf_fusion.ros.overload import BEAT_S

_ASK_FOR_EXECUTOR = "KF_FUSION_USE_EXECUTOR"
_REQUESTS_EVERY_S = 0.05  # waiting for them too makes a wait dearer
_PATIENCE_NS = round(_REQUESTS_EVERY_S * SECOND)
_BUSY_FOR_S = 0.25  # a request is often followed by more
_EVENTS_EVERY_S = 2.0
_STOP_WITHIN_S = 0.5


class _NotForTheExecutor(ReentrantCallbackGroup):  # type: ignore[misc]
    def can_execute(self, _: Any) -> bool:
        return False


class Loop:
    """For a node that has the process to itself, with one thread."""

    def __init__(self, node: Any, dispatcher: Dispatcher) -> None:
        self._node, self._dispatcher = node, dispatcher
        self._group = _NotForTheExecutor()
        self._of_rclpy: list[Any] = []  # its own subscription, to /clock

    def run(self, until: Callable[[], bool]) -> None:
        if not os.environ.get(_ASK_FOR_EXECUTOR):
            try:
                return self._run_on_wait_set(until)
            except Unsupported as error:
                self._node.get_logger().info(f"this rclpy's wait sets are unfamiliar: {error}")
        self._node.get_logger().info("running on rclpy's executor, which takes more CPU")
        return self._run_on_executor(until)

    def _run_on_wait_set(self, until: Callable[[], bool]) -> None:
        dispatcher, mailbox = self._dispatcher, self._dispatcher.mailbox
        dispatcher.timer.callback_group = self._group
        wait_set = self._renewed(None)
        executor = SingleThreadedExecutor()
        executor.add_node(self._node)
        beat_s = requests_s = busy_s = events_s = 0.0
        try:
            while not until():
                now_s = time.monotonic()
                if wait_set.has_request:
                    busy_s = now_s + _BUSY_FOR_S
                if wait_set.has_request or now_s >= events_s:
                    executor.spin_once(timeout_sec=0)
                    wait_set, events_s = self._renewed(wait_set), now_s + _EVENTS_EVERY_S
                if now_s >= beat_s:
                    dispatcher.beat()
                    wait_set, beat_s = self._renewed(wait_set), now_s + BEAT_S
                if nap_s := dispatcher.naps.take_s(time.time_ns()):
                    time.sleep(nap_s)
                    dispatcher.catch_up()
                if for_requests_too := now_s >= requests_s or now_s < busy_s:
                    requests_s = now_s + _REQUESTS_EVERY_S
                started_ns = time.time_ns()
                ready = wait_set.wait(_PATIENCE_NS, for_requests_too)
                dispatcher.deliver(mailbox.take_after_wait(ready, started_ns))
        finally:
            executor.remove_node(self._node)
            executor.shutdown()

    def _renewed(self, last: WaitSet | None) -> WaitSet:
        """A new one if the node's subscriptions or services have changed."""
        subscriptions, services = list(self._node.subscriptions), list(self._node.services)
        if last and (last.subscriptions, last.services) == (subscriptions, services):
            return last
        self._take_over(subscriptions)
        return WaitSet(self._node)

    def _take_over(self, subscriptions: list[Any]) -> None:
        """From the executor. The dispatcher reads its own, and is lent the others."""
        mailbox = self._dispatcher.mailbox
        for subscription in self._of_rclpy:
            mailbox.remove(subscription)
        self._of_rclpy = [each for each in subscriptions if each not in mailbox.inboxes]
        for subscription in self._of_rclpy:
            mailbox.add(subscription, Inbox(subscription.callback))
        for subscription in subscriptions:
            subscription.callback_group = self._group

    def _run_on_executor(self, until: Callable[[], bool]) -> None:
        node = self._node
        self._take_over([])
        for entity in (*node.subscriptions, *node.timers):
            entity.callback_group = node.default_callback_group
        executor = executors.Executor()
        executor.add_node(node)
        while not until():
            # The one way to spin for a time, and not for one message, that every executor has.
            executor.spin_until_future_complete(Future(), timeout_sec=_STOP_WITHIN_S)
        executor.shutdown()
