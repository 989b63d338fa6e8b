"""The antenna's velocity in ENU."""

import cmath
import math
from dataclasses import dataclass

from kf_fusion.fusion.readings import MAX_SPEED, SECOND, Velocity
from kf_fusion.fusion.sources.checks.covariance import enu_matrix, usable_variances
from kf_fusion.fusion.sources.checks.travel import Travel
from kf_fusion.fusion.sources.source import FilterView, Judgement, Measurement, Source, size_flaw
from kf_fusion.models.measurements import PositionFix, VelocityFix
from kf_fusion.models.model import Model, Observation, State
from kf_fusion.models.motion import ImuMean

_LEAST_SIGMA = 0.03  # m/s, whatever is claimed
_MEAN_OVER_S, _LEAST_CREEP, _CREEP_SIGMAS = 4.0, 0.15, 4.0  # s, m/s
_LEG_TOLERANCE = 0.4  # of the leg's length
_BAD_LEGS_TO_STOP = 3  # in a row: one wild fix spoils two
_TURN_TO_PROVE = math.radians(60)  # on one course, a wrong frame may agree by chance


@dataclass
class AntennaVelocity(Measurement):
    fix: VelocityFix
    rows: int = 3
    shows_motion: bool = False
    on_trial: bool = False

    measures_speed = sees_clock = True

    def observe(self, model: Model, state: State, imu: ImuMean, offset_s: float) -> Observation:
        return model.observe(state, self.fix, imu, offset_s)


class GpsVelocity(Source):
    """It is judged by the fixes alone, since a wrong one would bend both filters to itself."""

    name, readings, on_gps_clock = "gps_velocity", (Velocity,), True

    def restart(self) -> None:
        self._travel = Travel(least_s=1.0)
        self._bad_legs = self._bad_since_ns = self._last_ns = 0
        self._first_course: float | None = None
        self._is_proven = False
        self._for_swapped = 0.0  # metres of evidence that north and east are
        self._mean = 0j

    def check(self, reading: Velocity) -> Velocity | str:
        if all(map(math.isnan, reading.velocity[:2])):  # as NMEA has it at rest
            return "no course"
        return size_flaw(math.hypot(*reading.velocity[:2]), MAX_SPEED) or reading

    def measure(self, reading: Velocity, stamp_ns: int, view: FilterView) -> Measurement:
        east, north, up = reading.velocity
        usual, floor = self.settings.gps_velocity_sigma**2, _LEAST_SIGMA**2
        xx, xy, yy, zz = usable_variances(reading.covariance) or (usual, 0.0, usual, 0.0)
        has_up = zz > 0 and abs(up) < MAX_SPEED
        R = enu_matrix(max(xx, floor), xy, max(yy, floor), max(zz, floor))
        fix = VelocityFix((east, north, up if has_up else 0.0), R)
        self._travel.move(stamp_ns, complex(east, north))
        weight = min(abs(stamp_ns - self._last_ns) / SECOND / _MEAN_OVER_S, 0.5)
        self._mean, self._last_ns = (
            self._mean + (complex(east, north) - self._mean) * weight,
            stamp_ns,
        )
        least = max(_LEAST_CREEP, _CREEP_SIGMAS * math.sqrt(R.item(0) * weight / 2))
        is_moving = min(abs(self._mean), 2 * math.hypot(east, north)) > least
        is_in_doubt = self._bad_legs > 0 and not self._is_proven and is_moving
        return AntennaVelocity(stamp_ns, fix, 3 if has_up else 2, is_moving, is_in_doubt)

    def see_fix(self, stamp_ns: int, fix: PositionFix, used: bool) -> None:
        leg = self._travel.leg_to(stamp_ns, fix)
        if leg is None:
            return
        tolerance = _LEG_TOLERANCE * max(map(abs, leg))
        if abs(leg.by_fixes - leg.by_sensor) < tolerance:
            course, self._bad_legs = cmath.phase(leg.by_fixes), 0
            if self._first_course is None:
                self._first_course = course
            turn = abs(math.remainder(course - self._first_course, math.pi))
            self._is_proven |= turn > _TURN_TO_PROVE
            return
        if not self._bad_legs:
            self._bad_since_ns, self._for_swapped, self._first_course = stamp_ns, 0.0, None
        self._bad_legs += 1
        self._for_swapped += tolerance - abs(leg.by_fixes - 1j * leg.by_sensor.conjugate())
        # Once it has proved itself, the fixes are the likelier to be wrong, for a while.
        patience_ns = 2 * self.settings.recovery_time * SECOND * self._is_proven
        if self._bad_legs >= _BAD_LEGS_TO_STOP and stamp_ns - self._bad_since_ns >= patience_ns:
            self.has_misled, self._is_proven = not self.standing.is_stopped, False
            self.standing.stop()

    def agreed(self, velocity: AntennaVelocity, judgement: Judgement) -> bool:
        if not self.standing.is_stopped:
            return True
        # Any frame agrees at rest, so it has to prove itself through a turn again.
        return judgement.agrees and self._is_proven and not self._bad_legs

    def stop_text(self) -> str:
        seen = (
            "its north and east look swapped, as in NED"
            if self._for_swapped > 0
            else "check its frame"
        )
        return (
            "the GPS velocity contradicts the fixes, so it is set aside. It must be east, north "
            f"and up in m/s, and not in the body's axes: {seen}"
        )
