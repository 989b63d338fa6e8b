"""The steps that the inertial filter can do without, because they would bring no news."""

from collections.abc import Sequence

from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.sources.measurement import Constraint, Doubt
from kf_fusion.fusion.sources.witnesses import Witnesses
from kf_fusion.fusion.tracking.history import Step
from kf_fusion.models.inertial.strapdown import level_speed
from kf_fusion.models.measurements import Shows

_SHARED_STEP_NS = SECOND * 6 // 10  # the ticks within it take one step between them
_PARKED_PERIOD_NS = SECOND * 45 // 100  # between fixes
_SETTLED_NS = 8 * SECOND  # of going nowhere, after which a vehicle that stands still is parked
_GOING_SPEED = 0.15  # m/s: noise interrupts a standstill now and then, but builds up less


class Economy:
    def __init__(self, stamp_ns: int = 0) -> None:
        self.stepped_ns = stamp_ns  # at the last tick that took a step
        self.has_postponed = False  # since then
        self._moved_ns, self._is_parked = stamp_ns, False
        self._was_routine = False  # whether that step had one hypothesis, which it suited
        self._owed: dict[int, float] = {}  # the widening of the ticks since
        self._used_ns: dict[str, int] = {}  # the last measurement of each receiver

    def postpones(
        self, stamp_ns: int, constraints: Sequence[Constraint], last: Step, witnesses: Witnesses
    ) -> bool:
        """Whether a later tick can stand for this one, while other sensors hold the track.

        It goes by the stamp, so that a late reading does not shift the ticks that are taken.
        """
        state = last.bank[0].state
        if stamp_ns // _SHARED_STEP_NS != self.stepped_ns // _SHARED_STEP_NS:
            return False
        if state.is_still:
            is_routine = self._is_parked and witnesses.any_agree((Shows.PLACE, Shows.OWN_MOTION))
        else:
            is_routine = self._was_routine and witnesses.has_dense_fixes
        if not (is_routine and all(constraint.can_wait(state) for constraint in constraints)):
            return False
        for constraint in constraints:
            for index, variance in constraint.widening.items():
                self._owed[index] = self._owed.get(index, 0.0) + variance
        self.has_postponed = True
        return True

    def owed(self) -> list[Constraint]:
        """What the postponed ticks leave to the one that takes a step."""
        widening, self._owed = self._owed, {}
        return [Doubt(widening)] if widening else []

    def note(self, step: Step) -> None:
        """A tick has taken this step."""
        self.stepped_ns, self.has_postponed = step.event.stamp_ns, False
        self._was_routine = len(step.bank) == 1 and False not in step.constraints_used
        state = step.bank[0].state
        if not state.is_still and level_speed(state)[0] > _GOING_SPEED:
            self._moved_ns = self.stepped_ns
        self._is_parked = state.is_still and self.stepped_ns - self._moved_ns > _SETTLED_NS

    def skips(self, name: str, due_ns: int) -> bool:
        """Parked, a few fixes say all there is. The filter on GPS alone still judges each."""
        if self._is_parked and 0 <= due_ns - self._used_ns.get(name, 0) < _PARKED_PERIOD_NS:
            return True
        self._used_ns[name] = due_ns
        return False
