"""The output and the fixes, as the report draws them."""

import math
from array import array
from collections import deque
from collections.abc import Sequence

from kf_fusion.fusion.estimate import Estimate, FixOutcome
from kf_fusion.models.rotations import to_rpy
from kf_fusion.offline.report.curves import Curves

_ANCHOR_SPACING_M = 200.0  # within this, a street map is flat to about a centimetre
_MOST_ANCHORS = 2000


class Track:
    """If the datum moves, the places before that are forgotten."""

    def __init__(self) -> None:
        # A jump, or an innovation, is not drawn: it makes thinning keep a spike off a fast track.
        self.path = Curves("x", "y", "jump x", "jump y")
        self.used_fixes = Curves("x", "y", "innovation x", "innovation y")
        self.rejected_fixes = Curves(*self.used_fixes.names)
        self.covariance = Curves("xx", "xy", "yy")
        self.speed = Curves("over the ground", "upward")
        self.height = Curves("z")
        self.yaw = Curves("yaw")
        self.tilt = Curves("roll", "pitch")
        self.position_sigma = Curves("horizontal")
        self.yaw_sigma = Curves("heading")
        self.stamps_ns, self.times = array("q"), array("d")  # a stamp a second, and its time
        self._due: deque[float] = deque()
        self._last: Estimate | None = None
        self._anchors: list[Estimate] = []

    def expect_row(self, t: float) -> None:
        """The engine has given a row. It comes to `add_rows` later, and perhaps smoothed."""
        self._due.append(t)

    def add_rows(self, estimates: Sequence[Estimate]) -> None:
        for estimate in estimates:
            t, P = self._due.popleft(), estimate.covariance
            self._add_place(t, estimate)
            xx, yy = P.item(0, 0), P.item(1, 1)
            roll, pitch, yaw = map(math.degrees, to_rpy(estimate.orientation))
            self.covariance.add(t, xx, P.item(0, 1), yy)
            self.speed.add(t, math.hypot(*estimate.velocity[:2]), estimate.velocity[2])
            self.height.add(t, estimate.position[2])
            self.yaw.add(t, yaw)
            self.tilt.add(t, roll, pitch)
            self.position_sigma.add(t, math.sqrt(abs(xx + yy)))
            self.yaw_sigma.add(t, math.degrees(math.sqrt(abs(P.item(8, 8)))))
            if not self.times or t - self.times[-1] >= 1:
                self.stamps_ns.append(estimate.stamp_ns)
                self.times.append(t)

    def add_fix(self, t: float, fix: FixOutcome) -> None:
        fixes = self.used_fixes if fix.used else self.rejected_fixes
        fixes.add(t, *fix.position[:2], *(*fix.innovation, math.nan)[:2])

    def anchors(self) -> list[list[float]]:
        """Along the track: x, y, then latitude and longitude there, 1 m east and 1 m north."""
        anchors = []
        for estimate in self._anchors[:: len(self._anchors) // _MOST_ANCHORS + 1]:
            x, y, z = estimate.position
            near = ((x, y, z), (x + 1, y, z), (x, y + 1, z))
            places = [estimate._replace(position=position).geodetic() for position in near]
            anchors.append([x, y, *(angle for place in places if place for angle in place[:2])])
        return [anchor for anchor in anchors if math.isfinite(sum(anchor))]

    def _add_place(self, t: float, estimate: Estimate) -> None:
        last, self._last = self._last or estimate, estimate
        if estimate.datum is not last.datum and estimate.datum != last.datum:
            for places in (self.path, self.used_fixes, self.rejected_fixes):
                places.forget_before(t)
            last, self._anchors = estimate, []
        dt = (estimate.stamp_ns - last.stamp_ns) * 1e-9
        x, y, _ = estimate.position
        jump_x = x - last.position[0] - last.velocity[0] * dt
        jump_y = y - last.position[1] - last.velocity[1] * dt
        self.path.add(t, x, y, jump_x, jump_y)
        if estimate.datum and (
            not self._anchors
            or math.dist(estimate.position, self._anchors[-1].position) > _ANCHOR_SPACING_M
        ):
            self._anchors.append(estimate)
