"""The simulator as a ROS node."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.readings import SECOND, StaticTransform
from kf_fusion.fusion.settings import setting
from kf_fusion.ros import parameters, transport
from kf_fusion.sim import Scenario, simulate, truth_at
from kf_fusion.wire import cdr
from kf_fusion.wire.outlets import outlet_of, outlets_of

_QUEUE = QoSProfile(depth=1000)
_EXACT = np.zeros((9, 9))
_POLL_S = 0.1
_SETTLE_S = 0.5  # a subscriber learns of us a little after we learn of it


@dataclass(frozen=True)
class LiveScenario(Scenario):
    """A scenario, and how to play it."""

    publish_clock: bool = setting(
        False, "Drive /clock from start_time. Otherwise stamps start from now."
    )
    real_time_factor: float = setting(
        1.0, "Simulated seconds in a real second.", limits=(0.01, 1000.0)
    )
    wait_for_subscribers: int = setting(
        0, "Start once gps/fix has this many subscribers.", limits=(0, 100)
    )


class SimNode:
    def __init__(self, node: Any) -> None:
        self._node = node
        self._scenario = scenario = parameters.declare(node, LiveScenario())
        parameters.follow(node, scenario, lambda _: None)
        parameters.refuse_unknown(node)
        self._publishers = {
            topic: node.create_publisher(transport.optional_type(type_name), topic, _QUEUE)
            for topic, type_name, _ in outlets_of(scenario)
        }
        self._truth = node.create_publisher(Odometry, "ground_truth", _QUEUE)
        self._clock = node.create_publisher(Clock, "/clock", 10) if scenario.publish_clock else None
        self._links: list[StaticTransform] = []
        self._static = None
        if scenario.mounting_in_tf or scenario.is_external_mounted or scenario.is_twist_mounted:
            if message_type := transport.optional_type("tf2_msgs/msg/TFMessage"):
                self._static = node.create_publisher(message_type, "/tf_static", transport.LATCHED)
            else:
                node.get_logger().warning("no mounting goes on /tf_static: install tf2_msgs")
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._served_s = 0.0

    def play(self, until: Callable[[], bool]) -> None:
        """Publish the whole scenario, unless told to stop."""
        scenario = self._scenario
        if scenario.wait_for_subscribers:
            fixes = self._publishers["gps/fix"]
            while fixes.get_subscription_count() < scenario.wait_for_subscribers and not until():
                self._executor.spin_once(timeout_sec=_POLL_S)
            self._wait(time.monotonic() + _SETTLE_S, until)
        if not scenario.publish_clock:
            scenario = replace(scenario, start_time=time.time())
        self._node.get_logger().info(f"driving {scenario.trajectory} for {scenario.duration:g} s")
        start_s, clock_ns = time.monotonic(), -1
        for arrival_ns, reading in simulate(scenario):
            elapsed_s = (arrival_ns - scenario.start_ns) / SECOND
            self._wait(start_s + elapsed_s / scenario.real_time_factor, until)
            if until():
                return
            if arrival_ns > clock_ns:
                clock_ns = arrival_ns
                self._tick(scenario, clock_ns)
            if isinstance(reading, StaticTransform):
                self._add_link(reading, arrival_ns)
            else:
                topic, _, encode = outlet_of(reading)
                self._publishers[topic].publish(encode(reading))
        self._truth.wait_for_all_acked(Duration(seconds=2))
        self._wait(time.monotonic() + _SETTLE_S, until)
        self._node.get_logger().info("the drive is over")

    def _tick(self, scenario: Scenario, now_ns: int) -> None:
        if self._clock:
            self._clock.publish(Clock(clock=Time(nanoseconds=now_ns).to_msg()))
        if self._truth.get_subscription_count():
            truth = truth_at(scenario, now_ns)
            motion = (truth.position, truth.velocity, truth.orientation, truth.angular_rate)
            exact = Estimate(now_ns, *motion, _EXACT, 0.0, heading_known=True)
            self._truth.publish(cdr.encode_odometry(exact, "map", "base_link"))

    def _add_link(self, link: StaticTransform, now_ns: int) -> None:
        self._links.append(link)
        if self._static:
            self._static.publish(cdr.encode_transforms(now_ns, self._links))

    def _wait(self, due_s: float, until: Callable[[], bool]) -> None:
        """Sleep until a time, answering parameter requests now and then."""
        while not until():
            if time.monotonic() - self._served_s > _POLL_S:
                self._executor.spin_once(timeout_sec=0)
                self._served_s = time.monotonic()
            left_s = due_s - time.monotonic()
            if left_s <= 0:
                return
            time.sleep(min(left_s, _POLL_S))
