"""Telling an accelerometer's own readings from those that had gravity taken out."""

import numpy as np

from kf_fusion.filters.kalman import Array

_AVERAGED = 25  # samples, so that vibration does not pass for gravity
_LEAST_IN_SI = 5.0
_ABOUT_ONE_G = (0.8, 1.25)


def has_gravity(accelerations: Array) -> bool:
    """Of rows of x, y and z, whose unit may be m/s² or g."""
    sound = accelerations[(abs(accelerations) < 1e9).all(axis=1)]
    if not len(sound):
        return False
    runs = np.array_split(sound, max(len(sound) // _AVERAGED, 1))
    sizes = [np.linalg.norm(run.mean(axis=0)) for run in runs]
    low, usual, high = np.percentile(sizes, (25, 50, 75))
    return bool(usual > _LEAST_IN_SI or _ABOUT_ONE_G[0] < low <= high < _ABOUT_ONE_G[1])
