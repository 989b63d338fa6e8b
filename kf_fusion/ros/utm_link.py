"""utm -> map on TF, kept exact where the robot is. Needs no ROS."""

import math

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import StaticTransform
from kf_fusion.fusion.settings import SettingError, Settings
from kf_fusion.ros.odom import flat
from kf_fusion.ros.postdating import Postdating
from kf_fusion.wire.utm import UTM_FRAME, UtmGrid

_RENEW_AFTER_M = 0.5  # over which the grid's scale makes half a millimetre at most


class UtmLink:
    def __init__(self, settings: Settings, notices: Notices) -> None:
        frames = (settings.map_frame, settings.odom_frame, settings.base_frame)
        if UTM_FRAME in (frame.lstrip("/") for frame in frames):
            raise SettingError(
                f"utm: true adds the frame {UTM_FRAME}, which is in use: rename that one"
            )
        self._map, self._is_planar = settings.map_frame.lstrip("/"), settings.planar
        self._notices = notices
        self._grid, self._postdating = UtmGrid(), Postdating(settings.transform_tolerance)
        self._link: StaticTransform | None = None
        self._exact_at: Estimate | None = None

    def follow(self, estimate: Estimate) -> None:
        last = self._exact_at
        is_near = last and math.dist(last.position, estimate.position) < _RENEW_AFTER_M
        if last and is_near and last.datum == estimate.datum:
            return
        zone, link = self._grid.zone, self._grid.transform(estimate, self._map)
        if link and self._is_planar:
            link = StaticTransform(UTM_FRAME, self._map, *flat((link.translation, link.rotation)))
        self._link, self._exact_at = link, estimate
        if link is None:
            self._notices.mention("utm_no_datum", "there is no utm frame until there is a datum")
        elif self._grid.zone != zone:
            self._notices.announce("utm_zone", f"the utm frame is {self._grid.zone}")

    def stamped(self, now_ns: int) -> list[tuple[int, StaticTransform]]:
        """What to send on news of this time. It is dated ahead, as map -> odom is."""
        if self._link is None:
            return []
        return [(stamp_ns, self._link) for stamp_ns in self._postdating.stamps(now_ns)]
