"""The antenna's velocity in ENU."""

import math
from dataclasses import dataclass

from kf_fusion.fusion.readings import MAX_SPEED, Velocity
from kf_fusion.fusion.sources.gps_covariance import enu_matrix, usable_variances
from kf_fusion.fusion.sources.source import Measurement, Source, size_flaw
from kf_fusion.models.measurements import VelocityFix
from kf_fusion.models.model import Model, Observation, State
from kf_fusion.models.motion import ImuMean

_LEAST_SIGMA = 0.03  # m/s, whatever is claimed


@dataclass
class AntennaVelocity(Measurement):
    fix: VelocityFix
    rows: int = 3

    measures_speed = True

    def observe(self, model: Model, state: State, imu: ImuMean, offset_s: float) -> Observation:
        return model.observe(state, self.fix, imu, offset_s)


class GpsVelocity(Source):
    name, readings, on_gps_clock = "gps_velocity", (Velocity,), True

    def check(self, reading: Velocity) -> Velocity | str:
        return size_flaw(math.hypot(*reading.velocity[:2]), MAX_SPEED) or reading

    def measure(self, reading: Velocity, stamp_ns: int, inertial: bool | None) -> Measurement:
        east, north, up = reading.velocity
        usual, floor = self.settings.gps_velocity_sigma**2, _LEAST_SIGMA**2
        xx, xy, yy, zz = usable_variances(reading.covariance) or (usual, 0.0, usual, 0.0)
        has_up = zz > 0 and abs(up) < MAX_SPEED
        R = enu_matrix(max(xx, floor), xy, max(yy, floor), max(zz, floor))
        fix = VelocityFix((east, north, up if has_up else 0.0), R)
        return AntennaVelocity(stamp_ns, fix, 3 if has_up else 2)
