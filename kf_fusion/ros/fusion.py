"""The engine, joined to its topics and services."""

from time import monotonic
from typing import Any

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.health import Level, Notices
from kf_fusion.fusion.settings import Settings
from kf_fusion.recordings.state import StateKeeper
from kf_fusion.ros import transport
from kf_fusion.ros.dispatcher import Dispatcher
from kf_fusion.ros.inputs import Inputs
from kf_fusion.ros.outputs import Outputs
from kf_fusion.ros.ports import Ports
from kf_fusion.ros.problem_log import ProblemLog
from kf_fusion.ros.reports import Reports
from kf_fusion.ros.services import Services, datum_text
from kf_fusion.ros.silence import Silence
from kf_fusion.ros.tf import Tf
from kf_fusion.wire.local_output import LocalOutput


class Fusion:
    """One run of the filter: a plain node's whole life, or from configure to cleanup."""

    def __init__(self, ports: Ports, dispatcher: Dispatcher, settings: Settings) -> None:
        self._ports, self._dispatcher = ports, dispatcher
        log = ProblemLog(ports.node.get_logger())
        self._notices = notices = Notices(log.write)
        self._engine = engine = Engine(settings, on_notice=log.write)
        self._latest: Estimate | None = None

        self._outputs = Outputs(ports, settings)
        self._tf = self._start_tf()
        Services(ports, engine, notices, on_forgetting=self._save_now)
        self._inputs = Inputs(ports, engine, dispatcher.shedder, self._feed)
        self._local, self._is_local_wanted = LocalOutput(engine), False
        silence = Silence(ports.node, self._inputs, settings)
        self._reports = Reports(ports, dispatcher, engine, silence, notices, log)
        # Last, so that a start that is refused leaves no writer behind.
        path = settings.state_file
        self._keeper = StateKeeper(path, engine, notices) if path else None

        if engine.datum:
            notices.announce("datum", datum_text(engine.datum))
        notices.announce("ready", f"ready: model {settings.model}, {settings.vehicle} vehicle")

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
        if self._keeper:
            self._keeper.tick(monotonic())
        self._reports.beat(self._latest)

    def pause(self) -> None:
        """No more estimates are published, and `ready` must say so first."""
        if self._ports.node.context.ok():
            self._reports.latch(False)

    def close(self) -> None:
        self.pause()
        if self._keeper:
            self._keeper.close()

    def _save_now(self) -> None:
        if self._keeper:
            self._keeper.save_now(monotonic())

    def _start_tf(self) -> Tf | None:
        if message_type := transport.optional_type("tf2_msgs/msg/TFMessage"):
            return Tf(self._ports, message_type, self._engine, self._notices)
        settings = self._engine.settings
        is_asked_for = settings.utm or settings.tf_mode not in ("auto", "none")
        self._notices.mention(
            "no_tf",
            "tf2_msgs is not installed, so TF is neither read nor published: install it, "
            "or give any mounting with imu_rotation, imu_position and antenna_position",
            Level.WARN if is_asked_for else Level.OK,
        )
        return None

    def _feed(self, reading: Any, input_name: str | None) -> None:
        now_ns, local = self._dispatcher.now_ns(), None
        if in_map := self._engine.feed(reading, now_ns, input_name):
            self._latest = in_map
        if self._is_local_wanted:
            local = self._local.after(reading.stamp_ns or now_ns or 0, in_map)
        if newest := in_map or local:
            if self._ports.is_active:
                self._outputs.publish(in_map, local)
            if self._tf:
                self._tf.publish(in_map, local)
            self._dispatcher.note_output(newest.stamp_ns)
