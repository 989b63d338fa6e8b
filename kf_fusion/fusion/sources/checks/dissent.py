"""Whether a heading misses the filter's steadily, as an offset or a wrong start makes it do."""

import math

from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.sources.measurement import HeadingMeasurement
from kf_fusion.models.rotations import wrap

LEAST_CHALLENGE = math.radians(12)  # a nearer hypothesis would only merge with the filter's

_STEADY_WITHIN, _STEADY_SIGMAS = math.radians(3), 3.0
_TO_CHALLENGE_S = 3.0


class Dissent:
    def __init__(self) -> None:
        self.miss = 0.0  # the mean, while it has been steady
        self.seconds = 0.0  # for which it has
        self._since_ns: int | None = None
        self._count = 0
        self._has_agreed = False

    def note(self, stamp_ns: int, miss: float, sigma: float, agrees: bool) -> None:
        self._has_agreed |= agrees
        is_steady = abs(wrap(miss - self.miss)) < _STEADY_WITHIN + _STEADY_SIGMAS * sigma
        if agrees or self._since_ns is None or not is_steady:
            self._since_ns, self._count = None if agrees else stamp_ns, 0
        self._count += 1
        self.miss = wrap(self.miss + wrap(miss - self.miss) / self._count)
        self.seconds = 0.0 if self._since_ns is None else (stamp_ns - self._since_ns) / SECOND

    def forget(self) -> None:
        self._since_ns, self.seconds = None, 0.0

    def mark(self, heading: HeadingMeasurement, recovery_time: float) -> None:
        """Have it challenge the filter, if it is time to."""
        patience_s = _TO_CHALLENGE_S if self._has_agreed else 0.0
        if self.seconds > patience_s and abs(self.miss) > LEAST_CHALLENGE:
            heading.challenge = self._since_ns
            heading.overrules = self.seconds > recovery_time or not self._has_agreed
