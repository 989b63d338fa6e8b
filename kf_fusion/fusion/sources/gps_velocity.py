"""The antenna's velocity in ENU."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

from kf_fusion.filters.kalman import Innovation
from kf_fusion.fusion.readings import MAX_SPEED, SECOND, Velocity
from kf_fusion.fusion.sources.checks.covariance import enu_matrix, usable_variances
from kf_fusion.fusion.sources.checks.speeds import OF_GPS, Report
from kf_fusion.fusion.sources.checks.travel import Leg, Travel
from kf_fusion.fusion.sources.measurement import Judgement, Measurement
from kf_fusion.fusion.sources.source import Outcome, Source, View, size_flaw
from kf_fusion.models.measurements import Shows, VelocityFix
from kf_fusion.models.model import Model, Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import ZERO, Vector, add, cross, inverse, rotate

_LEAST_SIGMA = 0.03  # m/s, whatever is claimed
_MEAN_OVER_S, _LEAST_CREEP, _CREEP_SIGMAS = 4.0, 0.15, 4.0  # s, m/s
_LEAST_LEG_S, _LEAST_LEG_M = 1.0, 2.0  # less is within the swing of an antenna
_PATIENCE_NS = 2 * SECOND  # for which the IMU's filter may reject one that the fixes bear out
_PLAY, _PLAY_SIGMAS, _PLAY_LATENCY_S = 0.05, 2.5, 0.2  # of its speed, as in `Misses`
_LEG_TOLERANCE = 0.4  # of the leg's length
_BAD_LEGS_TO_STOP = 3  # in a row: one wild fix spoils two
_TURN_TO_PROVE = math.radians(60)  # on one course, a wrong frame may agree by chance
# A wrong frame or unit keeps the size of a change of velocity, or all but. Wild fixes do not.
_MOST_CHANGE_RATIO, _CHANGE_SIGMAS, _LEAST_CHANGE = 2.0, 2.0, 2.0  # the last in m/s
_ADVICE = (
    "the GPS velocity contradicts the fixes, so it is ignored. It must be east, north and up in "
    "m/s, and not in the body's axes: "
)


@dataclass
class AntennaVelocity(Measurement):
    fix: VelocityFix

    shows, labels = Shows.VELOCITY, ("east (m/s)", "north (m/s)", "up (m/s)")

    def observe(self, model: Model, state: State, imu: ImuMean, offset_s: float) -> Observation:
        return model.observe(state, self.fix, imu, offset_s)


class GpsVelocity(Source):
    """It is judged by the fixes alone, since a wrong one would bend both filters to itself."""

    kind, readings, on_gps_clock = "gps_velocity", (Velocity,), True
    advice = _ADVICE + "check its frame"

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._travel = Travel()
        self._last_leg: Leg | None = None
        self._bad_legs = self._bad_since_ns = self._last_ns = 0
        self._rejected_ns: int | None = None  # since when the IMU's filter has
        self._first_course: float | None = None
        self._is_proven = False
        self._for_swapped = 0.0  # metres of evidence that north and east are
        self._mean = self._velocity = 0j

    def check(self, reading: Velocity) -> Velocity | str:
        if all(map(math.isnan, reading.velocity[:2])):  # as NMEA has it at rest
            return "no course"
        return size_flaw(math.hypot(*reading.velocity[:2]), MAX_SPEED) or reading

    def measure(self, reading: Velocity, stamp_ns: int, view: View) -> list[Measurement] | str:
        (east, north, up), seen = reading.velocity, view.witnesses.fix
        last, velocity = self._velocity, complex(east, north)
        self._velocity = velocity
        if velocity and velocity == last:  # no news, and perhaps the receiver has frozen
            return "repeated"
        usual, floor = self.settings.gps_velocity_sigma**2, _LEAST_SIGMA**2
        xx, xy, yy, zz = usable_variances(reading.covariance) or (usual, 0.0, usual, 0.0)
        has_up = zz > 0 and abs(up) < MAX_SPEED
        R = enu_matrix(max(xx, floor), xy, max(yy, floor), max(zz, floor))
        fix = VelocityFix(add((east, north, up if has_up else 0.0), self._swing(view)), R)
        self._travel.move(stamp_ns, velocity)
        if seen and (
            leg := self._travel.leg_to(seen.stamp_ns, seen.fix, _LEAST_LEG_S, _LEAST_LEG_M)
        ):
            self._weigh(leg, seen.stamp_ns)
        weight = min(abs(stamp_ns - self._last_ns) / SECOND / _MEAN_OVER_S, 0.5)
        self._mean, self._last_ns = self._mean + (velocity - self._mean) * weight, stamp_ns
        least = max(_LEAST_CREEP, _CREEP_SIGMAS * math.sqrt(R.item(0) * weight / 2))
        measured = AntennaVelocity(stamp_ns, fix)
        measured.rows = (3, 2) if has_up else (2,)
        measured.is_moving = min(abs(self._mean), 2 * abs(velocity)) > least
        is_in_doubt = self._bad_legs > 0 and not self._is_proven
        self.standing.is_suspended = is_in_doubt and measured.is_moving
        return [measured]

    def account(self, outcome: Outcome, view: View) -> None:
        super().account(outcome, view)
        _, measured, judgement, alone, _ = outcome
        assert isinstance(measured, AntennaVelocity)
        is_sound = bool(alone and alone.used and not self._bad_legs)
        if not (judgement and judgement.innovation and view.state and view.feels_motion):
            return
        self._report(measured, judgement.innovation, is_sound, view)
        if judgement.used or not is_sound:
            self._rejected_ns = None
        elif self._rejected_ns is None:
            self._rejected_ns = measured.stamp_ns
        elif measured.stamp_ns - self._rejected_ns > _PATIENCE_NS:
            self._rejected_ns, self.standing.overrules = None, True

    def _report(
        self, measured: AntennaVelocity, innovation: Innovation, is_sound: bool, view: View
    ) -> None:
        """Its speed judges odometry's, whatever the heading."""
        assert view.state
        velocity = complex(*measured.fix.z[:2])
        expected = velocity - complex(*innovation.y.tolist()[:2])
        forward, left, _ = rotate(
            inverse(view.state.orientation), (expected.real, expected.imag, 0)
        )
        miss = (abs(velocity) - abs(expected)) * forward / max(math.hypot(forward, left), 1e-9)
        pushed = math.hypot(*rotate(view.state.attitude, view.imu.force)[:2])
        play = _PLAY + _PLAY_SIGMAS * math.sqrt(measured.fix.R.item(0)) + _PLAY_LATENCY_S * pushed
        report = Report(
            measured.stamp_ns, miss, play, OF_GPS, is_sound and abs(forward) > abs(left)
        )
        view.witnesses.speeds.report(self.name, report)

    def _swing(self, view: View) -> Vector:
        """Of the antenna that the filters follow, about a second receiver's."""
        if not (view.state and self.settings.antenna_position and self.name != self.kind):
            return ZERO
        x, y, z = self.settings.antenna_position
        arm = rotate(view.state.orientation, add(view.stated.antenna_position, (x, y, z), -1.0))
        return cross(rotate(view.state.attitude, view.imu.rate), arm)

    def _weigh(self, leg: Leg, stamp_ns: int) -> None:
        last, self._last_leg = self._last_leg, leg
        tolerance = _LEG_TOLERANCE * leg.lengths[1]
        if abs(leg.by_fixes - leg.by_sensor) < tolerance:
            course, self._bad_legs = cmath.phase(leg.by_fixes), 0
            if self._first_course is None:
                self._first_course = course
            turn = abs(math.remainder(course - self._first_course, math.pi))
            self._is_proven |= turn > _TURN_TO_PROVE
            return
        if last and not _follows_on(last, leg):
            return
        if not self._bad_legs:
            self._bad_since_ns, self._for_swapped, self._first_course = stamp_ns, 0.0, None
        self._bad_legs += 1
        self._for_swapped += tolerance - abs(leg.by_fixes - 1j * leg.by_sensor.conjugate())
        # Once it has proved itself, the fixes are the likelier to be wrong, for a while.
        patience_ns = 2 * self.settings.recovery_time * SECOND * self._is_proven
        if self._bad_legs >= _BAD_LEGS_TO_STOP and stamp_ns - self._bad_since_ns >= patience_ns:
            self.standing.has_misled, self._is_proven = not self.standing.is_stopped, False
            self.standing.stop()
            swapped = "its north and east look swapped, as in NED"
            self.advice = _ADVICE + swapped if self._for_swapped > 0 else type(self).advice

    def _agreed(self, velocity: AntennaVelocity, judgement: Judgement, view: View) -> bool:
        if not self.standing.is_stopped:
            return True
        # Any frame agrees at rest, so it has to prove itself through a turn again.
        return judgement.agrees and self._is_proven and not self._bad_legs


def _follows_on(last: Leg, leg: Leg) -> bool:
    """Whether a vehicle could have driven the fixes' account of one leg and then of the other."""
    change = abs(leg.by_fixes / leg.seconds - last.by_fixes / last.seconds)
    by_sensor = abs(leg.by_sensor / leg.seconds - last.by_sensor / last.seconds)
    noise = leg.sigma / leg.seconds + last.sigma / last.seconds
    return change < _MOST_CHANGE_RATIO * by_sensor + _CHANGE_SIGMAS * noise + _LEAST_CHANGE
