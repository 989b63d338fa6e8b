"""UTM beside the map, which stays true east, north and up. The CSV and the node's TF share this."""

import math
from functools import cache
from typing import Any, NamedTuple

from pyproj import Proj

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.frames import Datum
from kf_fusion.fusion.readings import StaticTransform
from kf_fusion.models.rotations import add, from_yaw, rotate

UTM_FRAME = "utm"

_POLAR = 61  # as EPSG numbers UPS, after the sixty zones
_FURTHEST_M = 1e6  # between a zone's first datum and a later one


class Zone(NamedTuple):
    number: int
    is_north: bool

    @classmethod
    def at(cls, latitude: float, longitude: float) -> "Zone":
        """The standard zone, with the wider ones of Norway and Svalbard, and UPS at the poles."""
        longitude = (longitude + 180) % 360 - 180
        number = int(longitude + 180) // 6 % 60 + 1
        if not -80 <= latitude < 84:
            number = _POLAR
        elif 56 <= latitude < 64 and 3 <= longitude < 6:
            number = 32
        elif latitude >= 72 and 0 <= longitude < 42:
            number = 31 + int(longitude + 3) // 12 * 2
        return cls(number, latitude >= 0)

    def __str__(self) -> str:
        grid = "UPS" if self.number == _POLAR else f"UTM zone {self.number}"
        return f"{grid} {'north' if self.is_north else 'south'} (EPSG:{self.epsg})"

    @property
    def epsg(self) -> int:
        return (32600 if self.is_north else 32700) + self.number

    def project(self, latitude: Any, longitude: Any) -> tuple[Any, Any]:
        """Easting and northing, of one place or of lists of them. The zone's edge is no limit."""
        easting, northing = _projection(self)(longitude, latitude)
        return easting, northing


class UtmGrid:
    """One for a run. Its zone is that of the first datum, wherever the robot drives."""

    def __init__(self) -> None:
        self.zone: Zone | None = None
        self._first: Datum | None = None
        self._last: Datum | None = None

    def zone_for(self, datum: Datum) -> Zone:
        """It changes only for a datum 1,000 km away, as when the first fix was nonsense."""
        if datum is not self._last:
            self._last, first = datum, self._first
            place = datum.latitude, datum.longitude, datum.altitude
            if first is None or math.hypot(*first.to_map(*place)) > _FURTHEST_M:
                self._first, self.zone = datum, Zone.at(datum.latitude, datum.longitude)
        assert self.zone
        return self.zone

    def transform(self, estimate: Estimate, map_frame: str) -> StaticTransform | None:
        """From utm to the map, such that the base is at its true easting, northing and altitude.

        No rigid transform is right everywhere, since the grid has a scale and the Earth is round.
        This one is level, and changes slowly as the robot moves. None if there is no datum.
        """
        if (place := estimate.geodetic()) is None or (datum := estimate.datum) is None:
            return None
        zone, (x, y, z) = self.zone_for(datum), estimate.position
        here = zone.project(*place[:2])
        behind, ahead = (zone.project(*datum.to_geodetic(x + step, y, z)[:2]) for step in (-1, 1))
        turn = from_yaw(math.atan2(ahead[1] - behind[1], ahead[0] - behind[0]))
        origin = add((*here, place[2]), rotate(turn, estimate.position), -1.0)
        return StaticTransform(UTM_FRAME, map_frame, origin, turn)


@cache
def _projection(zone: Zone) -> Proj:
    grid = "ups" if zone.number == _POLAR else f"utm +zone={zone.number}"
    return Proj(f"+proj={grid} +ellps=WGS84{'' if zone.is_north else ' +south'}")
