"""Which sensor counts its turns the wrong way, by setting them all against each other."""

from collections import defaultdict
from itertools import combinations

from kf_fusion.fusion.readings import SECOND
from kf_fusion.models.rotations import wrap

GYRO = "imu"
_COURSE = (
    " course"  # of a wheeled vehicle's fixes, which cannot be mirrored; no input has this name
)

_ROUND_NS = 2 * SECOND
_LONGEST_STEP_NS = SECOND * 3 // 2
_LEAST_TURN = 0.15  # rad in a round: more than a gyro's bias makes
_MOST_RATIO = 2.5  # of two accounts of one turn; skid steering gives 1.5
_TO_TELL, _TO_TELL_BY_COURSE, _MOST_EVIDENCE = 0.35, 0.9, 1.2  # rad


class Turns:
    """The evidence is bounded, so a verdict is reversed by about as much turning as it took."""

    def __init__(self) -> None:
        self.mirrored: frozenset[str] = frozenset()
        self._round_ns = 0
        self._course: tuple[int, float] | None = None
        self._last_ns: dict[str, int] = {}
        self._turned: dict[str, float] = defaultdict(float)
        self._agreement: dict[str, dict[str, float]] = defaultdict(dict)

    def add(self, name: str, stamp_ns: int, yaw_rate: float) -> None:
        """Its mean rate since it last spoke."""
        step_ns, self._last_ns[name] = stamp_ns - self._last_ns.get(name, 0), stamp_ns
        if 0 < step_ns < _LONGEST_STEP_NS:
            self._turned[name] += yaw_rate * step_ns / SECOND
        if abs(stamp_ns - self._round_ns) >= _ROUND_NS:
            self._round_ns = stamp_ns
            self._end_round()

    def follow_course(self, stamp_ns: int, course: float | None) -> None:
        """None while the fixes show no direction of travel."""
        last, self._course = self._course, None if course is None else (stamp_ns, course)
        if last and course is not None and stamp_ns > last[0]:
            self.add(_COURSE, stamp_ns, wrap(course - last[1]) * SECOND / (stamp_ns - last[0]))

    def presume_mirrored(self, name: str) -> None:
        """As it was found to be on another day."""
        self._agreement[name][GYRO] = self._agreement[GYRO][name] = -_TO_TELL
        self.mirrored |= {name}

    def has_turned_with(self, name: str) -> bool:
        """Whether it has been seen through a turn beside another."""
        return any(abs(evidence) > _TO_TELL for evidence in self._agreement[name].values())

    def _end_round(self) -> None:
        turns = [(name, turn) for name, turn in self._turned.items() if abs(turn) > _LEAST_TURN]
        self._turned.clear()
        for (one, first), (other, second) in combinations(turns, 2):
            less, more = sorted((abs(first), abs(second)))
            if more < _MOST_RATIO * less:
                total = self._agreement[one].get(other, 0.0) + (
                    less if first * second > 0 else -less
                )
                total = max(-_MOST_EVIDENCE, min(total, _MOST_EVIDENCE))
                self._agreement[one][other] = self._agreement[other][one] = total
        if len(turns) > 1:
            self.mirrored = frozenset(filter(self._is_mirrored, self._agreement))

    def _is_mirrored(self, name: str) -> bool:
        evidence = self._agreement[name]
        by_course = evidence.get(_COURSE, 0.0)
        if name == _COURSE or abs(by_course) > _TO_TELL_BY_COURSE:
            return name != _COURSE and by_course < 0
        needed = 0.0 if name in self.mirrored else _TO_TELL
        against = [other for other, total in evidence.items() if total < -needed]
        allies = [other for other, total in evidence.items() if total > _TO_TELL / 2]
        # In a tie the gyro is believed: its sign is the least often wrong.
        return len(against) + (GYRO in against) > len(allies) + 1
