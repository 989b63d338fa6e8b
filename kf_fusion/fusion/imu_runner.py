"""Running a filter that the IMU drives: feeding it, starting it, and setting it aside."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from kf_fusion.fusion.clock import IMU_GAP_NS, MAX_AHEAD_NS
from kf_fusion.fusion.context import MAX_CLOCK_OFFSET_S, Context
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.referee import Referee, advantage
from kf_fusion.fusion.timeline import Event
from kf_fusion.fusion.tracker import Judgement, Tracker
from kf_fusion.fusion.view import ImuAttitude
from kf_fusion.models.measurements import HeadingFix, PositionFix, VelocityFix, WheelFix
from kf_fusion.models.model import Model, State
from kf_fusion.models.motion import ImuIntegral, Lately
from kf_fusion.models.rotations import Vector

_LONGEST_WAIT_NS = MAX_AHEAD_NS + round(MAX_CLOCK_OFFSET_S * SECOND)  # past it, the IMU has stopped
_LOST_VARIANCE = 300.0**2  # past this, linearising about the estimate means nothing

# A fix is judged; any other measurement is used or not. None: it was not tried.
Answer = Judgement | bool | None


class Rival(NamedTuple):
    """What the filter on GPS alone made of a fix, and its state after it."""

    judgement: Judgement | None
    state: State


class Request(NamedTuple):
    """A measurement for the filter. `answer` gets what came of it."""

    stamp_ns: int
    measurement: PositionFix | VelocityFix | WheelFix
    answer: Callable[[Answer], None]
    rows: int = 3
    rival: Rival | None = None


class ImuRunner(ABC):
    """Measurements wait here until the IMU has reached their time."""

    def __init__(self, model: Model, context: Context) -> None:
        self.model = model
        self.tracker: Tracker | None = None
        self.referee = Referee()
        self._context = context
        self._integral: ImuIntegral | None = None
        self._waiting: list[tuple[int, int, float, Request]] = []
        self._order = count()

    @property
    def is_in_charge(self) -> bool:
        return self.tracker is not None and self.referee.favours_imu

    @property
    def clock_offset_s(self) -> float:
        """What is left to add to a GPS stamp after the clock has placed it."""
        return 0.0

    @abstractmethod
    def add(self, sample: Imu) -> None:
        """Take in a sample, by way of `_integrate`."""

    @abstractmethod
    def _first_states(self, seed: State, stamp_ns: int) -> list[State]:
        """What to start from; nothing if it is too soon."""

    @abstractmethod
    def _explain_failure(self) -> str:
        """What to check, now that the IMU has proved worse than none."""

    def attitude(self) -> ImuAttitude | None:
        """For a filter with no attitude of its own: the IMU's, if it can be believed."""
        return None

    def tick(self, sample: Imu) -> None:
        """Called about five times a second, after `add`."""
        if self._integral:
            settled_ns = self._context.settled_ns(sample.stamp_ns)
            if self.tracker:
                self.tracker.settle(settled_ns)
                settled_ns = min(settled_ns, self.tracker.timeline.steps[0].event.stamp_ns)
            self._integral.forget_before(settled_ns - SECOND)

    def submit(self, request: Request) -> None:
        offset_s = 0.0 if isinstance(request.measurement, WheelFix) else self.clock_offset_s
        due_ns = request.stamp_ns + round(offset_s * SECOND)
        if self._integral is None or due_ns - self._integral.stamps[-1] > _LONGEST_WAIT_NS:
            self.abandon_waiting()
            request.answer(None)
            return
        heapq.heappush(self._waiting, (due_ns, next(self._order), offset_s, request))
        self._serve(self._integral.stamps[-1])

    def set_pose(self, seed: State, stamp_ns: int, heading: HeadingFix | None) -> None:
        self.stop()
        if self._integral:
            self._start(seed, self._integral.stamps[-1])

    def stop(self) -> None:
        """End the present track. The next fix starts another."""
        if self.tracker:
            self.tracker.close()
        self.tracker = None

    def abandon_waiting(self) -> None:
        while self._waiting:
            heapq.heappop(self._waiting)[-1].answer(None)

    def interrupt(self) -> None:
        """The samples have a hole in them."""
        self.stop()
        self.abandon_waiting()
        self._integral = None

    def _integrate(self, stamp_ns: int, acceleration: Vector, rate: Vector | None) -> None:
        integral = self._integral
        if integral and stamp_ns - integral.stamps[-1] <= IMU_GAP_NS:
            integral.add(stamp_ns, acceleration, rate)
            if self._waiting and self._waiting[0][0] <= stamp_ns:
                self._serve(stamp_ns)
            return
        if integral:
            self.interrupt()
        self._integral = ImuIntegral(stamp_ns, acceleration, rate)

    def _serve(self, now_ns: int) -> None:
        while self._waiting and self._waiting[0][0] <= now_ns:
            due_ns, _, offset_s, request = heapq.heappop(self._waiting)
            request.answer(self._apply(request, due_ns, offset_s))

    def _apply(self, request: Request, due_ns: int, offset_s: float) -> Answer:
        assert self._integral
        if due_ns <= self._integral.stamps[0]:
            return None
        event = Event(due_ns, request.measurement, self._lately(due_ns), offset_s, request.rows)
        if request.rival:
            return self._apply_fix(event, request.rival)
        return self.tracker.offer(event, self._context.settings.gate) if self.tracker else None

    def _apply_fix(self, event: Event, rival: Rival) -> Judgement | None:
        if self.tracker and self.tracker.state.P.item(0, 0) > _LOST_VARIANCE:
            self.stop()
        alone = rival.judgement
        if self.tracker is None:
            if alone is None or alone.used:
                self._start(rival.state, event.stamp_ns)
            return None
        smooth = alone.used if alone else None
        judgement = self.tracker.offer_position(event, self._context.settings, smooth)
        if judgement and alone and alone.used and not (judgement.moved or self.tracker.gate.jumped):
            assert isinstance(event.content, PositionFix)
            flat, slack = self.model.horizontal_dimensions, event.content.wander[0]
            self._compare(advantage(judgement.innovation, alone.innovation, flat, slack))
        return judgement

    def _compare(self, log_likelihood_ratio: float) -> None:
        notices = self._context.notices
        if self.referee.has_just_failed(log_likelihood_ratio):
            self.stop()
            notices.warn(
                "gps_only",
                "the IMU predicts the fixes worse than constant velocity does, so the filter runs "
                f"on GPS alone until that changes: {self._explain_failure()}",
            )
        elif self.referee.favours_imu:
            notices.clear("gps_only")

    def _start(self, seed: State, stamp_ns: int) -> None:
        assert self._integral
        if states := self._first_states(seed, stamp_ns):
            self.tracker = self._context.tracker(
                self.model, self._integral.between, stamp_ns, states
            )

    def _lately(self, stamp_ns: int) -> Lately:
        return Lately()
