"""A wheeled vehicle moves neither sideways nor off the ground."""

import math

import numpy as np

from kf_fusion.filters.kalman import identity, innovate
from kf_fusion.fusion.sources.source import Constraint, Source, Tick
from kf_fusion.models.inertial.adaptation import Lesson
from kf_fusion.models.inertial.layout import VELOCITY, vector
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.sensitivity import Noise
from kf_fusion.models.inertial.sensors import axle_velocity
from kf_fusion.models.inertial.strapdown import level_speed
from kf_fusion.models.model import Movement, Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import inverse, rotate

_LINEAR_SPEED_SIGMA = 2.0  # m/s: with more doubt, the direction of travel means nothing yet
_REVERSING_SPEED, _REVERSING_NIS = 0.3, 1.5
_FASTEST_REVERSING = 8.0  # m/s
# Wheels slip by an angle, so a vehicle that creeps slips less than `sideslip_noise`.
_SHARE_AT_REST, _FULL_SLIP_SPEED, _FULL_SLIP_RATE = 0.1, 1.5, 0.5  # m/s, rad/s
_LESSON = Lesson(own_noise=Noise.SIDESLIP)


class Rolling(Constraint):
    def apply(
        self, model: Inertial, state: State, imu: ImuMean
    ) -> tuple[State, float, bool | None]:
        speed, speed_sigma = level_speed(state)
        if state.movement is Movement.STILL or speed_sigma > max(_LINEAR_SPEED_SIGMA, speed / 2):
            return state, 0.0, None
        slip = innovate(state.P, *self.observe(model, state, imu))
        nis = slip.nis + _REVERSING_NIS * _reverses_oddly(state)
        is_inside = nis < model.tuning.gate**2
        return model.update(state, slip, _LESSON) if is_inside else state, nis, is_inside

    def observe(self, model: Inertial, state: State, imu: ImuMean) -> Observation:
        (u, v, w), H = axle_velocity(state, imu, model.tuning)
        share = _SHARE_AT_REST + abs(u) / _FULL_SLIP_SPEED + math.hypot(*imu.rate) / _FULL_SLIP_RATE
        noise = min(share, 1.0) * model.tuning.sideslip_noise
        variance = state.adaptation.factors[Noise.SIDESLIP] * noise**2 / imu.dt
        return Observation(np.array((-v, -w)), H[1:], identity(2) * variance)


class NoSideslip(Source):
    name = "no_sideslip"

    def constrain(self, tick: Tick) -> Constraint | None:
        return Rolling() if self.settings.vehicle == "wheeled" else None


def _reverses_oddly(state: State) -> bool:
    """Motion shows the line of travel, not its front. Reversing fast, or by guess, is odd."""
    is_guess = abs(state.mounting[3]) < 0.99
    velocity = vector(state.x.tolist(), VELOCITY)
    least = _REVERSING_SPEED if is_guess else _FASTEST_REVERSING
    return (
        math.hypot(*velocity) > least and rotate(inverse(state.orientation), velocity)[0] < -least
    )
