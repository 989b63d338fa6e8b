"""The velocity over the ground that a Doppler log, radar, optical flow or legs measure."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import Array, Innovation
from kf_fusion.fusion.readings import MAX_SPEED, BodyVelocity
from kf_fusion.fusion.sources.measurement import TICK_NS, Judgement, Measurement, OwnVelocity
from kf_fusion.fusion.sources.odometry import BY_FIXES, MOVING, Odometry, RawMotion
from kf_fusion.fusion.sources.source import View, size_flaw
from kf_fusion.models.extras import Block
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.sensors import own_velocity
from kf_fusion.models.measurements import Shows
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import IDENTITY, ZERO, Vector, add, cross, inverse, matrix, rotate

_UNMEASURED_VARIANCE = 1e3  # (m/s)²: from here up, and below zero, drivers mean "not measured"
_LEAST_SIGMA, _SPEED_SHARE = 0.02, 0.01  # m/s, whatever is claimed; and of the speed
_SCALE_SIGMA, _SCALE_WALK = 0.03, 5e-4  # the walk in √m
_SEES_FORWARD = 0.9  # the share of the base's x that its axes must span, to carry the track


@dataclass
class SensorVelocity(OwnVelocity):
    """`velocity` is the base's, as far as the measured axes show it."""

    place: Vector = ZERO
    axes: Array = field(kw_only=True)  # in the base's, a row for each that is measured
    speeds: Array = field(kw_only=True)
    variances: Array = field(kw_only=True)

    def observe(self, model: Inertial, state: State, imu: ImuMean, offset_s: float) -> Observation:
        velocity, by_velocity = own_velocity(state, imu, model.tuning, self.place)
        scale = state.extras.spans[self.blocks[0].key].start
        gain, expected = 1 + state.x.item(scale), self.axes.dot(velocity)
        H = self.axes.dot(by_velocity) * gain
        H[:, scale] = expected
        R = np.diag(np.maximum(self.variances, self.variance))
        return Observation(self.speeds - gain * expected, H, R)

    def forward_miss(self, innovation: Innovation) -> tuple[float, float]:
        forward = self.axes[:, 0]
        doubt = forward.dot(innovation.S - innovation.R).dot(forward)
        return float(forward.dot(innovation.y)), math.sqrt(abs(doubt))


class Twist(Odometry):
    """Averages over a tick, as the wheels do."""

    kind, readings, is_mounted, rank = "twist", (BodyVelocity,), True, 1
    advice = (
        "the body velocity disagrees with the other sensors, so it is ignored until it agrees "
        "again. It must be over the ground, in m/s, and TF must place its frame. If every "
        "change of speed does it, check imu_rotation"
    )

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._scale = Block(
            self.name, "scale", (_SCALE_SIGMA,), walks_by_way=(_SCALE_WALK,), witnesses=BY_FIXES
        )
        self._kept: list[BodyVelocity] = []

    def check(self, reading: BodyVelocity) -> BodyVelocity | str:
        """With NaN for each axis that is not measured, and the three variances as covariance."""
        given = reading.covariance
        step = {9: 4, 36: 7}.get(len(given) if given is not None else 0)
        variances = list(given)[::step][:3] if given is not None and step else [0.0] * 3
        x, y, z = (
            math.nan if variance < 0 or variance >= _UNMEASURED_VARIANCE else speed
            for speed, variance in zip(reading.velocity, variances, strict=True)
        )
        measured = [speed for speed in (x, y, z) if not math.isnan(speed)]
        flaw = size_flaw(math.hypot(*measured) if measured else math.nan, MAX_SPEED)
        return flaw or reading._replace(velocity=(x, y, z), covariance=variances)

    def measure(self, reading: BodyVelocity, stamp_ns: int, view: View) -> list[Measurement] | str:
        if view.hindrance:
            return view.hindrance
        kept = self._kept
        is_full = kept and (
            abs(stamp_ns - kept[0].stamp_ns) >= TICK_NS or _axes_of(reading) != _axes_of(kept[0])
        )
        measured = self.flush(view) if is_full else []
        self._kept.append(reading._replace(stamp_ns=stamp_ns))
        return measured

    def flush(self, view: View) -> list[Measurement]:
        readings, self._kept = self._kept, []
        if not readings:
            return []
        (place, turn), used = self.mounting or (ZERO, IDENTITY), _axes_of(readings[0])
        axes = np.array(matrix(inverse(turn)))[used]
        speeds = np.mean([reading.velocity for reading in readings], axis=0)[used]
        claimed = np.array(readings[-1].covariance)[used]
        variances = np.where(claimed > 0, claimed, self.settings.twist_sigma**2)
        rate = rotate(view.state.mounting, view.imu.rate) if view.state else ZERO
        u, v, w = speeds.dot(axes).tolist()
        velocity, speed = add((u, v, w), cross(rate, place), -1.0), math.hypot(u, v, w)
        stamp_ns = sum(reading.stamp_ns for reading in readings) // len(readings)
        least = _LEAST_SIGMA**2 + (_SPEED_SHARE * speed) ** 2
        measured = SensorVelocity(
            stamp_ns, velocity, least, place=place, axes=axes, speeds=speeds, variances=variances
        )
        measured.readings, measured.blocks = len(readings), (self._scale,)
        measured.labels = tuple(f"{'xyz'[axis]} (m/s)" for axis in used)
        measured.is_moving = speed > MOVING + 3 * math.sqrt(variances.max())
        if math.hypot(*axes[:, 0]) < _SEES_FORWARD:
            measured.shows = Shows.OTHER
        else:
            self.raw = RawMotion(stamp_ns, velocity, None)
            self._prepare(measured, view)
        return [measured]

    def _agreed(self, measured: Measurement, judgement: Judgement, view: View) -> bool | None:
        if measured.shows is Shows.OTHER:
            return judgement.agrees
        return super()._agreed(measured, judgement, view)


def _axes_of(reading: BodyVelocity) -> list[int]:
    return [axis for axis, speed in enumerate(reading.velocity) if not math.isnan(speed)]
