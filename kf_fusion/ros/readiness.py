"""Whether to say that the pose is fit to drive by. Needs no ROS.

The engine judges each instant by itself, but a robot must not stop and start at a threshold.
"""

import math
from collections.abc import Collection
from dataclasses import replace

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.health import Health, Level, Notice, Notices
from kf_fusion.fusion.health.record import SILENT_AFTER_S
from kf_fusion.fusion.navigation.modes import Mode
from kf_fusion.models.measurements import HEADING_KNOWN_SIGMA

HEADING_LOST_SIGMA = HEADING_KNOWN_SIGMA + math.radians(5)
LEAST_PAUSE_S = SILENT_AFTER_S  # of false: by its end, a sensor that had died is known to be dead

_HEADING = "the heading"  # as the engine names it
_FIND_HEADING = "drive some metres, speeding up and turning, or connect gps/heading"


class Readiness:
    def __init__(self, notices: Notices) -> None:
        self.waiting_for: tuple[str, ...] = ("the sensors",)
        self._notices = notices
        self._lost_s = -math.inf

    @property
    def is_ready(self) -> bool:
        return not self.waiting_for

    def update(
        self, health: Health, latest: Estimate | None, now_s: float, also: Collection[str] = ()
    ) -> None:
        """`now_s` is on the node's clock, and `also` is what the node itself waits for."""
        needs = [*health.waiting_for, *also]
        if self.is_ready and _HEADING in needs and _is_heading_fair(health, latest):
            needs.remove(_HEADING)
        if self.is_ready and needs:
            self._lost_s = now_s
            self._notices.announce("ready_lost", _not_ready(needs), Level.WARN)
        elif not self.is_ready and not needs:
            if abs(now_s - self._lost_s) < LEAST_PAUSE_S:
                return
            self._notices.announce("ready_to_drive", "ready to drive")
        self.waiting_for = tuple(needs)

    def added_to(self, health: Health) -> Health:
        return replace(health, ready=self.is_ready, waiting_for=self.waiting_for)

    def problems(self, health: Health, kinds: Collection[str]) -> list[Notice]:
        """A robot whose `kinds` of input can never make it ready is not waiting."""
        lacks_place = health.mode in (Mode.WAITING.value, Mode.DEAD_RECKONING.value) and not any(
            kind in kinds for kind in ("gps", "pose")
        )
        lacks_heading = not any(kind in kinds for kind in ("imu", "wheel"))
        if self.is_ready or lacks_place or lacks_heading:
            return []
        text = _not_ready(self.waiting_for)
        if self.waiting_for == (_HEADING,):
            text += f": {_FIND_HEADING}"
        return [Notice(Level.WARN, "not_ready", text)]


def _not_ready(needs: Collection[str]) -> str:
    return f"not ready to drive, waiting for {' and '.join(needs)}"


def _is_heading_fair(health: Health, latest: Estimate | None) -> bool:
    if latest is None or health.mode != Mode.SEEKING_HEADING.value:
        return False
    return bool(latest.covariance.item(8, 8) < HEADING_LOST_SIGMA**2)
