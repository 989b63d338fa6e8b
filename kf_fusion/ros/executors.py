"""The cheapest executor that this distribution has."""

from typing import Any

from rclpy.executors import SingleThreadedExecutor

try:
    from rclpy.experimental import EventsExecutor
except ImportError:  # Humble, and early Jazzy
    EventsExecutor = None

Executor: Any = EventsExecutor or SingleThreadedExecutor
