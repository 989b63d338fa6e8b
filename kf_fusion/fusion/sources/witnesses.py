"""What all the measurements so far say. It is how a source learns of the others' word."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.sources.checks.speeds import Speeds
from kf_fusion.fusion.sources.checks.turns import Turns
from kf_fusion.fusion.sources.measurement import (
    HeadingMeasurement,
    Judgement,
    Measurement,
    OwnVelocity,
    PositionMeasurement,
)
from kf_fusion.models.measurements import PositionFix, Shows

# For how long a measurement speaks for the present. Fixes may come at 0.5 Hz, and headings at 1.
_HOLDS_NS = {
    Shows.PLACE: SECOND * 5 // 2,
    Shows.VELOCITY: 2 * SECOND,
    Shows.OWN_MOTION: SECOND,
    Shows.HEADING: SECOND * 3 // 2,
    Shows.OTHER: SECOND,
}
_DENSE_STEP_NS = SECOND * 45 // 100
_BETTER_VARIANCE = 1 / 4  # of the lead's, for another source of positions to take over


class SeenFix(NamedTuple):
    stamp_ns: int
    fix: PositionFix
    used: bool
    is_smooth: bool  # whether it follows on from those before


class Witnesses:
    def __init__(self) -> None:
        self.now_ns = 0
        self.fix: SeenFix | None = None  # the lead's newest that has been judged
        self.lead: str | None = None  # the source of positions that the filters follow
        self.motion_ns = -math.inf  # when a measurement last ruled out a standstill
        self.imu_yaw: float | None = None  # what the IMU's own orientation says of the base
        self.imu_failures = 0  # how often it has predicted the fixes worse than none
        # When, and by how much east and north, two positions last differed with no third to judge.
        self.dispute: tuple[int, float, float] | None = None
        self.stamp_doubt_s = 0.0  # of the fixes' stamps, beyond the clock offset
        self.crab = 0.0  # rad, by which a wheeled vehicle's heading and course keep differing
        self.turns, self.speeds = Turns(), Speeds()
        # By what they show, and then by input.
        self._heard: list[dict[str, tuple[Measurement, bool]]] = [{} for _ in Shows]
        self._agreed_ns: list[dict[str, int]] = [{} for _ in Shows]
        self._lead_step_ns = 0

    def hear(self, name: str, measurement: Measurement, on_trial: bool) -> None:
        """As it arrives, which may be before its time."""
        stamp_ns = measurement.stamp_ns
        self.now_ns = max(self.now_ns, stamp_ns)
        if isinstance(measurement, PositionMeasurement):
            self._choose_lead(name, measurement, on_trial)
        self._heard[measurement.shows][name] = measurement, on_trial
        if measurement.is_moving and not on_trial:
            self.motion_ns = stamp_ns

    def note(
        self,
        name: str,
        measurement: Measurement,
        judgement: Judgement,
        alone: Judgement | None,
        is_sound: bool,
    ) -> None:
        """`alone` is the judgement of the filter on GPS alone."""
        agreed_ns = self._agreed_ns[measurement.shows]
        if judgement.used or (judgement.agrees and is_sound):
            agreed_ns[name] = measurement.stamp_ns
        else:
            agreed_ns.pop(name, None)
        if name == self.lead and isinstance(measurement, PositionMeasurement):
            self.fix = SeenFix(
                measurement.stamp_ns, measurement.fix, judgement.used, bool(alone and alone.used)
            )

    def heard_ns(self, shows: Shows) -> float:
        return max((m.stamp_ns for m, _ in self._heard[shows].values()), default=-math.inf)

    def hears(self, shows: Shows) -> bool:
        """Whether such measurements are coming, whatever becomes of them."""
        return self.now_ns - self.heard_ns(shows) < _HOLDS_NS[shows]

    def agreeing(self, shows: Shows, but: str = "") -> list[str]:
        """The inputs whose measurements of it bear the filter out at present."""
        since_ns = self.now_ns - _HOLDS_NS[shows]
        return [n for n, at in self._agreed_ns[shows].items() if at > since_ns and n != but]

    def any_agree(self, kinds: Iterable[Shows], but: str = "") -> bool:
        return any(self.agreeing(shows, but) for shows in kinds)

    @property
    def is_carried(self) -> bool:
        """Whether odometry bears the filter out."""
        return bool(self.agreeing(Shows.OWN_MOTION))

    @property
    def has_dense_fixes(self) -> bool:
        """Whether the filter is using more than two fixes a second."""
        fix = self.fix
        is_in_use = fix is not None and fix.used and self.now_ns - fix.stamp_ns < SECOND
        return is_in_use and self._lead_step_ns <= _DENSE_STEP_NS

    def measures_turn(self) -> bool:
        """Whether a heading is in use that is good enough to show a turn at rest."""
        heard = self._heard[Shows.HEADING]
        return any(heard[name][0].lesson.shows_heading for name in self.agreeing(Shows.HEADING))

    def sharpest_place(self, but: str = "") -> float:
        """The sigma of the best source of positions that bears the filter out."""
        heard = [self._heard[Shows.PLACE][name][0] for name in self.agreeing(Shows.PLACE, but)]
        fixes = [each.fix for each in heard if isinstance(each, PositionMeasurement)]
        return min((math.sqrt(f.R.item(0) + f.wander[0] ** 2) for f in fixes), default=math.inf)

    def own_velocity(self) -> OwnVelocity | None:
        """Of the first odometry that is sound."""
        sound = (m for m, on_trial in self._fresh(Shows.OWN_MOTION) if not on_trial)
        return next((m for m in sound if isinstance(m, OwnVelocity)), None)

    def heading(self) -> HeadingMeasurement | None:
        """The best that a filter may start from."""
        fresh = self._fresh(Shows.HEADING)
        sound = [m for m, on_trial in fresh if isinstance(m, HeadingMeasurement) and not on_trial]
        return min(sound, key=lambda heading: heading.fix.variance, default=None)

    def challenge(self) -> HeadingMeasurement | None:
        """One that keeps telling of another heading than the filter's."""
        fresh = (m for m, _ in self._fresh(Shows.HEADING) if isinstance(m, HeadingMeasurement))
        return next((heading for heading in fresh if heading.challenge is not None), None)

    def _fresh(self, shows: Shows) -> list[tuple[Measurement, bool]]:
        since_ns = self.now_ns - _HOLDS_NS[shows]
        return [heard for heard in self._heard[shows].values() if heard[0].stamp_ns > since_ns]

    def _choose_lead(self, name: str, position: PositionMeasurement, on_trial: bool) -> None:
        last, lead_on_trial = self._heard[Shows.PLACE].get(self.lead or "", (None, False))
        if not isinstance(last, PositionMeasurement):
            self.lead = name
        elif name == self.lead:
            self._lead_step_ns = position.stamp_ns - last.stamp_ns
        elif not on_trial:
            patience_ns = min(max(2 * self._lead_step_ns, SECOND // 2), _HOLDS_NS[Shows.PLACE])
            is_silent = position.stamp_ns - last.stamp_ns > patience_ns
            is_better = position.claimed_variance < _BETTER_VARIANCE * last.claimed_variance
            if is_silent or is_better or lead_on_trial:
                self.lead, self._lead_step_ns = name, _HOLDS_NS[Shows.PLACE]
