"""The fusion node's loop: messages in order of arrival, requests, and a heartbeat.

rclpy's default executor builds a wait set of everything for each message and serves topics in
turn, and Humble has no other. Here it is left only the services and the middleware's events.
"""

import os
import time
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.task import Future

from kf_fusion.fusion.readings import SECOND
from kf_fusion.ros import executors
from kf_fusion.ros.mailbox import Delivery, Mailbox, Unsupported
from kf_fusion.ros.naps import Naps
from kf_fusion.ros.overload import BEAT_S, Shedder

_ASK_FOR_EXECUTOR = "KF_FUSION_USE_EXECUTOR"
_REQUESTS_EVERY_S = 0.05  # waiting for them too makes a wait dearer
_PATIENCE_NS = round(_REQUESTS_EVERY_S * SECOND)
_BUSY_FOR_S = 0.25  # a request is often followed by more
_EVENTS_EVERY_S = 2.0
_BACKLOG = 100  # messages at once
_STOP_WITHIN_S = 0.5


class _NotForTheExecutor(ReentrantCallbackGroup):  # type: ignore[misc]
    def can_execute(self, _: Any) -> bool:
        return False


class Loop:
    def __init__(self, node: Any) -> None:
        self.shedder = Shedder()
        self._node = node
        self._naps = Naps()
        self._messages = self._taken_ns = 0
        self._arrived_ns: int | None = None  # of the message in hand, by the system's clock
        self._group = _NotForTheExecutor()
        self._clock = node.get_clock()
        self._is_simulated = self._clock.ros_time_is_active

    def now_ns(self) -> int | None:
        """On the node's clock; in a message's callback, when that message arrived."""
        if self._is_simulated:
            return self._clock.now().nanoseconds or None  # zero until /clock is heard
        return self._arrived_ns or time.time_ns()

    def note_output(self, stamp_ns: int) -> None:
        # Simulated time moves only as /clock is read, so a nap would blur the times of arrival.
        if self._arrived_ns and not self._is_simulated:
            self._naps.note_output(stamp_ns, self._arrived_ns, self._messages)

    def run(self, beat: Callable[[], None], until: Callable[[], bool]) -> None:
        def whole_beat() -> None:
            self.shedder.beat()
            self._is_simulated = self._clock.ros_time_is_active
            beat()

        if not os.environ.get(_ASK_FOR_EXECUTOR):
            try:
                return self._run_on_mailbox(whole_beat, until)
            except Unsupported as error:
                self._node.get_logger().info(f"this rclpy's wait sets are unfamiliar: {error}")
        self._node.get_logger().info("running on rclpy's executor, which takes more CPU")
        return self._run_on_executor(whole_beat, until)

    def _run_on_mailbox(self, beat: Callable[[], None], until: Callable[[], bool]) -> None:
        mailbox = self._open_mailbox()
        executor = SingleThreadedExecutor()
        executor.add_node(self._node)
        beat_s = requests_s = busy_s = events_s = 0.0
        try:
            while not until():
                now_s = time.monotonic()
                if mailbox.has_request:
                    busy_s = now_s + _BUSY_FOR_S
                if mailbox.has_request or now_s >= events_s:
                    executor.spin_once(timeout_sec=0)
                    mailbox, events_s = self._open_mailbox(mailbox), now_s + _EVENTS_EVERY_S
                if now_s >= beat_s:
                    beat()
                    mailbox, beat_s = self._open_mailbox(mailbox), now_s + BEAT_S
                if nap_s := self._naps.take_s(time.time_ns()):
                    time.sleep(nap_s)
                    self._deliver(mailbox, mailbox.take_all())
                if for_requests_too := now_s >= requests_s or now_s < busy_s:
                    requests_s = now_s + _REQUESTS_EVERY_S
                self._deliver(mailbox, mailbox.wait(_PATIENCE_NS, for_requests_too))
        finally:
            executor.remove_node(self._node)
            executor.shutdown()

    def _deliver(self, mailbox: Mailbox, deliveries: list[Delivery]) -> None:
        """Returns once it has caught up, so that a late beat tells the shedder of a backlog."""
        while True:
            now_ns = time.time_ns()
            for arrived_ns, callback, message in deliveries:
                # Some middleware gives only the sender's time, which may be another computer's.
                is_credible = self._taken_ns <= arrived_ns <= now_ns
                self._arrived_ns = arrived_ns if is_credible else now_ns
                self._messages += 1
                callback(message)
            self._arrived_ns, self._taken_ns = None, now_ns
            if len(deliveries) < _BACKLOG or self.shedder.is_overloaded:
                return
            deliveries = mailbox.take_all()

    def _open_mailbox(self, last: Mailbox | None = None) -> Mailbox:
        """A new one if the node's subscriptions or services have changed."""
        subscriptions, services = list(self._node.subscriptions), list(self._node.services)
        if last and (last.subscriptions, last.services) == (subscriptions, services):
            return last
        for subscription in subscriptions:
            subscription.callback_group = self._group
        return Mailbox(self._node)

    def _run_on_executor(self, beat: Callable[[], None], until: Callable[[], bool]) -> None:
        node = self._node
        for subscription in node.subscriptions:
            subscription.callback_group = node.default_callback_group
        node.create_timer(BEAT_S, beat, clock=Clock(clock_type=ClockType.STEADY_TIME))
        executor = executors.Executor()
        executor.add_node(node)
        while not until():
            # The one way to spin for a time, and not for one message, that every executor has.
            executor.spin_until_future_complete(Future(), timeout_sec=_STOP_WITHIN_S)
        executor.shutdown()
