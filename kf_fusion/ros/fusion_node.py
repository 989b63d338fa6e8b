"""The engine as a ROS node."""

from collections.abc import Callable
from itertools import count
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.health import Level, Notice, Notices
from kf_fusion.fusion.settings import Settings
from kf_fusion.ros import parameters, transport
from kf_fusion.ros.diagnostics import diagnostics
from kf_fusion.ros.inputs import Inputs
from kf_fusion.ros.loop import Loop
from kf_fusion.ros.outputs import Outputs
from kf_fusion.ros.overload import BEAT_S
from kf_fusion.ros.problem_log import ProblemLog
from kf_fusion.ros.services import Services, datum_text
from kf_fusion.ros.silence import Silence, without_contradictions
from kf_fusion.ros.tf import Tf
from kf_fusion.wire.local_output import LocalOutput

_BEATS_A_REPORT = round(1 / BEAT_S)
_OVERLOAD = Notice(
    Level.WARN,
    "imu_overload",
    "IMU messages arrive faster than they can be handled, so some are shed: "
    "lower the IMU's rate or output_rate, or play the bag more slowly",
)


class FusionNode:
    """Gives a bare rclpy node the filter's topics and services."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._log = ProblemLog(node.get_logger())
        self._notices = Notices(self._log.write)
        settings = parameters.declare(node, Settings())
        self._engine = engine = Engine(settings, on_notice=self._log.write)
        parameters.follow(node, settings, engine.update_settings)

        self._outputs = Outputs(node, settings)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._tf = self._start_tf()
        Services(node, engine, self._notices)
        self._loop = Loop(node)
        self._inputs = Inputs(node, engine, self._loop.shedder, self._feed)
        self._local, self._is_local_wanted = LocalOutput(engine), False
        self._silence = Silence(node, self._inputs, settings)
        if engine.datum:
            self._notices.announce("datum", datum_text(engine.datum))

        self._beats = count(1)
        self._notices.announce(
            "ready", f"ready: model {settings.model}, {settings.vehicle} vehicle"
        )

    def run(self, until: Callable[[], bool]) -> None:
        self._loop.run(self._beat, until)

    def _start_tf(self) -> Tf | None:
        if message_type := transport.optional_type("tf2_msgs/msg/TFMessage"):
            return Tf(self._node, message_type, self._engine, self._notices)
        self._notices.mention(
            "no_tf",
            "tf2_msgs is not installed, so TF is neither read nor published: install it, "
            "or give any mounting with imu_rotation, imu_position and antenna_position",
            Level.OK if self._engine.settings.tf_mode in ("auto", "none") else Level.WARN,
        )
        return None

    def _feed(self, reading: Any) -> None:
        now_ns, local = self._loop.now_ns(), None
        in_map = self._engine.feed(reading, now_ns)
        if self._is_local_wanted:
            local = self._local.after(reading.stamp_ns or now_ns or 0, in_map)
        if newest := in_map or local:
            self._outputs.publish(in_map, local)
            if self._tf:
                self._tf.publish(in_map, local)
            self._loop.note_output(newest.stamp_ns)

    def _beat(self) -> None:
        self._inputs.beat()
        self._outputs.latch(self._engine.datum)
        self._is_local_wanted = self._outputs.wants_local()
        if self._tf:
            self._tf.beat()
            self._is_local_wanted |= self._tf.wants_local()
        if next(self._beats) % _BEATS_A_REPORT == 0:
            self._report()

    def _report(self) -> None:
        now_ns = self._loop.now_ns()
        health = self._engine.health(now_ns)
        silent = self._silence.problems(health.since_fix_s, has_clock=now_ns is not None)
        problems = [*silent, *self._notices.problems.values(), *health.problems]
        if self._loop.shedder.is_overloaded:
            problems.insert(0, _OVERLOAD)
        self._log.write_recoveries(problems)
        # A silent topic explains the engine's troubles, and so may a start.
        self._log.write_new(silent or ([] if self._silence.is_early else problems))
        if self._diagnostics.get_subscription_count():
            shown = without_contradictions(problems)
            self._diagnostics.publish(diagnostics(self._node, health, shown))
