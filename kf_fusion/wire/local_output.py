"""When `odometry/local` is due. The node and replay both go by this."""

from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.timing.schedule import OutputSchedule

_RESTARTED_NS = 2 * SECOND  # further back than this is a bag's next loop, not a late reading


class LocalOutput:
    """It keeps step with the estimates in the map while those come, and else keeps its own time."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._schedule = OutputSchedule()

    def after(self, stamp_ns: int, in_map: Estimate | None) -> Estimate | None:
        """The base in odom if it is due, given a reading's stamp and what `feed` made of it."""
        last_ns, due_ns = self._schedule.published_ns or 0, self._schedule.due_ns
        if not in_map and last_ns - _RESTARTED_NS < stamp_ns < due_ns:
            return None
        if (local := self._engine.local()) is None:
            return None
        if local.stamp_ns < last_ns - _RESTARTED_NS:
            self._schedule = OutputSchedule()
        elif local.stamp_ns < (last_ns + 1 if in_map else due_ns):
            return None
        rate_hz = self._engine.settings.output_rate
        if in_map:  # slow down, so that the next estimate in the map comes before our own time
            self._schedule, rate_hz = OutputSchedule(), rate_hz / 2
        self._schedule.published(local.stamp_ns, rate_hz)
        return local
