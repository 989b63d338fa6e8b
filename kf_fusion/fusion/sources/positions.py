"""What receivers and poses in a map share: how a position is modelled, and outvoted."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import Array, identity
from kf_fusion.fusion.sources.checks.covariance import enu_matrix
from kf_fusion.fusion.sources.checks.scatter import Scatter
from kf_fusion.fusion.sources.measurement import Judgement, PositionMeasurement
from kf_fusion.fusion.sources.source import Outcome, Source, View
from kf_fusion.fusion.timing.clock import Claim
from kf_fusion.models.extras import Block
from kf_fusion.models.inertial import sensors
from kf_fusion.models.inertial.adaptation import Lesson
from kf_fusion.models.inertial.layout import YAW
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.measurements import PositionFix, Shows
from kf_fusion.models.model import Model, Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import Vector, add

UNKNOWN_HEIGHT_SIGMAS = (10.0, 100.0)  # white and wandering, about the last height known

_NIS_MEMORY = 30  # fixes


@dataclass
class OtherPosition(PositionMeasurement):
    """Of a place on the base other than the antenna that the filters follow.

    Its first block is its own wander. A filter with no attitude takes it for that antenna's.
    """

    own: PositionFix
    place: Vector

    lesson = Lesson(shows_heading=True)  # by the arm between the two

    def observe(self, model: Model, state: State, imu: ImuMean, offset_s: float) -> Observation:
        if not isinstance(model, Inertial):
            return super().observe(model, state, imu, offset_s)
        there, H = sensors.point(state, self.place, model.tuning)
        wander = self.wander_in(model, state)
        H[:, wander] = np.diag(self.own.wander)
        y = self._measured(model, state, imu, offset_s, H) - there - H[:, wander] @ state.x[wander]
        # An arm that is turned far is off its tangent.
        bend = math.dist(self.place[:2], model.antenna_position[:2]) * state.P.item(YAW, YAW)
        return Observation(y, H, self.own.R + identity(3) * bend**2 / 2)

    def wander_in(self, model: Model, state: State) -> slice:
        return state.extras.spans.get(self.blocks[0].key, model.wander)

    def _measured(
        self, model: Inertial, state: State, imu: ImuMean, offset_s: float, H: Array
    ) -> Array:
        """In our map and at the filter's time. It fills in H for what that depends on."""
        raise NotImplementedError


class PositionSource(Source):
    """The gate decides when to follow one that leads. It is stopped only by another's word."""

    claim = Claim.POSITIONS

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self.scatter = Scatter()
        self.nis: float | None = None
        self.last_used_ns: int | None = None
        self._wander = Block(
            self.name, "wander", (1.0,) * 3, lasts_s=self.settings.gps_wander_time, is_kept=False
        )
        self._has_agreed = False

    def account(self, outcome: Outcome, view: View) -> None:
        super().account(outcome, view)
        _, position, judgement, alone, offset_ns = outcome
        if not (isinstance(position, PositionMeasurement) and judgement):
            return
        if alone and alone.height_used and self.name == view.witnesses.lead:
            self.map.height = position.fix.z[2]
        if judgement.used:
            self.last_used_ns = position.stamp_ns + offset_ns
        if judgement.innovation and not self.standing.is_stopped:
            horizontal = judgement.innovation.leading(2)
            nis = min(horizontal.nis / len(horizontal.y), self.settings.gate**2)
            self.nis = nis if self.nis is None else self.nis + (nis - self.nis) / _NIS_MEMORY

    def _agreed(self, position: Any, judgement: Judgement, view: View) -> bool | None:
        if not isinstance(position, PositionMeasurement):
            return None
        witnesses, agrees = view.witnesses, judgement.used or judgement.agrees
        if not witnesses.agreeing(Shows.PLACE, but=self.name):
            self.standing.resume()
            return None
        self._has_agreed |= agrees and judgement.innovation is not None
        if self.standing.is_stopped and not self._has_agreed and judgement.innovation:
            # They have differed from the start, so not even the IMU can say which is right.
            east, north = (*judgement.innovation.y.tolist(), 0.0)[:2]
            witnesses.dispute = position.stamp_ns, east, north
        is_beaten = judgement.is_outvoted or self.name != witnesses.lead or self.standing.is_stopped
        return agrees or (False if is_beaten else None)

    def _fix(
        self,
        position: Vector,
        claimed: tuple[float, float, float, float],
        shares: tuple[float, float],
        rounding: tuple[float, float] = (0.0, 0.0),
    ) -> PositionFix:
        """`claimed` is the east, east-north, north and up variance; with no up, it is unknown.

        `shares` are the white and the wandering part of it.
        """
        (xx, xy, yy, zz), (white, wander), (east, north) = claimed, shares, rounding
        floor, drift = self.settings.gps_min_sigma**2, math.sqrt(wander)
        white_z, wander_z = max(zz * white, floor), math.sqrt(zz) * drift
        if not zz:
            white_z, wander_z = UNKNOWN_HEIGHT_SIGMAS[0] ** 2, UNKNOWN_HEIGHT_SIGMAS[1]
        blur = self.scatter.velocity * self.scatter.jitter_s
        R = enu_matrix(
            max(xx * white, floor) + east + blur.real**2,
            xy * white + blur.real * blur.imag,
            max(yy * white, floor) + north + blur.imag**2,
            white_z,
        )
        return PositionFix(position, R, (math.sqrt(xx) * drift, math.sqrt(yy) * drift, wander_z))


def as_antenna(fix: PositionFix, place: Vector, antenna: Vector, doubt: float = 0.0) -> PositionFix:
    """With no heading, the antenna may be anywhere on a circle about the place."""
    forward, left, up = add(antenna, place, -1.0)
    variance = (forward**2 + left**2) / 2 + doubt**2
    east, north, height = fix.wander
    wander = (
        math.sqrt(east**2 + variance),
        math.sqrt(north**2 + variance),
        math.hypot(height, doubt),
    )
    return PositionFix(add(fix.z, (0.0, 0.0, up)), fix.R, wander)
