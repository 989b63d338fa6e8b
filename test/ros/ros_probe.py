"""The tests' own node: it plays the sensors' drivers, and watches what the filter publishes."""

import math
import time
from itertools import islice

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs import msg as sensor_msgs

from kf_fusion import Fix, Imu, WheelSpeed
from kf_fusion.fusion.readings import SECOND
from kf_fusion.wire import cdr
from kf_fusion.wire.messages import stamp_ns

PATIENCE_S = 60
ASK_AGAIN_S = 5
RELIABLE = QoSProfile(depth=4000)
BEST_EFFORT = QoSProfile(depth=4000, reliability=ReliabilityPolicy.BEST_EFFORT)


class Probe:
    def __init__(self):
        self.node = rclpy.create_node("probe", start_parameter_services=False)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._reports = self.listen(DiagnosticArray, "/diagnostics")
        self._clients = {}

    def close(self):
        self._executor.shutdown()
        self.node.destroy_node()

    def listen(self, message_type, topic, qos=RELIABLE):
        """A list that fills with the topic's messages during `wait`."""
        heard = []
        self.node.create_subscription(message_type, topic, lambda m: heard.append(m), qos)
        return heard

    def wait(self, condition, meanwhile=None):
        deadline, next_s = time.monotonic() + PATIENCE_S, 0.0
        while not (result := condition()):
            assert time.monotonic() < deadline, "waited in vain"
            if meanwhile and time.monotonic() > next_s:
                meanwhile()
                next_s = time.monotonic() + 0.05
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def client(self, service_type, name):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(service_type, name)
        self.wait(self._clients[name].service_is_ready)
        return self._clients[name]

    def call(self, service_type, name, **fields):
        """It may ask twice: Fast DDS drops an answer if the server has yet to find the client."""
        client, futures, due_s = self.client(service_type, name), [], 0.0

        def ask():
            nonlocal due_s
            if time.monotonic() > due_s:
                futures.append(client.call_async(service_type.Request(**fields)))
                due_s = time.monotonic() + ASK_AGAIN_S

        return self.wait(lambda: [each for each in futures if each.done()], ask)[0].result()

    def set_parameter(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        answer = self.call(SetParameters, "fusion_node/set_parameters", parameters=parameters)
        return answer.results[0]

    def status(self, part, node="fusion_node"):
        """The latest diagnostics of one part as a dict, empty until there are some."""
        for report in reversed(self._reports):
            for status in report.status:
                if status.name == f"{node}: {part}":
                    figures = {pair.key: pair.value for pair in status.values}
                    return {"level": ord(status.level), "message": status.message, **figures}
        return {}

    def wait_for_stamp(self, heard, since_ns):
        self.wait(lambda: heard and stamp_ns(heard[-1]) >= since_ns)

    def wait_for_reports(self, count):
        """So many more, which come a second apart: time in which something must not happen."""
        goal = len(self._reports) + count
        self.wait(lambda: len(self._reports) >= goal)

    def count(self, part, label):
        return int(self.status(part).get(label, 0))


class Drivers:
    """An IMU and a receiver that are known to be heard by fusion_node."""

    def __init__(self, probe, qos=RELIABLE, with_wheels=False):
        self._probe = probe
        self.odometry = probe.listen(Odometry, "odometry/filtered")
        self.imu = probe.node.create_publisher(sensor_msgs.Imu, "imu/data", qos)
        self.fix = probe.node.create_publisher(sensor_msgs.NavSatFix, "gps/fix", qos)
        self.wheel = with_wheels and probe.node.create_publisher(Odometry, "wheel/odom", qos)
        self._sent = 0
        self._first_fix_ns = math.inf
        parts = ["imu", "gps", *["wheel"] * with_wheels]
        # A best-effort reader misses what is sent before it has found the writer.
        probe.wait(
            lambda: all(probe.count(part, "dropped") for part in parts),
            meanwhile=self._send_useless_readings,
        )

    def _send_useless_readings(self):
        self.imu.publish(cdr.encode_imu(Imu(1, (math.nan,) * 3)))
        self.fix.publish(cdr.encode_fix(Fix(1, math.nan, math.nan, status=-1)))
        if self.wheel:
            self.wheel.publish(cdr.encode_wheel_speed(WheelSpeed(1, math.nan)))

    def send(self, reading, data=None):
        """Publish as fast as the filter answers, so that no queue overflows."""
        if isinstance(reading, WheelSpeed):
            self.wheel.publish(cdr.encode_wheel_speed(reading))
            return
        if isinstance(reading, Fix):
            self.fix.publish(data or cdr.encode_fix(reading))
            if reading.status != -1:
                self._first_fix_ns = min(self._first_fix_ns, reading.stamp_ns)
            return
        self.imu.publish(data or cdr.encode_imu(reading))
        self._sent += 1
        if self._sent % 50 == 0 and reading.stamp_ns > self._first_fix_ns + SECOND:
            self.await_odometry(reading.stamp_ns - SECOND // 5)

    def play(self, arrivals):
        for _, reading in arrivals:
            self.send(reading)
        self.await_odometry(reading.stamp_ns - SECOND // 10)

    def play_unanswered(self, arrivals, pace):
        """At so many times real time, whether the filter keeps up or not."""
        start_s, first_ns = time.monotonic(), arrivals[0][0]
        for arrival_ns, reading in arrivals:
            time.sleep(max(start_s + (arrival_ns - first_ns) / SECOND / pace - time.monotonic(), 0))
            if isinstance(reading, Fix):
                self.fix.publish(cdr.encode_fix(reading))
            else:
                self.imu.publish(cdr.encode_imu(reading))

    def play_some(self, arrivals):
        """The next few of an iterator, without waiting for an answer to them."""
        for _, reading in islice(arrivals, 10):
            self.send(reading)

    def await_odometry(self, since_ns):
        self._probe.wait_for_stamp(self.odometry, since_ns)
