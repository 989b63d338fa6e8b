"""A node under measurement, with the drivers that feed it and the listener that times it."""

import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import psutil
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu as ImuMessage
from sensor_msgs.msg import NavSatFix

from kf_fusion.fusion.readings import SECOND, Fix, Imu
from kf_fusion.ros import executors
from kf_fusion.sim import Scenario, simulate
from kf_fusion.wire import cdr
from scripts.loopback import Process, executable, ros_arguments

BASELINE = "baseline"

_DRIVER = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_SETTLE_S = 1.0
_CHUNK = 100


class Packet(NamedTuple):
    due_s: float
    imu_stamp_ns: int  # 0 for a fix
    data: bytes


def packets(scenario: Scenario) -> Iterator[Packet]:
    for arrival_ns, reading in simulate(scenario):
        due_s = (arrival_ns - scenario.start_ns) / SECOND
        if isinstance(reading, Imu):
            yield Packet(due_s, reading.stamp_ns, cdr.encode_imu(reading))
        elif isinstance(reading, Fix):
            yield Packet(due_s, 0, cdr.encode_fix(reading))


def wait_until(condition: Callable[[], object], patience_s: float = 60.0) -> bool:
    deadline = time.monotonic() + patience_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True


class Rig:
    def __init__(self, node: Any, process: Process, subject: str) -> None:
        self.usage = psutil.Process(process.child.pid)
        self.sent_s: dict[int, float] = {}  # by stamp, while `timed`
        self.delays_s: list[float] = []
        self.samples_sent = 0
        self.answered_ns = self.sent_ns = 0
        self._node, self._process, self._subject = node, process, subject
        self._imu = node.create_publisher(ImuMessage, "imu/data", _DRIVER)
        self._fix = node.create_publisher(NavSatFix, "gps/fix", _DRIVER)
        node.create_subscription(Odometry, "odometry/filtered", self._on_odometry, 100, raw=True)

    def connect(self) -> None:
        if not wait_until(lambda: self._imu.get_subscription_count() or self._process.has_ended):
            raise RuntimeError(f"{self._subject} did not start:\n{self._process.log}")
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
            if count % _CHUNK == 0 and packet.due_s > 1 and not self.catches_up(60):
                raise RuntimeError(f"{self._subject} stopped answering:\n{self._process.log}")

    def catches_up(self, patience_s: float) -> bool:
        return wait_until(lambda: self.answered_ns > self.sent_ns - SECOND // 20, patience_s)

    def samples_used(self) -> int:
        """By the node's own count. Ends the baseline, which tells only as it exits."""
        if self._subject == BASELINE:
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
        if packet.imu_stamp_ns:
            self._imu.publish(packet.data)
            self.samples_sent += 1
            self.sent_ns = packet.imu_stamp_ns
        else:
            self._fix.publish(packet.data)

    def _on_odometry(self, data: bytes) -> None:
        now_s = time.perf_counter()
        self.answered_ns = cdr.decode_stamp(data)
        if self.answered_ns in self.sent_s:
            self.delays_s.append(now_s - self.sent_s[self.answered_ns])


@contextmanager
def rig_for(subject: str) -> Iterator[Rig]:
    """`subject` is BASELINE, or a model of fusion_node."""
    command = [executable("fusion_node"), *ros_arguments(model=subject)]
    if subject == BASELINE:
        command = [sys.executable, "-m", "benchmarks.live_baseline"]
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for both alike
    node = rclpy.create_node("rig", start_parameter_services=False)
    executor = executors.Executor()
    is_over = threading.Event()

    def listen() -> None:
        while not is_over.is_set():
            executor.spin_once(timeout_sec=0.1)

    listener = threading.Thread(target=listen)
    with Process(command) as process:
        rig = Rig(node, process, subject)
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
