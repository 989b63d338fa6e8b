"""Putting every input's stamps on one clock, and refusing those that make no sense.

One stream leads: the IMU, or a source of positions while the IMU is silent, or odometry
while both are. The others are judged against it. All of it goes by stamps and order of arrival, so
that a replay decides as the live node did.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import NamedTuple

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.settings import Settings

IMU_GAP_NS = SECOND // 2  # the longest silence that can be integrated across
MAX_CLOCK_OFFSET_S = 1.0  # that the inertial model may find by itself
MAX_AHEAD_NS = SECOND  # how far another input's stamps may run ahead of the IMU's

# Closer stamps count as duplicates. This bounds what a second of history can hold.
_LEAST_IMU_STEP_NS, _LEAST_STEP_NS = SECOND // 100_000, SECOND // 5000

_RUN_TO_BELIEVE = 3  # this many odd stamps in a row, agreeing with each other, are a new clock
_RUN_TOLERANCE_NS = SECOND * 3 // 10
_USUAL_DELAY_NS = SECOND * 35 // 100
_LOOP_NS = SECOND  # a smaller step back is waited out, unless the arrival time stepped with it
_FIRST_STAMPS_NS = 2 * SECOND  # time that goes back to within this of where it began is a loop
_LONGEST_SILENCE_NS = 600 * SECOND  # of every input at once: a longer one is a clock being set


class Refusal(Enum):
    DUPLICATE = "duplicate stamp"
    STALE = "stale stamp"
    FUTURE = "stamp in the future"
    TOO_SOON = "before the first fix"
    TIME_RESTARTED = "time went back"
    CLOCK_SET = "the clock was set"


class Claim(IntEnum):
    """To lead while the IMU is silent."""

    NONE = 0
    LAST_RESORT = 1
    POSITIONS = 2


# For how long the leader must have been silent. Fixes at 1 Hz keep the lead from the last resort.
_PATIENCE_NS = {Claim.LAST_RESORT: SECOND * 3 // 2, Claim.POSITIONS: IMU_GAP_NS}


class Timing(NamedTuple):
    """How an input is stamped."""

    name: str
    claim: Claim
    offset_s: float  # as stated
    offset_setting: str  # the name of the setting that states it, if one does


@dataclass
class _Stream:
    timing: Timing
    offset_ns: int = 0
    least_step_ns: int = _LEAST_STEP_NS
    last_ns: int | None = None
    last_arrival_ns: int | None = None
    longest_step_ns: int = IMU_GAP_NS
    usual_lag_ns: int | None = None
    odd: list[tuple[int, int]] = field(default_factory=list)  # stamps, with the time then

    def repeats(self, step_ns: int, within_ns: int) -> Refusal | None:
        if -within_ns <= step_ns < self.least_step_ns:
            return Refusal.STALE if step_ns < 0 else Refusal.DUPLICATE
        return None


class Clock:
    def __init__(self, timings: Iterable[Timing], settings: Settings, notices: Notices) -> None:
        self.now_ns: int | None = None
        self.leader: str | None = None
        self.claim = Claim.LAST_RESORT  # of the leader
        self.imu_leads = False
        self.step_ns = 0  # by which the clock was set, when a stamp is refused for that
        self._first_ns: int | None = None
        self._streams = {t.name: _Stream(t, round(t.offset_s * SECOND)) for t in timings}
        self._imu = _Stream(
            Timing("imu", Claim.POSITIONS, 0.0, ""), least_step_ns=_LEAST_IMU_STEP_NS
        )
        self._max_delay_ns = round(settings.max_delay * SECOND)
        self._notices = notices
        self._since_leader: dict[str, int] = {}  # the first stamp of each that could lead

    @property
    def age_s(self) -> float:
        """Since the first reading."""
        return ((self.now_ns or 0) - (self._first_ns or 0)) / SECOND

    @property
    def gps_offset_ns(self) -> int:
        return self._streams["gps"].offset_ns

    def place(self, name: str, stamp_ns: int, arrival_ns: int | None) -> int | Refusal:
        """A reading's time on the IMU's clock, or why it has none."""
        if name == "imu":
            if refusal := self._lead(self._imu, stamp_ns, arrival_ns):
                return refusal
            self.leader, self.claim, self.imu_leads = name, Claim.POSITIONS, True
            if self._since_leader:
                self._since_leader.clear()
            return stamp_ns
        stream = self._streams[name]
        stamp_ns += stream.offset_ns
        claim = stream.timing.claim
        # Odometry may be on any clock until it has once been placed.
        if claim is Claim.POSITIONS or (claim and stream.last_ns is not None):
            first_ns = self._since_leader.setdefault(name, stamp_ns)
            is_its_turn = self.leader == name or claim > self.claim
            if is_its_turn or abs(stamp_ns - first_ns) >= _PATIENCE_NS[claim]:
                self.leader, self.claim, self.imu_leads = name, claim, False
                self._since_leader.clear()
                return self._lead(stream, stamp_ns, arrival_ns) or stamp_ns
        return self._follow(name, stream, stamp_ns, arrival_ns)

    def lead(self, name: str, stamp_ns: int) -> int | Refusal:
        """Let a stream take the IMU's place for one reading."""
        return self.place("imu", stamp_ns + self._streams[name].offset_ns, None)

    def _lead(self, stream: _Stream, stamp_ns: int, arrival_ns: int | None) -> Refusal | None:
        if stream.last_ns is None:
            if self.now_ns is not None and stamp_ns < self.now_ns - self._max_delay_ns:
                return Refusal.TIME_RESTARTED
        else:
            step = stamp_ns - stream.last_ns
            if not stream.least_step_ns <= step <= stream.longest_step_ns:
                if refusal := self._judge_jump(stream, step, stamp_ns, arrival_ns):
                    return refusal
                stream.longest_step_ns = max(IMU_GAP_NS, min(step * 3 // 2, 10 * SECOND))
            elif step < IMU_GAP_NS // 2:
                stream.longest_step_ns = IMU_GAP_NS
        if stream.odd:
            stream.odd.clear()
        self._first_ns = stamp_ns if self._first_ns is None else self._first_ns
        self.now_ns = stream.last_ns = stamp_ns
        stream.last_arrival_ns = arrival_ns
        return None

    def _judge_jump(
        self, stream: _Stream, step: int, stamp_ns: int, arrival_ns: int | None
    ) -> Refusal | None:
        """A leap ahead is real if the arrival time leapt too, or if the next stamp follows on."""
        assert self.now_ns is not None and self._first_ns is not None
        has_arrivals = arrival_ns is not None and stream.last_arrival_ns is not None
        waited = (arrival_ns or 0) - (stream.last_arrival_ns or 0) if has_arrivals else None
        is_with_arrival = waited is not None and abs(step - waited) < IMU_GAP_NS
        went_back = is_with_arrival and (waited or 0) < -_RUN_TOLERANCE_NS // 2
        if not went_back and (refusal := stream.repeats(step, _LOOP_NS)):
            return refusal
        is_leap = stamp_ns - self.now_ns > _LONGEST_SILENCE_NS
        if step > 0 and is_with_arrival and not is_leap:
            return None
        if stream.odd and not 0 < stamp_ns - stream.odd[-1][0] <= 60 * SECOND:
            stream.odd.clear()
        stream.odd.append((stamp_ns, stamp_ns))
        if len(stream.odd) < (2 if step > 0 else _RUN_TO_BELIEVE):
            return Refusal.FUTURE if step > 0 else Refusal.STALE
        if step > 0 and not is_leap:
            return None
        (first_ns, _), (second_ns, _) = stream.odd[:2]
        if step < 0 and abs(first_ns - self._first_ns) < _FIRST_STAMPS_NS:
            return Refusal.TIME_RESTARTED
        # The first odd stamp is taken to have followed the last sound one at the usual pace.
        self.step_ns = first_ns - self.now_ns - min(second_ns - first_ns, IMU_GAP_NS)
        stream.odd.clear()
        return Refusal.CLOCK_SET

    def _follow(
        self, name: str, stream: _Stream, stamp_ns: int, arrival_ns: int | None
    ) -> int | Refusal:
        if self.now_ns is None:
            return Refusal.TOO_SOON
        lag = self.now_ns - stamp_ns
        if -MAX_AHEAD_NS <= lag <= self._max_delay_ns:
            step = None if stream.last_ns is None else stamp_ns - stream.last_ns
            if step is not None and (refusal := stream.repeats(step, _LOOP_NS * 2)):
                return refusal
            stream.usual_lag_ns = lag
        elif self._has_own_clock(stream, stamp_ns, self.now_ns):
            stamp_ns += self._realign(name, stream, lag)
        else:
            return Refusal.STALE if lag > 0 else Refusal.FUTURE
        stream.odd.clear()
        stream.last_ns, stream.last_arrival_ns = stamp_ns, arrival_ns
        return stamp_ns

    def _has_own_clock(self, stream: _Stream, stamp_ns: int, now_ns: int) -> bool:
        """Whether odd stamps have kept pace with the leader for long enough to be believed."""
        if stream.odd:
            first_stamp, first_now = stream.odd[0]
            drift = (now_ns - first_now) - (stamp_ns - first_stamp)
            if abs(drift) > _RUN_TOLERANCE_NS or stamp_ns <= stream.odd[-1][0]:
                stream.odd.clear()
        stream.odd.append((stamp_ns, now_ns))
        del stream.odd[1 : 1 - _RUN_TO_BELIEVE]
        return len(stream.odd) >= _RUN_TO_BELIEVE and now_ns - stream.odd[0][1] > _RUN_TOLERANCE_NS

    def _realign(self, name: str, stream: _Stream, lag_ns: int) -> int:
        """Move a stream's offset so that it is as late as it used to be."""
        shift = lag_ns - (stream.usual_lag_ns or 0)
        # Leap seconds and time zones are whole seconds, and then the remainder is just delay.
        whole = (shift + SECOND // 20) // SECOND * SECOND
        if shift - whole < (_USUAL_DELAY_NS if stream.usual_lag_ns is None else SECOND // 20):
            shift = whole
        stream.offset_ns += shift
        _, _, stated_s, setting = stream.timing
        seconds, key = stream.offset_ns / SECOND, setting if setting == "clock_offset" else ""
        key = key or f"{name}_clock_offset"
        if abs(seconds - stated_s) * SECOND < _RUN_TOLERANCE_NS:
            self._notices.clear(key)
            return shift
        advice = "synchronise the clocks" + f", or set {setting}: {seconds:.2f}" * bool(setting)
        self._notices.warn(
            key,
            f"{name} stamps are {abs(seconds):.2f} s {'behind' if seconds > 0 else 'ahead of'} "
            f"the IMU's and have been moved to match: {advice}. "
            "If the readings really arrive that late, raise max_delay instead",
        )
        return shift


def settled_ns(now_ns: int, settings: Settings) -> int:
    """The time before which no reading can still be applied."""
    return now_ns - round((settings.max_delay + MAX_CLOCK_OFFSET_S) * SECOND)
