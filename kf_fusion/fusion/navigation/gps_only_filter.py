"""Running the filter on GPS alone. It keeps GPS time, so no fault of the IMU can touch it."""

from collections import deque

from kf_fusion.filters.kalman import identity
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources.measurement import Judgement, Measurement, PositionMeasurement
from kf_fusion.fusion.sources.positions import OtherPosition
from kf_fusion.fusion.timing.clock import settled_ns
from kf_fusion.fusion.tracking.gate import Evidence
from kf_fusion.fusion.tracking.history import Event
from kf_fusion.fusion.tracking.observer import Observer
from kf_fusion.fusion.tracking.tracker import Tracker
from kf_fusion.models.kinematic import KinematicModel
from kf_fusion.models.measurements import PositionFix, Shows
from kf_fusion.models.model import State
from kf_fusion.models.motion import Motion

_LONGEST_COAST_S = 3600.0
_FORGET_AFTER_NS = 120 * SECOND  # an older track says nothing of where the next fix is
_AT_REST_SIGMA = 0.05  # m/s
_FIXES_KEPT = 10
_DOUBT_OF_ANOTHER = 9.0  # times the variance


def _elapsed(start_ns: int, end_ns: int) -> Motion:
    return Motion(min((end_ns - start_ns) * 1e-9, _LONGEST_COAST_S))


class GpsOnlyFilter:
    def __init__(self, model: KinematicModel, settings: Settings, observer: Observer) -> None:
        self.model, self.settings, self._observer = model, settings, observer
        self.tracker: Tracker | None = None
        self._fixes: deque[tuple[PositionMeasurement, Evidence]] = deque(maxlen=_FIXES_KEPT)

    def seed(self) -> State | None:
        """For another filter to start from, in which the wander is the standard receiver's."""
        if not (self.tracker and self._fixes and isinstance(self._fixes[-1][0], OtherPosition)):
            return self.tracker.state if self.tracker else None
        x, P, wander = self.tracker.state.x.copy(), self.tracker.state.P.copy(), self.model.wander
        x[wander] = P[wander] = P[:, wander] = 0.0
        P[wander, wander] = identity(3)
        # That filter will take this source's wander for new, so the seed must not vouch for it too.
        position = slice(self.model.dimensions)
        P[position, position] *= _DOUBT_OF_ANOTHER
        return State(x, P)

    def apply(
        self, measurement: Measurement, evidence: Evidence, on_trial: bool
    ) -> Judgement | None:
        stamp_ns = measurement.stamp_ns
        if isinstance(measurement, PositionMeasurement) and evidence.leads and not on_trial:
            if self._fixes:
                last, last_evidence = self._fixes[-1]
                is_behind = stamp_ns <= last.stamp_ns and evidence.name == last_evidence.name
                if is_behind or abs(stamp_ns - last.stamp_ns) >= _FORGET_AFTER_NS:
                    self.stop()
            self._fixes.append((measurement, evidence))
            if self.tracker is None:
                self._start(self.model.start(measurement.fix), stamp_ns)
                return Judgement(used=True)
        if self.tracker is None or measurement.shows not in (Shows.PLACE, Shows.VELOCITY):
            return None
        self.tracker.settle(settled_ns(stamp_ns, self.settings))
        event = Event(stamp_ns, measurement)
        if isinstance(measurement, PositionMeasurement):
            judgement = self.tracker.offer_position(event, self.settings, evidence, on_trial)
            return judgement or Judgement(used=True)
        return self.tracker.offer(event, self.settings.gate, on_trial)

    def move_to(self, fix: PositionFix, stamp_ns: int) -> State:
        """Start again at a position, and keep the velocity. If none is known, it is at rest."""
        state, d = self.model.start(fix), self.model.dimensions
        if self.tracker:
            speed = slice(d, 2 * d)
            state.x[speed] = self.tracker.state.x[speed]
            state.P[speed, speed] = self.tracker.state.P[speed, speed]
        else:
            state.P[range(d, 2 * d), range(d, 2 * d)] = _AT_REST_SIGMA**2
        self.stop()
        self._start(state, stamp_ns)
        return state

    def change_model(self, model: KinematicModel) -> None:
        """One with other axes starts again from the last few fixes."""
        old, self.model = self.model, model
        if self.tracker and model.dimensions == old.dimensions:
            self.tracker.history.model = model
            return
        fixes = list(self._fixes)
        self.stop()
        for fix, evidence in fixes:
            self.apply(fix, evidence, on_trial=False)

    def stop(self) -> None:
        if self.tracker:
            self.tracker.close()
        self.tracker = None
        self._fixes.clear()

    def _start(self, state: State, stamp_ns: int) -> None:
        self.tracker = Tracker(self.model, _elapsed, stamp_ns, [state], self._observer.on_settled)
