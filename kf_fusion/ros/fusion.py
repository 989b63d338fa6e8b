"""The engine, joined to its topics and services."""

from itertools import count
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.health import Level, Notice, Notices
from kf_fusion.fusion.settings import Settings
from kf_fusion.ros import transport
from kf_fusion.ros.diagnostics import diagnostics
from kf_fusion.ros.dispatcher import Dispatcher
from kf_fusion.ros.inputs import Inputs
from kf_fusion.ros.outputs import Outputs
from kf_fusion.ros.overload import BEAT_S
from kf_fusion.ros.ports import Ports
from kf_fusion.ros.problem_log import ProblemLog
from kf_fusion.ros.services import Services, datum_text
from kf_fusion.ros.silence import Silence, without_contradictions
from kf_fusion.ros.tf import Tf
from kf_fusion.wire.inputs import INPUTS
from kf_fusion.wire.local_output import LocalOutput

_BEATS_A_REPORT = round(1 / BEAT_S)
_OVERLOAD = Notice(
    Level.WARN,
    "imu_overload",
    "IMU messages arrive faster than they can be handled, so some are shed: "
    "lower the IMU's rate or output_rate, or play the bag more slowly",
)
_INACTIVE = Notice(
    Level.WARN, "inactive", "the node is inactive, so no estimate or TF is published: activate it"
)


class Fusion:
    """One run of the filter: a plain node's whole life, or from configure to cleanup."""

    def __init__(self, ports: Ports, dispatcher: Dispatcher, settings: Settings) -> None:
        self._node = node = ports.node
        self._ports, self._dispatcher = ports, dispatcher
        self._log = ProblemLog(node.get_logger())
        self._notices = Notices(self._log.write)
        self._engine = engine = Engine(settings, on_notice=self._log.write)

        self._outputs = Outputs(ports, settings)
        self._diagnostics = ports.publisher(DiagnosticArray, "/diagnostics", 10)
        self._tf = self._start_tf()
        Services(ports, engine, self._notices)
        self._inputs = Inputs(ports, INPUTS, engine, dispatcher.shedder, self._feed)
        self._local, self._is_local_wanted = LocalOutput(engine), False
        self._silence = Silence(node, self._inputs, settings)
        if engine.datum:
            self._notices.announce("datum", datum_text(engine.datum))

        self._beats = count(1)
        self._notices.announce(
            "ready", f"ready: model {settings.model}, {settings.vehicle} vehicle"
        )

    def update_settings(self, settings: Settings) -> None:
        self._engine.update_settings(settings)

    def beat(self) -> None:
        self._inputs.beat()
        if self._ports.is_active:
            self._outputs.latch(self._engine.datum)
        self._is_local_wanted = self._outputs.wants_local()
        if self._tf:
            self._tf.beat()
            self._is_local_wanted |= self._tf.wants_local()
        if next(self._beats) % _BEATS_A_REPORT == 0:
            self._report()

    def _start_tf(self) -> Tf | None:
        if message_type := transport.optional_type("tf2_msgs/msg/TFMessage"):
            return Tf(self._ports, message_type, self._engine, self._notices)
        self._notices.mention(
            "no_tf",
            "tf2_msgs is not installed, so TF is neither read nor published: install it, "
            "or give any mounting with imu_rotation, imu_position and antenna_position",
            Level.OK if self._engine.settings.tf_mode in ("auto", "none") else Level.WARN,
        )
        return None

    def _feed(self, reading: Any) -> None:
        now_ns, local = self._dispatcher.now_ns(), None
        in_map = self._engine.feed(reading, now_ns)
        if self._is_local_wanted:
            local = self._local.after(reading.stamp_ns or now_ns or 0, in_map)
        if newest := in_map or local:
            if self._ports.is_active:
                self._outputs.publish(in_map, local)
            if self._tf:
                self._tf.publish(in_map, local)
            self._dispatcher.note_output(newest.stamp_ns)

    def _report(self) -> None:
        now_ns = self._dispatcher.now_ns()
        health = self._engine.health(now_ns)
        silent = self._silence.problems(health.since_fix_s, has_clock=now_ns is not None)
        problems = [*silent, *self._notices.problems.values(), *health.problems]
        if self._dispatcher.shedder.is_overloaded:
            problems.insert(0, _OVERLOAD)
        if not self._ports.is_active:
            problems.insert(0, _INACTIVE)
        self._log.write_recoveries(problems)
        # A silent topic explains the engine's troubles, and so may a start.
        self._log.write_new(silent or ([] if self._silence.is_early else problems))
        if self._diagnostics.get_subscription_count():
            shown = without_contradictions(problems)
            self._diagnostics.publish(diagnostics(self._node, health, shown))
