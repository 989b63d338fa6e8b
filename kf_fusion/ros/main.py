"""The executables: starting ROS, spinning, and stopping cleanly.

Heavy imports wait until the signal handlers are in place, so that an early Ctrl-C is clean too.
"""

import gc
import os
import signal
import sys
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class _Stop:
    """Notes a signal. rclpy's own handlers would shut ROS down under a running callback."""

    def __init__(self) -> None:
        self.asked = False
        for number in _STOP_SIGNALS:
            signal.signal(number, self._on_signal)

    def _on_signal(self, *_: object) -> None:
        self.asked = True


def fusion_node() -> int:
    return _run("fusion_node", _make_fusion_node, _fuse)


def sim_node() -> int:
    return _run("sim_node", _make_bare_node, _simulate)


def _make_fusion_node(name: str) -> Any:
    from kf_fusion.ros import parameters
    from kf_fusion.ros.nodes import FusionNode, LifecycleFusionNode

    kind = LifecycleFusionNode if "--lifecycle" in sys.argv else FusionNode
    node = kind(name, allow_undeclared_parameters=True)
    parameters.refuse_unknown(node)
    return node


def _make_bare_node(name: str) -> Any:
    import rclpy

    return rclpy.create_node(name, allow_undeclared_parameters=True)


def _fuse(node: Any, stop: _Stop) -> None:
    from kf_fusion.ros.nodes import spin_alone

    gc.freeze()  # or a full collection walks all that was imported, while an output waits
    spin_alone(node, until=lambda: stop.asked)


def _simulate(node: Any, stop: _Stop) -> None:
    from kf_fusion.ros.sim_node import SimNode

    SimNode(node).play(until=lambda: stop.asked)


def _run(name: str, make: Callable[[str], Any], work: Callable[[Any, _Stop], None]) -> int:
    stop = _Stop()
    # The matrices are tiny: a pool of threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if find_spec("rclpy") is None:
        return _refuse(name, "ROS 2 is not found: source it, or pip install 'kf_fusion[ros]'")

    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from kf_fusion.fusion.settings import SettingError
    from kf_fusion.recordings import RecordingError
    from kf_fusion.ros.arguments import tolerant_arguments

    try:
        with tolerant_arguments(sys.argv) as arguments:
            try:
                rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
                node = make(name)
            except RuntimeError as error:
                return _refuse(name, "ROS did not start: " + " ".join(str(error).split()))
        work(node, stop)
        node.destroy_node()
    except (SettingError, RecordingError) as error:
        return _refuse(name, str(error))
    finally:
        # As it exits, Python puts back the default handlers, which a second Ctrl-C would find.
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        rclpy.try_shutdown()
    return 0


def _refuse(name: str, reason: str) -> int:
    print(f"{name}: {reason}", file=sys.stderr)
    return 2
