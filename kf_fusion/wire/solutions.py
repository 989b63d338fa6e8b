"""The values of `Fix.solution`."""

SINGLE, DGPS, RTK_FLOAT, RTK_FIXED = "single", "DGPS", "RTK float", "RTK fixed"

_DIFFERENTIAL, _CARRIER_SHIFT = 0b10, 6
_OF_CARRIER = {1: RTK_FLOAT, 2: RTK_FIXED}


def of_ublox_flags(flags: int) -> str:
    """Given the `flags` of a UBX-NAV-PVT that has a fix."""
    return _OF_CARRIER.get(flags >> _CARRIER_SHIFT, DGPS if flags & _DIFFERENTIAL else SINGLE)
