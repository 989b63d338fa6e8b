"""A scenario's drivers and its /clock, which a test runs, pauses and silences."""

from itertools import dropwhile

from nav_msgs.msg import Odometry
from rclpy.time import Time
from ros_probe import RELIABLE
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool

from kf_fusion.fusion.readings import SECOND
from kf_fusion.ros import transport
from kf_fusion.sim import simulate
from kf_fusion.wire import cdr
from kf_fusion.wire.outlets import outlet_of, outlets_of

_STEP_NS = SECOND // 10  # of the clock
_MOST_AHEAD_NS = SECOND  # of the node's output


class SimulatedRobot:
    """For a node with use_sim_time. Time passes only in `run`, as fast as the node answers."""

    def __init__(self, probe, scenario):
        self._probe, self._scenario = probe, scenario
        self.rewind(0)
        self._newest = None
        node = probe.node
        self._clock = node.create_publisher(Clock, "/clock", 10)
        self._publishers = {
            topic: node.create_publisher(transport.optional_type(type_name), topic, RELIABLE)
            for topic, type_name, _ in outlets_of(scenario)
        }
        node.create_subscription(Odometry, "odometry/filtered", self._on_odometry, 1, raw=True)
        node.create_subscription(Bool, "ready", self._on_ready, transport.STATIC_TF)

    @property
    def pose(self):
        return transport.deserialised(self._newest, "nav_msgs/msg/Odometry").pose.pose

    def rewind(self, seconds):
        """For the next node."""
        self.ready = []
        self.now_ns = self._scenario.start_ns + round(seconds * SECOND)
        self._arrivals = dropwhile(lambda each: each[0] < self.now_ns, simulate(self._scenario))
        self._next = next(self._arrivals)

    def connect(self):
        """To a node that has just been started, and says first that it is not ready."""
        publishers = [self._clock, *self._publishers.values()]
        self._probe.wait(
            lambda: self.ready and all(each.get_subscription_count() for each in publishers),
            meanwhile=self._tick,
        )

    def run(self, seconds, silent=()):
        is_answered = not self._publishers.keys() <= set(silent)
        for _ in range(round(seconds * SECOND / _STEP_NS)):
            self.now_ns += _STEP_NS
            self._tick()
            while self._next[0] < self.now_ns:
                topic, _, encode = outlet_of(self._next[1])
                if topic not in silent:
                    self._publishers[topic].publish(encode(self._next[1]))
                self._next = next(self._arrivals)
            if is_answered and self._newest:
                self._probe.wait(self._has_answered)

    def run_until(self, condition, silent=()):
        """At about twice real time, since the condition may hang on the node's real timers."""
        return self._probe.wait(condition, meanwhile=lambda: self.run(0.1, silent))

    def start(self):
        """Until the node's output comes, as after a start or an outage of everything."""
        self._newest = None
        self.run_until(lambda: self._newest and self._has_answered())

    def _has_answered(self):
        return cdr.decode_stamp(self._newest) >= self.now_ns - _MOST_AHEAD_NS

    def _tick(self):
        self._clock.publish(Clock(clock=Time(nanoseconds=self.now_ns).to_msg()))

    def _on_odometry(self, data):
        self._newest = data

    def _on_ready(self, message):
        self.ready.append(message.data)
