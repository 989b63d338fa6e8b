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
)


class Motion(NamedTuple):
    """IMU samples summed over `dt` seconds, in the axes that the body had at the start.

    Gravity and biases are still in it, so one Motion serves every hypothesis about them.
    """

    dt: float
    rotation: Quaternion = IDENTITY
    velocity: Vector = ZERO
    displacement: Vector = ZERO
    rate: Vector = ZERO  # at the end
    velocity_roughness: float = 0.0
    angle_roughness: Vector = ZERO


class _Sum(NamedTuple):
    """Everything summed up to one sample, in a frame that neither turns nor accelerates."""

    attitude: Quaternion
    velocity: Vector
    position: Vector
    rate: Vector
    acceleration: Vector
    rough_v: float
    rough_a: Vector


class ImuIntegral:
    """Running sums of recent IMU samples, from which any interval is cut in constant time.

    This is what makes a late fix cheap: going back never integrates a sample twice.
    """

    def __init__(self, stamp_ns: int, acceleration: Vector, rate: Vector) -> None:
        self.stamps = [stamp_ns]
        self._sums = [_Sum(IDENTITY, ZERO, ZERO, rate, acceleration, 0.0, ZERO)]

    def add(self, stamp_ns: int, acceleration: Vector, rate: Vector) -> None:
        """Take in a sample, by the trapezoid rule."""
        dt = (stamp_ns - self.stamps[-1]) * 1e-9
        attitude, (vx, vy, vz), (px, py, pz), last_rate, (bx, by, bz), rv, ra = self._sums[-1]
        half = dt / 2
        if rate is not ZERO:
            turn = from_rotation_vector(add(last_rate, rate), half)
            attitude = multiply(attitude, turn)
            acceleration = rotate(attitude, acceleration)
            ra = (
                ra[0] + ((rate[0] - last_rate[0]) * dt) ** 2 / 2,
                ra[1] + ((rate[1] - last_rate[1]) * dt) ** 2 / 2,
                ra[2] + ((rate[2] - last_rate[2]) * dt) ** 2 / 2,
            )
            rv += (math.dist(acceleration, (bx, by, bz)) * dt) ** 2 / 6
        ax, ay, az = acceleration
        ux, uy, uz = vx + (ax + bx) * half, vy + (ay + by) * half, vz + (az + bz) * half
        position = (px + (vx + ux) * half, py + (vy + uy) * half, pz + (vz + uz) * half)
        self.stamps.append(stamp_ns)
        self._sums.append((attitude, (ux, uy, uz), position, rate, acceleration, rv, ra))

    def between(self, start_ns: int, end_ns: int) -> Motion:
        """The motion between two instants within the samples held."""
        dt = (end_ns - start_ns) * 1e-9
        q0, v0, p0, _, _, rv0, ra0 = self._at(start_ns)
        q1, v1, p1, rate, _, rv1, ra1 = self._at(end_ns)
        velocity, displacement = add(v1, v0, -1.0), add(add(p1, p0, -1.0), v0, -dt)
        if q1 is IDENTITY:
            return Motion(dt, IDENTITY, velocity, displacement)
        back = inverse(q0)
        return Motion(
            dt,
            multiply(back, q1),
            rotate(back, velocity),
            rotate(back, displacement),
            rate,
            rv1 - rv0,
            add(ra1, ra0, -1.0),
        )

    def forget_before(self, stamp_ns: int) -> None:
        """Drop old samples, and restart the sums so that they never outgrow their precision."""
        first = max(bisect_left(self.stamps, stamp_ns) - 1, 0)
        del self.stamps[:first], self._sums[:first]
        _, v0, p0, *_ = self._sums[0]
        if math.hypot(*p0) < 1e5:
            return
        for i, (stamp, (q, v, p, *rest)) in enumerate(zip(self.stamps, self._sums, strict=True)):
            coasted = add(p0, v0, (stamp - self.stamps[0]) * 1e-9)
            attitude = q if q is IDENTITY else normalised(q)
            self._sums[i] = (attitude, add(v, v0, -1.0), add(p, coasted, -1.0), *rest)

    def _at(self, stamp_ns: int) -> _Sum:
        after = bisect_left(self.stamps, stamp_ns)
        if self.stamps[after] == stamp_ns:
            return self._sums[after]
        q, v, p, rate0, a0, rv, ra = self._sums[after - 1]
        q1, _, _, rate1, a1, *_ = self._sums[after]
        dt = (stamp_ns - self.stamps[after - 1]) * 1e-9
        rate, acceleration = scaled(add(rate0, rate1), 0.5), scaled(add(a0, a1), 0.5)
        if q1 is not IDENTITY:
            q = multiply(q, from_rotation_vector(rate, dt))
        position = add(add(p, v, dt), acceleration, dt * dt / 2)
        return (q, add(v, acceleration, dt), position, rate, acceleration, rv, ra)
