"""Running the filter's callbacks: one at a time, and messages in order of arrival.

An executor serves topics in turn, so after a stall it would give the filter seconds of fixes
before the IMU samples that came with them. Here a message from the executor is only the sign to
take all that are waiting.
"""

import time
from collections.abc import Callable
from inspect import signature
from threading import RLock
from typing import Any

from rclpy.clock import Clock, ClockType

from kf_fusion.ros.arrival import UNKNOWN, Delivery, Inbox
from kf_fusion.ros.mailbox import Mailbox, Unsupported
from kf_fusion.ros.naps import Naps
from kf_fusion.ros.overload import BEAT_S, Shedder

# rclpy gives the info only to a callback that seems unable to do without.
_ASKS_FOR_INFO = signature(lambda message, info: None)
_BACKLOG = 100  # messages at once


class Dispatcher:
    def __init__(self, node: Any, on_beat: Callable[[], None]) -> None:
        # The user's threads may set a parameter, or change the node's state, at any time.
        self.lock = RLock()
        self.mailbox, self.shedder, self.naps = Mailbox(), Shedder(), Naps()
        self._node, self._on_beat = node, on_beat
        self._can_take = True
        self._messages = 0
        self._arrived_ns: int | None = None  # of the message in hand, by the system's clock
        self._clock = node.get_clock()
        self._is_simulated = self._clock.ros_time_is_active
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # simulated time may never come
        self.timer = node.create_timer(BEAT_S, lambda: self._run(self.beat), clock=steady)

    def subscribe(
        self, message_type: Any, topic: str, callback: Callable[[bytes], None], qos: Any
    ) -> Any:
        inbox = Inbox(callback)

        def on_message(message: Any, info: Any = None) -> None:
            """Humble gives no info, and the events executor gives the two as one argument."""
            if isinstance(message, tuple):
                message, info = message
            sent_ns = info["source_timestamp"] if info else UNKNOWN
            self._run(self._on_message, inbox, message, sent_ns)

        on_message.__signature__ = _ASKS_FOR_INFO  # type: ignore[attr-defined]
        subscription = self._node.create_subscription(
            message_type, topic, on_message, qos, raw=True
        )
        self.mailbox.add(subscription, inbox)
        return subscription

    def unsubscribe(self, subscription: Any) -> None:
        self.mailbox.remove(subscription)
        self._node.destroy_subscription(subscription)

    def now_ns(self) -> int | None:
        """On the node's clock; in a message's callback, when that message arrived."""
        if self._is_simulated:
            return self._clock.now().nanoseconds or None  # zero until /clock is heard
        return self._arrived_ns or time.time_ns()

    def note_output(self, stamp_ns: int) -> None:
        # Simulated time moves only as /clock is read, so a nap would blur the times of arrival.
        if self._arrived_ns and not self._is_simulated:
            self.naps.note_output(stamp_ns, self._arrived_ns, self._messages)

    def beat(self) -> None:
        self.shedder.beat()
        self._is_simulated = self._clock.ros_time_is_active
        self.catch_up()  # or a stall of ours would be reported as the sensors' silence
        self._on_beat()

    def catch_up(self) -> None:
        self.deliver(self._take_all())

    def deliver(self, deliveries: list[Delivery]) -> None:
        """Returns once it has caught up, so that a late beat tells the shedder of a backlog."""
        while True:
            for _, arrived_ns, callback, message in deliveries:
                self._arrived_ns = arrived_ns
                self._messages += 1
                callback(message)
            self._arrived_ns = None
            if len(deliveries) < _BACKLOG or self.shedder.is_overloaded:
                return
            deliveries = self._take_all()

    def _on_message(self, inbox: Inbox, message: Any, sent_ns: int) -> None:
        inbox.put(message, sent_ns)
        self.catch_up()

    def _run(self, callback: Callable[..., None], *arguments: Any) -> None:
        """For the executor, whose ROS a signal may shut down in the middle of a callback."""
        with self.lock:
            try:
                callback(*arguments)
            except RuntimeError:
                if self._node.context.ok():
                    raise

    def _take_all(self) -> list[Delivery]:
        if self._can_take:
            try:
                return self.mailbox.take_all()
            except Unsupported as error:
                self._can_take = False
                self._node.get_logger().warning(
                    f"this rclpy's subscriptions are unfamiliar ({error}), so topics are read in "
                    "turn and a stall may disturb the estimate: update kf_fusion"
                )
        return self.mailbox.taken()
