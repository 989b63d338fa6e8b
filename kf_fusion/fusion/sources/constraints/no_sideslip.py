"""A wheeled vehicle moves neither sideways nor off the ground."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import Innovation, identity, innovate
from kf_fusion.fusion.imu.mounting import FASTEST_REVERSING
from kf_fusion.fusion.sources.measurement import Constraint
from kf_fusion.fusion.sources.source import Source, View
from kf_fusion.models.inertial.adaptation import Lesson
from kf_fusion.models.inertial.layout import VELOCITY, vector
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.sensitivity import Noise
from kf_fusion.models.inertial.sensors import own_velocity
from kf_fusion.models.inertial.strapdown import is_held, level_speed
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import inverse, rotate

_LINEAR_SPEED_SIGMA = 2.0  # m/s: with more doubt, the direction of travel means nothing yet
_REVERSING_NIS = 1.5  # counted against a hypothesis at each tick
# Wheels slip by an angle, so a vehicle that creeps slips less than `sideslip_noise`.
_SHARE_AT_REST, _FULL_SLIP_SPEED, _FULL_SLIP_RATE = 0.1, 1.5, 0.5  # m/s, rad/s
_CRAB_OVER_S, _LEAST_CRAB_SPEED, _STRAIGHT_RATE = 8.0, 0.15, 0.1  # s, m/s, rad/s
_LESSON = Lesson(own_noise=Noise.SIDESLIP)


@dataclass
class Rolling(Constraint):
    is_carried: bool = False  # by odometry, which ties the velocity to the base's axes too

    def apply(
        self, model: Inertial, state: State, imu: ImuMean
    ) -> tuple[State, float, bool | None]:
        speed, speed_sigma = level_speed(state)
        is_vague = speed_sigma > max(_LINEAR_SPEED_SIGMA, speed / 2) and not self.is_carried
        if is_held(state) or is_vague:
            return state, 0.0, None
        slip, limit = innovate(state.P, *self.observe(model, state, imu)), model.tuning.gate**2
        oddness = _REVERSING_NIS * _reverses_oddly(state)
        nis = slip.nis + oddness
        if nis >= limit:  # as in a lift, it may still not slide
            state, slip = _rising(state, slip, imu.dt), slip.leading(1)
        is_inside = slip.nis + oddness < limit
        return model.update(state, slip, _LESSON) if is_inside else state, nis, is_inside

    def can_wait(self, state: State) -> bool:
        return True

    def observe(self, model: Inertial, state: State, imu: ImuMean) -> Observation:
        (u, v, w), H = own_velocity(state, imu, model.tuning)
        share = _SHARE_AT_REST + abs(u) / _FULL_SLIP_SPEED + math.hypot(*imu.rate) / _FULL_SLIP_RATE
        noise = min(share, 1.0) * model.tuning.sideslip_noise
        variance = state.adaptation.factors[Noise.SIDESLIP] * noise**2 / imu.dt
        return Observation(np.array((-v, -w)), H[1:], identity(2) * variance)


class NoSideslip(Source):
    kind = "no_sideslip"

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._crab = 0.0

    def tick(self, view: View) -> Constraint | None:
        if self.settings.vehicle != "wheeled":
            return None
        if view.state and view.is_sole and not view.state.is_still:
            self._weigh_crab(view.state, view)
        return Rolling(view.witnesses.is_carried)

    def _weigh_crab(self, state: State, view: View) -> None:
        """On a straight, either it slides or its heading drifts faster than the filter allows."""
        forward, left, _ = rotate(inverse(state.orientation), vector(state.x.tolist(), VELOCITY))
        if abs(forward) < _LEAST_CRAB_SPEED or math.hypot(*view.imu.rate) > _STRAIGHT_RATE:
            return
        self._crab += (math.atan(left / forward) - self._crab) * view.imu.dt / _CRAB_OVER_S
        view.witnesses.crab = self._crab


def _rising(state: State, slip: Innovation, dt: float) -> State:
    """The start of a rise was taken for none, so the height may be out by all of the rise."""
    P = state.P.copy()
    P[2, 2] = (math.sqrt(abs(P.item(2, 2))) + abs(slip.y.item(1)) * dt) ** 2
    return state._replace(P=P)


def _reverses_oddly(state: State) -> bool:
    """Faster than vehicles do. With a mounting that is a guess, its front is weighed elsewhere."""
    velocity = vector(state.x.tolist(), VELOCITY)
    if math.hypot(*velocity) < FASTEST_REVERSING or abs(state.mounting[3]) < 0.99:
        return False
    return rotate(inverse(state.orientation), velocity)[0] < -FASTEST_REVERSING
