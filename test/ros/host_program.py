"""A program around the filter: fusion_node itself, or a user's own with an executor and timers.

It stalls while a given file exists, as on a busy computer or in a user's slow callback. Messages
come over DDS as ever, but are reported with the times that Cyclone DDS would give.
"""

import argparse
import signal
import sys
import time
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from threading import Event

import rclpy
from rclpy.executors import ExternalShutdownException, MultiThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from kf_fusion.ros import FusionNode, main

_TICK_S = 0.05


def report_times_as_cyclone(receiver_clock_s):
    take = rclpy_implementation.Subscription.take_message

    def take_message(subscription, message_type, is_raw):
        if taken := take(subscription, message_type, is_raw):
            taken[1]["received_timestamp"] = time.time_ns()
            if message_type.__name__ == "NavSatFix":
                taken[1]["source_timestamp"] += round(receiver_clock_s * 1e9)
        return taken

    rclpy_implementation.Subscription.take_message = take_message


def give_callbacks_no_info():
    create = Node.create_subscription

    def create_subscription(node, message_type, topic, callback, *rest, **options):
        return create(node, message_type, topic, lambda m: callback(m), *rest, **options)

    Node.create_subscription = create_subscription


def stall_while(file):
    if file.exists():
        print("stalled", flush=True)
    while file.exists():
        time.sleep(0.005)


def run_executable(stall):
    def on_alarm(*_):
        stall()
        signal.setitimer(signal.ITIMER_REAL, _TICK_S)

    signal.signal(signal.SIGALRM, on_alarm)
    on_alarm()
    try:
        return main.fusion_node()
    finally:
        signal.signal(signal.SIGALRM, signal.SIG_IGN)


def spin(node, is_over):
    def leave():
        if is_over.is_set():
            raise ExternalShutdownException

    node.create_timer(_TICK_S, leave)
    with suppress(ExternalShutdownException):
        rclpy.spin(node)


def spin_on_threads(node, is_over):
    def retune():
        node.set_parameters([Parameter("recovery_time", value=next(recovery_times_s))])

    executor, other = MultiThreadedExecutor(3), rclpy.create_node("other")
    recovery_times_s = cycle((5.0, 6.0))
    timer = other.create_timer(_TICK_S, retune)
    executor.add_node(node)
    executor.add_node(other)
    while not is_over.is_set():
        executor.spin_once(timeout_sec=_TICK_S)
    timer.cancel()
    executor.shutdown()


def run_users_program(stall, spin):
    # rclpy's own handler may shut ROS down under the executor, which then raises.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    is_over = Event()
    signal.signal(signal.SIGINT, lambda *_: is_over.set())
    node = FusionNode()
    node.declare_parameter("wheel_base", 0.5)
    node.create_timer(_TICK_S, stall)
    spin(node, is_over)
    node.destroy_node()


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("stall_file", type=Path)
    parser.add_argument("host", choices=("executable", "spin", "threads"))
    parser.add_argument("--receiver-clock", type=float, default=0.0, help="seconds ahead of ours")
    parser.add_argument("--humble", action="store_true", help="callbacks get no message info")
    options = parser.parse_args(sys.argv[1 : sys.argv.index("--ros-args")])
    report_times_as_cyclone(options.receiver_clock)
    if options.humble:
        give_callbacks_no_info()

    def stall():
        stall_while(options.stall_file)

    if options.host == "executable":
        sys.exit(run_executable(stall))
    run_users_program(stall, spin_on_threads if options.host == "threads" else spin)
