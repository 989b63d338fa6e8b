"""The accelerometer's noise, measured directly while the vehicle is all but still.

Learning it from the fixes takes seconds, in which the noise would pass for a push and show a false
heading. Means over a tick are used, because vibration that cancels within one does no harm.
"""

import math
from collections import deque
from statistics import median

from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import ZERO, add, dot

_TICKS, _FEWEST = 12, 4
_MOST_ROCKING = 0.03  # rad/s from tick to tick: with more, the pushes are real
_MEDIAN_PRODUCT = 2.2  # of two neighbouring changes of white noise, of unit variance on three axes


class Rattle:
    def __init__(self) -> None:
        self._last, self._change = ImuMean(), ZERO
        self._products: deque[float] = deque(maxlen=_TICKS)

    def density(self, tick: ImuMean, is_slow: bool) -> float:
        """In m/s²/√Hz; 0 if it cannot be told. Noise reverses from change to change."""
        last, self._last = self._last, tick
        if not (is_slow and last.dt and math.dist(tick.rate, last.rate) < _MOST_ROCKING):
            self._products.clear()
            self._change = ZERO
            return 0.0
        before, self._change = self._change, add(tick.force, last.force, -1.0)
        if before is not ZERO:
            self._products.append(-dot(before, self._change) * tick.dt / _MEDIAN_PRODUCT)
        return (
            math.sqrt(max(median(self._products), 0.0)) if len(self._products) >= _FEWEST else 0.0
        )
