"""What the IMU felt between two instants."""

import math
from bisect import bisect_left
from typing import NamedTuple

from kf_fusion.models.rotations import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    add,
    from_rotation_vector,
    inverse,
    multiply,
    normalised,
    rotate,
    scaled,
    to_rotation_vector,
)

_REBASE_BEYOND_M = 1e5


class Motion(NamedTuple):
    """IMU samples summed over `dt` seconds, in the axes that the body had at the start.

    Gravity and biases are still in it, so one Motion serves every hypothesis about them.
    """

    dt: float
    rotation: Quaternion = IDENTITY
    velocity: Vector = ZERO
    displacement: Vector = ZERO
    rate: Vector = ZERO  # at the end
    jitter: Vector = ZERO  # variance of the rotation, were each change of rate white noise

    def means(self) -> "ImuMean":
        rate = scaled(to_rotation_vector(self.rotation), 1 / self.dt)
        back, dt = inverse(self.rotation), self.dt
        force = rotate(back, scaled(self.velocity, 1 / dt))
        late = rotate(back, scaled(add(self.velocity, self.displacement, -1 / dt), 2 / dt))
        return ImuMean(dt, rate, force, late)


class ImuMean(NamedTuple):
    """The IMU's mean readings over the last `dt` seconds, in the axes that the body has now."""

    dt: float = 0.0
    rate: Vector = ZERO
    force: Vector = ZERO
    late_force: Vector = ZERO  # its mean with a weight that rises evenly from zero


# Everything summed up to one sample, in a frame that neither turns nor accelerates:
# attitude, velocity, position and jitter; then the sample's own rate and acceleration.
_Sum = tuple[Quaternion, Vector, Vector, Vector, Vector, Vector]


class ImuIntegral:
    """Running sums of recent IMU samples, from which any interval is cut in constant time.

    This is what makes a late fix cheap: going back never integrates a sample twice.
    Samples that are in the map frame already have no rate.
    """

    def __init__(self, stamp_ns: int, acceleration: Vector, rate: Vector | None) -> None:
        self.stamps = [stamp_ns]
        self._sums: list[_Sum] = [(IDENTITY, ZERO, ZERO, ZERO, rate or ZERO, acceleration)]
        self._start_ns, self._start = stamp_ns, self._sums[0]

    def add(self, stamp_ns: int, acceleration: Vector, rate: Vector | None) -> None:
        """Take in a sample, by the trapezoid rule."""
        half = (stamp_ns - self.stamps[-1]) * 0.5e-9
        attitude, (vx, vy, vz), (px, py, pz), jitter, last_rate, (bx, by, bz) = self._sums[-1]
        if rate:
            (p0, q0, r0), (p1, q1, r1), (jx, jy, jz) = last_rate, rate, jitter
            attitude = multiply(attitude, from_rotation_vector((p0 + p1, q0 + q1, r0 + r1), half))
            acceleration = rotate(attitude, acceleration)
            p, q, r, weight = p1 - p0, q1 - q0, r1 - r0, 2.0 * half * half
            jitter = (jx + p * p * weight, jy + q * q * weight, jz + r * r * weight)
        ax, ay, az = acceleration
        velocity = ux, uy, uz = vx + (ax + bx) * half, vy + (ay + by) * half, vz + (az + bz) * half
        position = (px + (vx + ux) * half, py + (vy + uy) * half, pz + (vz + uz) * half)
        self.stamps.append(stamp_ns)
        self._sums.append((attitude, velocity, position, jitter, rate or ZERO, acceleration))

    def between(self, start_ns: int, end_ns: int) -> Motion:
        """The motion between two instants within the samples held."""
        if start_ns != self._start_ns:
            self._start_ns, self._start = start_ns, self._at(start_ns)
        dt = (end_ns - start_ns) * 1e-9
        first, (u0, v0, w0), (x0, y0, z0), jitter0, _, _ = self._start
        last, (u1, v1, w1), (x1, y1, z1), jitter1, rate, _ = self._at(end_ns)
        velocity = (u1 - u0, v1 - v0, w1 - w0)
        displacement = (x1 - x0 - u0 * dt, y1 - y0 - v0 * dt, z1 - z0 - w0 * dt)
        if last is IDENTITY:
            return Motion(dt, IDENTITY, velocity, displacement, rate)
        back = inverse(first)
        velocity, displacement = rotate(back, velocity), rotate(back, displacement)
        jitter = add(jitter1, jitter0, -1.0)
        return Motion(dt, multiply(back, last), velocity, displacement, rate, jitter)

    def forget_before(self, stamp_ns: int) -> None:
        """Drop old samples, and restart the sums before they outgrow their precision."""
        first = max(bisect_left(self.stamps, stamp_ns) - 1, 0)
        del self.stamps[:first], self._sums[:first]
        _, v0, p0, jitter0, _, _ = self._sums[0]
        if math.hypot(*p0) < _REBASE_BEYOND_M:
            return
        for i, (q, v, p, jitter, rate, acceleration) in enumerate(self._sums):
            coasted = add(p0, v0, (self.stamps[i] - self.stamps[0]) * 1e-9)
            v, p, jitter = add(v, v0, -1.0), add(p, coasted, -1.0), add(jitter, jitter0, -1.0)
            self._sums[i] = (
                q if q is IDENTITY else normalised(q),
                v,
                p,
                jitter,
                rate,
                acceleration,
            )
        self._start_ns, self._start = self.stamps[0], self._sums[0]

    def _at(self, stamp_ns: int) -> _Sum:
        if stamp_ns == self.stamps[-1]:
            return self._sums[-1]
        after = bisect_left(self.stamps, stamp_ns)
        if self.stamps[after] == stamp_ns:
            return self._sums[after]
        q, v, p, jitter, rate0, acceleration0 = self._sums[after - 1]
        q1, _, _, _, rate1, acceleration1 = self._sums[after]
        dt = (stamp_ns - self.stamps[after - 1]) * 1e-9
        rate = scaled(add(rate0, rate1), 0.5)
        acceleration = scaled(add(acceleration0, acceleration1), 0.5)
        if q1 is not IDENTITY:
            q = multiply(q, from_rotation_vector(rate, dt))
        position = add(add(p, v, dt), acceleration, dt * dt / 2)
        return (q, add(v, acceleration, dt), position, jitter, rate, acceleration)
