"""How the filter is doing, for the `ready` topic, the diagnostics and the log."""

from itertools import count

from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Bool

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.health import Health, Level, Notice, Notices
from kf_fusion.fusion.readings import SECOND
from kf_fusion.ros import transport
from kf_fusion.ros.diagnostics import diagnostics
from kf_fusion.ros.dispatcher import Dispatcher
from kf_fusion.ros.overload import BEAT_S
from kf_fusion.ros.ports import Ports
from kf_fusion.ros.problem_log import ProblemLog
from kf_fusion.ros.readiness import Readiness
from kf_fusion.ros.silence import Silence, to_log, to_show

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


class Reports:
    def __init__(
        self,
        ports: Ports,
        dispatcher: Dispatcher,
        engine: Engine,
        silence: Silence,
        notices: Notices,
        log: ProblemLog,
    ) -> None:
        self._ports, self._dispatcher, self._engine = ports, dispatcher, engine
        self._silence, self._notices, self._log = silence, notices, log
        self._recoveries = silence.recoveries()
        self._readiness = Readiness(notices)
        self._diagnostics = ports.publisher(DiagnosticArray, "/diagnostics", 10)
        self._ready = ports.publisher(Bool, "ready", transport.LATCHED)
        self._latched: bool | None = None
        self._beats = count(1)
        self.latch(False)

    def beat(self, latest: Estimate | None) -> None:
        now_ns = self._dispatcher.now_ns()
        self._silence.beat(now_ns)
        is_due = next(self._beats) % _BEATS_A_REPORT == 0
        if not (is_due or self._ready.get_subscription_count()):
            return
        health = self._engine.health(now_ns)
        # With no clock, the engine could not tell that every sensor had died.
        own_needs = {"activation": not self._ports.is_active, "/clock": now_ns is None}
        also = [need for need, is_lacking in own_needs.items() if is_lacking]
        self._readiness.update(health, latest, (now_ns or 0) / SECOND, also)
        self.latch(self._readiness.is_ready)
        if is_due:
            health = self._silence.added_to(health, has_clock=now_ns is not None)
            self._report(self._readiness.added_to(health))

    def latch(self, is_ready: bool) -> None:
        if is_ready != self._latched:
            self._latched = is_ready
            self._ready.publish(Bool(data=is_ready))

    def _report(self, health: Health) -> None:
        problems = [*health.problems, *self._notices.problems.values()]
        if self._dispatcher.shedder.is_overloaded:
            problems.insert(0, _OVERLOAD)
        if not self._ports.is_active:
            problems.insert(0, _INACTIVE)
        self._log.write_recoveries(problems, self._recoveries)
        if not self._silence.is_early:
            self._log.write_new(to_log(problems))
        if self._diagnostics.get_subscription_count():
            shown = [*to_show(problems), *self._readiness.problems(health, self._silence.kinds())]
            self._diagnostics.publish(diagnostics(self._ports.node, health, shown))
