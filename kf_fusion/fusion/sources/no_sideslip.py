"""A wheeled vehicle moves neither sideways nor off the ground."""

import math

import numpy as np

from kf_fusion.filters.kalman import identity, innovate
from kf_fusion.fusion.sources.source import Constraint, Source, Tick
from kf_fusion.models.inertial.layout import VELOCITY, vector
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.sensors import axle_velocity
from kf_fusion.models.model import Movement, Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import inverse, rotate

_LINEAR_SPEED_SIGMA = 2.0  # m/s: with more doubt, the direction of travel means nothing yet
_REVERSING_SPEED, _REVERSING_NIS = 0.3, 1.5


class Rolling(Constraint):
    def apply(
        self, model: Inertial, state: State, imu: ImuMean
    ) -> tuple[State, float, bool | None]:
        speed_sigma = math.sqrt(abs(state.P.item(3, 3) + state.P.item(4, 4)))
        if state.movement is Movement.STILL or speed_sigma > _LINEAR_SPEED_SIGMA:
            return state, 0.0, None
        slip = innovate(state.P, *self.observe(model, state, imu))
        nis = slip.nis + _REVERSING_NIS * _reverses_by_guess(state)
        is_inside = nis < model.tuning.gate**2
        return model.update(state, slip) if is_inside else state, nis, is_inside

    def observe(self, model: Inertial, state: State, imu: ImuMean) -> Observation:
        (_, v, w), H = axle_velocity(state, imu, model.tuning)
        variance = model.tuning.sideslip_noise**2 / imu.dt
        return Observation(np.array((-v, -w)), H[1:], identity(2) * variance)


class NoSideslip(Source):
    name = "no_sideslip"

    def constrain(self, tick: Tick) -> Constraint | None:
        return Rolling() if self.settings.vehicle == "wheeled" else None


def _reverses_by_guess(state: State) -> bool:
    """Motion shows the line of travel, not its front. A guess that means reversing is the worse."""
    if abs(state.mounting[3]) > 0.99:
        return False
    forward, _, _ = rotate(inverse(state.orientation), vector(state.x.tolist(), VELOCITY))
    return forward < -_REVERSING_SPEED
