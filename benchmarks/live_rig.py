"""A node under measurement, with the drivers that feed it and the listener that times it."""

import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy

from benchmarks.measuring import Skipped
from kf_fusion.fusion.readings import SECOND, Fix, Imu, StaticTransform
from kf_fusion.ros import executors, transport
from kf_fusion.sim import Scenario, simulate
from kf_fusion.wire import cdr
from kf_fusion.wire.outlets import OUTLETS
from scripts.loopback import Process, command_without, ros_arguments

_TRANSFORMS = "tf2_msgs/msg/TFMessage"
_DRIVER = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_SETTLE_S = 0.5
_CHUNK = 100
_SHED_GAP_NS = SECOND // 5  # on a busy computer, a rushed node sheds the last samples sent


class Subject(NamedTuple):
    command: Sequence[str]
    is_ours: bool = True
    has_everything_on: bool = False


def fusion_node(without: Sequence[str] = (), **parameters: object) -> Subject:
    return Subject([*command_without("fusion_node", without), *ros_arguments(**parameters)])


BASELINE = Subject([sys.executable, "-m", "benchmarks.live_baseline"], is_ours=False)


class Packet(NamedTuple):
    due_s: float
    imu_stamp_ns: int  # 0 for any other reading
    kind: type
    data: bytes


def packets(scenario: Scenario) -> Iterator[Packet]:
    for arrival_ns, reading in simulate(scenario):
        due_s = (arrival_ns - scenario.start_ns) / SECOND
        if not isinstance(reading, StaticTransform):
            stamp_ns, kind = reading.stamp_ns * isinstance(reading, Imu), type(reading)
            yield Packet(due_s, stamp_ns, kind, OUTLETS[kind].encode(reading))


def wait_until(condition: Callable[[], object], patience_s: float = 60.0) -> bool:
    deadline = time.monotonic() + patience_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True


class Rig:
    def __init__(
        self, node: Any, process: Process, subject: Subject, kinds: Iterable[type]
    ) -> None:
        self.usage = psutil.Process(process.child.pid)
        self.sent_s: dict[int, float] = {}  # by stamp, while `timed`
        self.delays_s: list[float] = []
        self.samples_sent = 0
        self.answered_ns = self.sent_ns = 0
        self._node, self._process, self._subject = node, process, subject
        self._publishers = {
            kind: node.create_publisher(
                transport.optional_type(OUTLETS[kind].type), OUTLETS[kind].topic, _DRIVER
            )
            for kind in kinds
        }
        node.create_subscription(Odometry, "odometry/filtered", self._on_odometry, 100, raw=True)
        if subject.has_everything_on:
            if (transforms := transport.optional_type(_TRANSFORMS)) is None:
                raise Skipped("tf2_msgs is not built, as make bench would have it")
            for message_type, topic in ((Odometry, "odometry/local"), (transforms, "/tf")):
                node.create_subscription(message_type, topic, lambda _: None, 100, raw=True)

    def connect(self) -> None:
        def is_heard() -> bool:
            return all(each.get_subscription_count() for each in self._publishers.values())

        if not wait_until(lambda: is_heard() or self._process.has_ended) or not is_heard():
            raise RuntimeError(f"the node did not start:\n{self._process.log}")
        time.sleep(_SETTLE_S)

    def play(self, stream: list[Packet], timed: bool = False) -> float:
        """Send in real time, and give how late the sender itself finished."""
        start_s = time.perf_counter() - stream[0].due_s
        for packet in stream:
            if (early_s := start_s + packet.due_s - time.perf_counter()) > 0:
                time.sleep(early_s)
            if timed:
                self.sent_s[packet.imu_stamp_ns] = time.perf_counter()
            self._send(packet)
        return time.perf_counter() - start_s - stream[-1].due_s

    def rush(self, stream: Iterable[Packet]) -> None:
        """Send as fast as the node answers."""
        for count, packet in enumerate(stream, start=1):
            self._send(packet)
            if count % _CHUNK == 0 and packet.due_s > 1 and not self.catches_up(60, _SHED_GAP_NS):
                raise RuntimeError(f"the node stopped answering:\n{self._process.log}")

    def catches_up(self, patience_s: float, within_ns: int = SECOND // 20) -> bool:
        return wait_until(lambda: self.answered_ns > self.sent_ns - within_ns, patience_s)

    def samples_used(self) -> int:
        """By the node's own count. Ends the baseline, which tells only as it exits."""
        if not self._subject.is_ours:
            self._process.stop()
            return int(re.findall(r"samples: (\d+)", self._process.log)[0])
        reports: list[Any] = []
        self._node.create_subscription(
            DiagnosticArray, "/diagnostics", lambda m: reports.append(m), 1
        )
        wait_until(lambda: reports)
        (imu,) = (status for status in reports[0].status if status.name.endswith(": imu"))
        return next(int(pair.value) for pair in imu.values if pair.key == "used")

    def _send(self, packet: Packet) -> None:
        self._publishers[packet.kind].publish(packet.data)
        if packet.imu_stamp_ns:
            self.samples_sent += 1
            self.sent_ns = packet.imu_stamp_ns

    def _on_odometry(self, data: bytes) -> None:
        now_s = time.perf_counter()
        self.answered_ns = cdr.decode_stamp(data)
        if self.answered_ns in self.sent_s:
            self.delays_s.append(now_s - self.sent_s[self.answered_ns])


@contextmanager
def rig_for(subject: Subject, kinds: Iterable[type] = (Imu, Fix)) -> Iterator[Rig]:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for both alike
    node = rclpy.create_node("rig", start_parameter_services=False)
    executor = executors.Executor()
    is_over = threading.Event()

    def listen() -> None:
        while not is_over.is_set():
            executor.spin_once(timeout_sec=0.1)

    listener = threading.Thread(target=listen)
    with Process(subject.command) as process:
        rig = Rig(node, process, subject, kinds)
        executor.add_node(node)
        listener.start()
        try:
            rig.connect()
            yield rig
        finally:
            is_over.set()
            listener.join()
            executor.shutdown()
            node.destroy_node()
