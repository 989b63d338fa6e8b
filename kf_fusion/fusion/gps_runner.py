"""Running the filter on GPS alone. It keeps GPS time, so no fault of the IMU can touch it."""

from collections import deque

from kf_fusion.fusion.context import Context
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.timeline import Event
from kf_fusion.fusion.tracker import Judgement, Tracker
from kf_fusion.models.kinematic import KinematicModel
from kf_fusion.models.measurements import PositionFix
from kf_fusion.models.model import State
from kf_fusion.models.motion import Motion

_LONGEST_COAST_S = 3600.0
_FORGET_AFTER_NS = 120 * SECOND  # an older track says nothing of where the next fix is
_FIXES_KEPT = 10


def _elapsed(start_ns: int, end_ns: int) -> Motion:
    return Motion(min((end_ns - start_ns) * 1e-9, _LONGEST_COAST_S))


class GpsRunner:
    def __init__(self, model: KinematicModel, context: Context) -> None:
        self.model = model
        self.tracker: Tracker | None = None
        self._context = context
        self._fixes: deque[tuple[int, PositionFix]] = deque(maxlen=_FIXES_KEPT)

    def add_fix(self, stamp_ns: int, fix: PositionFix) -> Judgement | None:
        """None if the fix began a track."""
        if self._fixes and not 0 < stamp_ns - self._fixes[-1][0] < _FORGET_AFTER_NS:
            self.stop()
        self._fixes.append((stamp_ns, fix))
        judgement = None
        if self.tracker:
            self.tracker.settle(self._context.settled_ns(stamp_ns))
            judgement = self.tracker.offer_position(Event(stamp_ns, fix), self._context.settings)
        else:
            self.start(self.model.start(fix), stamp_ns)
        return judgement

    def add_velocity(self, event: Event) -> bool | None:
        """Whether it was used. None if there is no track."""
        if self.tracker is None:
            return None
        self.tracker.settle(self._context.settled_ns(event.stamp_ns))
        return self.tracker.offer(event, self._context.settings.gate)

    def change_model(self, model: KinematicModel) -> None:
        """One with other axes starts again from the last few fixes."""
        old, self.model = self.model, model
        if self.tracker and model.dimensions == old.dimensions:
            self.tracker.timeline.model = model
            return
        fixes = list(self._fixes)
        self.stop()
        for stamp_ns, fix in fixes:
            self.add_fix(stamp_ns, fix)

    def start(self, state: State, stamp_ns: int) -> None:
        self.tracker = self._context.tracker(self.model, _elapsed, stamp_ns, [state])

    def stop(self) -> None:
        if self.tracker:
            self.tracker.close()
        self.tracker = None
        self._fixes.clear()
