"""Measuring the white part of GPS error from the fixes alone.

Third differences of position remove smooth motion and slow wander. What white noise leaves is
anticorrelated from one difference to the next, while what a manoeuvre leaves is not, so the
product of neighbours measures the noise. Taking the median makes it deaf to spikes.

Noise that lies along the track and grows with speed is jitter of the stamps.
"""

import math
from collections import deque
from statistics import median

# The median product for unit white noise on two axes. Neighbours correlate by −3/4, so the product
# is a difference of two exponential variables, with means 7/4 and 1/4.
_MEDIAN_PRODUCT = 1.75 * math.log(1.75)
_MEDIAN_PRODUCT_ONE_AXIS = 0.293  # by simulation
_LEAST_JITTER_SPEED = 1.0  # m/s
_JITTER_OVER_ACROSS, _FEWEST_FOR_JITTER = 4.0, 12
_MEDIAN_SPREAD = 5.5  # three standard errors of the log of that median, times √count
_FEWEST, _RECENT, _MOST = 8, 30, 240
_JERK = 1.0  # m/s³ that slow fixes cannot tell from noise
# Receivers smooth their output, and their errors then move faster than the wander allows for.
_LEAST_WHITE = 0.15


class Scatter:
    """`white` and `wander` are variances, as shares of the one that the fixes claim."""

    def __init__(self) -> None:
        # Until the fixes show which it is, allow for both in full.
        self.white = self.wander = 1.0
        self.sigma_m: float | None = None
        self.jitter_s = 0.0  # the sigma of the stamps
        self.velocity = 0j
        self._along: deque[tuple[float, float, float]] = deque(maxlen=2 * _RECENT)
        self._across: deque[float] = deque(maxlen=_MOST)
        self._points: deque[tuple[int, complex]] = deque(maxlen=4)
        self._difference: complex | None = None
        self._products: deque[float] = deque(maxlen=_MOST)
        self._count = 0

    def add(self, stamp_ns: int, east: float, north: float, claimed_variance: float) -> None:
        self._points.append((stamp_ns, complex(east, north)))
        if len(self._points) < 4:
            return
        (t0, p0), (t1, p1), (t2, p2), (t3, p3) = self._points
        a, b, c = (t1 - t0) * 1e-9, (t2 - t1) * 1e-9, (t3 - t2) * 1e-9
        if not 0 < max(a, b, c) < 3 * min(a, b, c):
            self._difference = None
            return
        w0, w1 = -1 / (a * (a + b) * (a + b + c)), 1 / (a * b * (b + c))
        w2, w3 = -1 / ((a + b) * b * c), 1 / ((a + b + c) * (b + c) * c)
        gain = math.hypot(w0, w1, w2, w3)
        difference = (w1 * (p1 - p0) + w2 * (p2 - p0) + w3 * (p3 - p0)) / gain
        previous, self._difference = self._difference, difference
        if previous is None:
            return
        product = -(difference * previous.conjugate()).real
        self._products.append(product / _MEDIAN_PRODUCT / claimed_variance)
        self.velocity = (p3 - p0) / (a + b + c)
        speed = abs(self.velocity)
        back = self.velocity.conjugate() / speed if speed else 1
        across = -(difference * back).imag * (previous * back).imag
        self._across.append(across / _MEDIAN_PRODUCT_ONE_AXIS / claimed_variance)
        along = product - across
        # Noise alone gives the fixes a speed, and then lies along it.
        if speed > _LEAST_JITTER_SPEED and abs(p3 - p0) > 6 * abs(difference):
            self._along.append((along, abs(across), along / speed**2))
        self._count += 1
        review_every = 4 if self._count < _MOST else _RECENT // 3
        if self._count >= _FEWEST and self._count % review_every == 0:
            self._review(claimed_variance, (_JERK / 6 / gain) ** 2 / claimed_variance)

    def _review(self, claimed_variance: float, from_jerk: float) -> None:
        """The claim stands unless the fixes contradict it beyond doubt."""
        self.jitter_s = 0.0
        if len(self._along) >= _FEWEST_FOR_JITTER:
            along, across, by_speed = map(median, zip(*self._along, strict=True))
            if along > _JITTER_OVER_ACROSS * across * _doubt(len(self._along)) ** 0.5:
                self.jitter_s = math.sqrt(max(by_speed, 0.0) / _MEDIAN_PRODUCT_ONE_AXIS)
        products = list(self._across if self.jitter_s else self._products)
        seen, doubt = median(products), _doubt(len(products))
        recent = median(products[-_RECENT:])
        if recent > max(seen, 1.0) * _doubt(_RECENT) ** 2:
            seen = recent
        self.sigma_m = math.sqrt(max(seen, 0.0) * claimed_variance)
        if seen - from_jerk > doubt:
            self.white, self.wander = seen - from_jerk, 0.0
        elif seen * doubt < 1:
            self.white, self.wander = max(seen, _LEAST_WHITE), 1 - max(seen, 0.0)
        else:  # it may all be white, but what one standard error leaves over may wander too
            self.white, self.wander = 1.0, max(1 - max(seen, 0.0) * doubt ** (1 / 3), 0.0)


def _doubt(count: int) -> float:
    return math.exp(_MEDIAN_SPREAD / math.sqrt(count))
