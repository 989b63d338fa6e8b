"""Routes in closed form, so that every derivative is exact.

A route is a curve c(u) and a pace u(t). The vehicle faces along the curve, so it can stop and
back up without its heading ever being undefined. The plane is complex: east + i·north.
Only operators are used, so the same code is quick on one float and on an array of times.
"""

import cmath
import math
from typing import Any, NamedTuple

Numbers = Any  # a float or complex number, or an array of them

_DRAWN_SPEED = 5.0  # m/s: the routes below are drawn for this speed


class Change(NamedTuple):
    """A smooth change of du/dt."""

    start: float
    length: float
    step: float


class Trajectory(NamedTuple):
    """c(u) = drift·u + Σ amplitude·exp(i·frequency·u). When cruising, u counts seconds."""

    drift: float = 0.0
    waves: tuple[tuple[complex, float], ...] = ()  # amplitude, frequency
    pace: tuple[Change, ...] = (Change(0.0, 7.0, 1.0),)
    period: float | None = None  # after which the pace repeats
    spin: float | None = None  # rad per unit of u, in place of facing along the curve


def _sine(amplitude: complex, frequency: float) -> tuple[tuple[complex, float], ...]:
    return ((amplitude / 2j, frequency), (-amplitude / 2j, -frequency))


TRAJECTORIES = {
    "lecture": Trajectory(waves=_sine(4.0, 0.5), spin=0.0),
    "circle": Trajectory(waves=((20.0, 0.25),)),
    "figure_eight": Trajectory(waves=_sine(25.0, 0.215) + _sine(10j, 0.43)),
    "stop_and_go": Trajectory(
        drift=4.5,
        waves=_sine(8j, 0.4),
        pace=(
            Change(0.0, 7.0, 1.0),
            Change(15.0, 7.0, -1.0),
            Change(28.0, 4.0, -0.5),
            Change(36.0, 4.0, 0.5),
        ),
        period=45.0,
    ),
    "straight": Trajectory(drift=_DRAWN_SPEED),
    "spin": Trajectory(spin=0.5),
}


class Motion(NamedTuple):
    """The base in the plane. `facing` is exp(i·yaw)."""

    position: Numbers
    velocity: Numbers
    acceleration: Numbers
    facing: Numbers
    yaw_rate: Numbers
    yaw_acceleration: Numbers

    def at_point(self, x: float, y: float) -> "Motion":
        """The motion of a point that is fixed on the vehicle."""
        arm = complex(x, y) * self.facing
        return self._replace(
            position=self.position + arm,
            velocity=self.velocity + 1j * self.yaw_rate * arm,
            acceleration=self.acceleration + (1j * self.yaw_acceleration - self.yaw_rate**2) * arm,
        )


class Drive:
    """A trajectory, sized for a speed and turned to start at the origin on a heading."""

    def __init__(
        self, route: Trajectory, speed: float, rest_time: float, heading_deg: float, slip_deg: float
    ) -> None:
        self._route = route
        ratio = speed / _DRAWN_SPEED if route.spin is None else 1.0
        # A faster drive is both larger and longer, which keeps its accelerations the same.
        self._stretch = max(ratio, 1.0)
        self._moves = float(ratio > 0)
        self._set_off = rest_time or -route.pace[0].length * self._stretch
        self._first_u = self._progress(0.0)[0]
        self._first_point, tangent, _, _ = self._curve(0.0)
        course = tangent / abs(tangent) if route.spin is None else 1.0
        self._turn = cmath.rect(1.0, math.radians(heading_deg)) / course
        self._place = self._turn * cmath.rect(ratio * self._stretch, math.radians(slip_deg))

    def motion(self, seconds: Numbers) -> Motion:
        u, du, ddu = self._progress(seconds)
        u = u - self._first_u
        point, first, second, third = self._curve(u)
        if self._route.spin is None:
            bend = second / first
            facing, turning, tightening = (
                first / abs(first),
                bend.imag,
                (third / first - bend**2).imag,
            )
        else:
            facing, turning, tightening = _unit(self._route.spin * u), self._route.spin, 0.0
        return Motion(
            self._place * (point - self._first_point),
            self._place * first * du,
            self._place * (second * du * du + first * ddu),
            self._turn * facing,
            turning * du,
            tightening * du * du + turning * ddu,
        )

    def _progress(self, seconds: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """u and its two derivatives in time."""
        pace, period = self._route.pace, self._route.period
        t = _positive_part(seconds - self._set_off) * (self._moves / self._stretch)
        u = du = ddu = 0.0
        if period:
            lap = sum(step * (period - start - length / 2) for start, length, step in pace)
            u, t = t // period * lap, t % period
        for start, length, step in pace:
            since = _positive_part(t - start)
            x = 1 - _positive_part(1 - since / length)
            u = u + step * (length * x * x * x * (1 - x / 2) + _positive_part(since - length))
            du = du + step * x * x * (3 - 2 * x)
            ddu = ddu + step * 6 / length * x * (1 - x)
        return u, du / self._stretch, ddu / self._stretch**2

    def _curve(self, u: Numbers) -> tuple[Numbers, Numbers, Numbers, Numbers]:
        """c and its three derivatives in u."""
        second = third = 0j * u
        first = self._route.drift + second
        point = first * u
        for amplitude, frequency in self._route.waves:
            wave, rate = amplitude * _unit(frequency * u), 1j * frequency
            point, first = point + wave, first + wave * rate
            second, third = second + wave * rate**2, third + wave * rate**3
        return point, first, second, third


def _unit(angle: Numbers) -> Numbers:
    return math.e ** (1j * angle)


def _positive_part(x: Numbers) -> Numbers:
    return (x + abs(x)) / 2
