"""A place in a map that does not drift: from markers, AMCL, map matching or radio beacons."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.readings import MAX_POSITION_M, MapPose
from kf_fusion.fusion.sources.checks.alignment import Alignment, Pair
from kf_fusion.fusion.sources.checks.covariance import usable_variances
from kf_fusion.fusion.sources.checks.dissent import Dissent
from kf_fusion.fusion.sources.measurement import (
    TICK_NS,
    Constraint,
    Doubt,
    HeadingMeasurement,
    Judgement,
    Measurement,
)
from kf_fusion.fusion.sources.positions import OtherPosition, PositionSource, as_antenna
from kf_fusion.fusion.sources.source import SET_ASIDE, Figures, View, size_flaw
from kf_fusion.models.extras import Belief, Block
from kf_fusion.models.inertial import sensors
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.measurements import HeadingFix, Shows
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import (
    IDENTITY,
    ZERO,
    Vector,
    add,
    from_yaw,
    inverse,
    multiply,
    normalised,
    rotate,
    wrap,
    yaw_of,
)

NO_ORIGIN = "its map is not placed yet"

_USUAL_YAW_SIGMA, _LEAST_YAW_SIGMA = math.radians(5), math.radians(0.5)
_MOST_YAW_VARIANCE = 0.25  # rad²: with more, it tells nothing of the heading
_SHARE_ONE_ERROR = 4  # headings in a row
_ORIGIN_WALKS = (0.003, 0.003, 0.003, 1e-5, 0.0, 0.0, 0.0)  # in √m: no map is quite rigid
_YAW = 3  # in an origin, between a point in our map and the same point in theirs


def _in_our_map(origin: list[float], position: Vector) -> tuple[Vector, Vector]:
    """Also gives the arm from the point that the yaw turns about."""
    x, y, z, yaw, u, v, w = origin
    arm = rotate(from_yaw(yaw), add(position, (u, v, w), -1.0))
    return add((x, y, z), arm), arm


@dataclass
class PosePosition(OtherPosition):
    """If the origin is being learnt, it is the second block."""

    theirs: Vector

    def _measured(
        self, model: Inertial, state: State, imu: ImuMean, offset_s: float, H: Array
    ) -> Array:
        if len(self.blocks) < 2:
            return np.array(self.own.z)
        span = state.extras.spans[self.blocks[1].key]
        ours, (east, north, _) = _in_our_map(state.x[span].tolist(), self.theirs)
        H[:, span.start : span.start + _YAW + 1] = np.c_[-np.eye(3), (north, -east, 0.0)]
        return np.array(ours)


@dataclass
class PoseHeading(HeadingMeasurement):
    theirs: float = 0.0
    variance: float = 0.0

    readings = 0  # they are counted with the position

    def observe(self, model: Inertial, state: State, imu: ImuMean, offset_s: float) -> Observation:
        if not self.blocks:
            return sensors.heading(state, HeadingFix(self.fix.yaw, self.variance))
        index = state.extras.spans[self.blocks[0].key].start + _YAW
        fix = HeadingFix(self.theirs + state.x.item(index), self.variance)
        observation = sensors.heading(state, fix)
        observation.H[0, index] = -1.0
        return observation


class MapPoses(PositionSource):
    """Beside another source of positions, its map's origin and yaw are learnt."""

    kind, readings, is_mounted = "pose", (MapPose,), True
    advice = (
        "the pose in the map disagrees with the other sensors, so it is ignored until it agrees "
        "again: check the localiser, and pose_origin if that is set"
    )

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._alignment, self._dissent = Alignment(), Dissent()
        self._measured_ns = 0
        self._is_renewed = False  # whether the filter has yet to hear of a new origin
        stated = self.settings.pose_origin or (None if self.settings.gps else (0.0,) * 4)
        self._stated = stated and Belief(
            np.r_[stated[:3], math.radians(stated[3]), ZERO], np.zeros((7, 7))
        )

    def check(self, reading: MapPose) -> MapPose | str:
        if flaw := size_flaw(math.hypot(*reading.position), MAX_POSITION_M):
            return flaw
        length = math.hypot(*reading.orientation or ZERO)
        if not math.isfinite(length):
            return "not finite"
        has_covariance = reading.covariance is not None and len(reading.covariance) == 36
        return reading._replace(
            orientation=reading.orientation if 0.9 < length < 1.1 else None,
            covariance=reading.covariance if has_covariance else None,
        )

    def measure(self, reading: MapPose, stamp_ns: int, view: View) -> list[Measurement] | str:
        if 0 <= stamp_ns - self._measured_ns < TICK_NS // 2:  # a faster one proves no more
            self.record.used += not self.standing.is_stopped
            return SET_ASIDE if self.standing.is_stopped else []
        self._measured_ns = stamp_ns
        claimed, heading = self._claimed(reading), self._heading(reading)
        variance = (claimed[0] + claimed[2]) / 2
        self.scatter.add(stamp_ns, *reading.position[:2], variance)
        origin = self._stated or self._origin(reading.position, variance, heading, view)
        if origin is None:
            return NO_ORIGIN
        ours, arm = _in_our_map(origin.x.tolist(), reading.position)
        own = self._fix(ours, _turned(claimed, origin.x.item(_YAW)), self._shares())
        doubt = math.sqrt(abs(origin.P.item(0) + origin.P.item(_YAW, _YAW) * math.hypot(*arm) ** 2))
        place, _ = self.mounting or (ZERO, IDENTITY)
        fix = as_antenna(own, place, view.stated.antenna_position, doubt)
        position = PosePosition(
            stamp_ns, fix, variance + doubt**2, False, own, place, reading.position
        )
        blocks = () if self._stated else (self._block(origin),)
        position.blocks = (self._wander, *blocks)
        if heading is None or view.hindrance:
            return [position]
        yaw, variance = heading.yaw + origin.x.item(_YAW), heading.variance * _SHARE_ONE_ERROR
        start = HeadingFix(wrap(yaw), variance + origin.P.item(_YAW, _YAW), is_unproven=True)
        turned = PoseHeading(stamp_ns, start, theirs=heading.yaw, variance=variance)
        turned.blocks = blocks
        self._dissent.mark(turned, self.settings.recovery_time)
        return [turned, position]

    def tick(self, view: View) -> Constraint | None:
        key = f"{self.name}/origin"
        if self._is_renewed:
            self._is_renewed = False
            return Doubt({}, {key: self.beliefs["origin"]})
        if belief := view.belief(key):
            self.beliefs["origin"] = belief
        return None

    def learnt(self, view: View) -> Figures:
        """The four numbers of `pose_origin`."""
        if self._stated or (origin := self.beliefs.get("origin")) is None:
            return {}
        ours, (east, north, _) = _in_our_map(origin.x.tolist(), ZERO)
        J = np.c_[np.eye(3), (-north, east, 0.0)]
        sigmas = np.sqrt(np.abs((J @ origin.P[:4, :4] @ J.T).diagonal())).tolist()
        yaw = wrap(origin.x.item(_YAW)), math.sqrt(abs(origin.P.item(_YAW, _YAW)))
        figures = {f"origin {a} (m)": (x, s) for a, x, s in zip("xyz", ours, sigmas, strict=True)}
        return figures | {"origin yaw (deg)": (math.degrees(yaw[0]), math.degrees(yaw[1]))}

    def _agreed(self, measured: Measurement, judgement: Judgement, view: View) -> bool | None:
        if isinstance(measured, PoseHeading) and judgement.innovation:
            miss, sigma = judgement.innovation.y.item(), math.sqrt(measured.variance) / 2
            self._dissent.note(measured.stamp_ns, miss, sigma, judgement.agrees)
        return super()._agreed(measured, judgement, view)

    def _origin(
        self, position: Vector, variance: float, heading: HeadingFix | None, view: View
    ) -> Belief | None:
        """The inertial filter refines it. It is fitted afresh if the localiser moves its map."""
        origin = self.beliefs.get("origin")
        is_needed = origin is None or view.hindrance or self.standing.is_stopped
        is_witnessed = view.witnesses.lead != self.name and view.witnesses.agreeing(
            Shows.PLACE, but=self.name
        )
        if not is_needed:
            self._alignment = Alignment()
        elif is_witnessed and (base := view.locate(self._measured_ns)):
            place, _ = self.mounting or (ZERO, IDENTITY)
            ours = add(base.position, rotate(base.orientation, place))
            yaw, yaw_sigma = None, math.inf
            if heading and base.heading_known:
                yaw = base.yaw - heading.yaw
                yaw_sigma = math.sqrt(heading.variance + base.covariance.item(8, 8))
            variance = variance * max(self.scatter.white, 1.0) + base.covariance.item(0)
            fit = self._alignment.fitted(Pair(position, ours, math.sqrt(variance), yaw, yaw_sigma))
            is_lasting = self.standing.stopped_s > self.settings.recovery_time
            if fit and (is_lasting or not self.standing.is_stopped):
                self.beliefs["origin"], self._is_renewed = fit, True
                self.standing.resume()
        return self.beliefs.get("origin")

    def _block(self, origin: Belief) -> Block:
        return Block(
            self.name,
            "origin",
            tuple(np.sqrt(np.abs(origin.P.diagonal())).tolist()),
            tuple(origin.x.tolist()),
            walks_by_way=_ORIGIN_WALKS,
            witnesses=(Shows.PLACE,),
            is_kept=False,
        )

    def _claimed(self, reading: MapPose) -> tuple[float, float, float, float]:
        """A localiser in the plane gives no variance of height, and its z means nothing to GPS."""
        given = reading.covariance
        corner = None if given is None else [given[i] for i in (0, 1, 2, 6, 7, 8, 12, 13, 14)]
        usual = self.settings.pose_sigma**2
        xx, xy, yy, zz = usable_variances(corner) or (usual, 0.0, usual, 0.0)
        is_measured = reading.position[2] != 0 or not self.settings.gps
        return xx, xy, yy, zz or max(usual, xx) * is_measured

    def _shares(self) -> tuple[float, float]:
        return self.scatter.white, self.scatter.wander

    def _heading(self, reading: MapPose) -> HeadingFix | None:
        """Of the base in their map."""
        claimed = 0.0 if reading.covariance is None else reading.covariance[35]
        if reading.orientation is None or not 0 <= claimed < _MOST_YAW_VARIANCE:
            return None
        if reading.orientation == IDENTITY and not claimed:  # the field was never filled
            return None
        _, turn = self.mounting or (ZERO, IDENTITY)
        yaw = yaw_of(multiply(normalised(reading.orientation), inverse(turn)))
        return HeadingFix(yaw, max(claimed or _USUAL_YAW_SIGMA**2, _LEAST_YAW_SIGMA**2))


def _turned(
    claimed: tuple[float, float, float, float], yaw: float
) -> tuple[float, float, float, float]:
    xx, xy, yy, zz = claimed
    mean, lean = (
        (xx + yy) / 2,
        complex((xx - yy) / 2, xy) * complex(math.cos(2 * yaw), math.sin(2 * yaw)),
    )
    return mean + lean.real, lean.imag, mean - lean.real, zz
