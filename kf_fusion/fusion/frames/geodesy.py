"""Latitude and longitude to the map frame and back."""

from dataclasses import dataclass
from functools import cached_property

from pyproj import Transformer

from kf_fusion.models.rotations import Vector


@dataclass(frozen=True)
class Datum:
    """The origin of the map frame, whose axes are east, north and up at that point.

    Angles are WGS 84 degrees; altitude is in metres above the ellipsoid.
    """

    latitude: float
    longitude: float
    altitude: float = 0.0

    def to_map(self, latitude: float, longitude: float, altitude: float) -> Vector:
        x, y, z = self._transformer.transform(longitude, latitude, altitude)
        return x, y, z

    def to_geodetic(self, x: float, y: float, z: float) -> Vector:
        """Latitude, longitude and altitude."""
        longitude, latitude, altitude = self._transformer.transform(x, y, z, direction="INVERSE")
        return latitude, longitude, altitude

    @cached_property
    def _transformer(self) -> Transformer:
        return Transformer.from_pipeline(
            "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad"
            " +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84"
            f" +lat_0={self.latitude:.13f} +lon_0={self.longitude:.13f} +h_0={self.altitude:.7f}"
        )


@dataclass
class MapFrame:
    """What every source of positions shares."""

    datum: Datum | None = None
    is_chosen: bool = False  # by the user, so that no fix may move it
    height: float = 0.0  # of the last position that was believed
