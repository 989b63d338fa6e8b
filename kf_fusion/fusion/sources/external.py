"""The motion that SLAM, or lidar or visual odometry, measures.

Its frame has an unknown origin and yaw, and drifts. So only the step from one pose to a later one
is used, in the base's own axes, and no stretch of the way is used twice.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kf_fusion.fusion.readings import MAX_POSITION_M, MAX_SPEED, SECOND, ExternalPose
from kf_fusion.fusion.sources.measurement import Measurement, OwnVelocity
from kf_fusion.fusion.sources.odometry import BY_FIXES, MOVING, Odometry, RawMotion
from kf_fusion.fusion.sources.source import View, size_flaw
from kf_fusion.models.extras import Block
from kf_fusion.models.inertial.layout import ACCEL_BIAS, ATTITUDE, vector
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.sensors import own_velocity, yaw_rate
from kf_fusion.models.inertial.strapdown import gravity_at
from kf_fusion.models.measurements import Shows
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    add,
    cross,
    inverse,
    matrix,
    multiply,
    normalised,
    rotate,
    scaled,
    to_rotation_vector,
)

_LEAST_STEP_NS, _LONGEST_STEP_NS = SECOND * 38 // 100, SECOND * 3 // 2
_LOST_VARIANCE = 1e3  # that a driver gives its position when it has lost track
_SPEED_SIGMA, _SPEED_SHARE = 0.04, 0.02  # m/s, and of the speed
_RATE_SIGMA, _RATE_SHARE = 0.02, 0.05  # rad/s, and of the rate
_MOST_ACCELERATION = 20.0  # m/s²: a step that needs more is a jump of its map
_SCALE_SIGMA, _SCALE_WALK = 0.05, 0.002  # the walk in √m: a camera finds its scale anew as it goes


@dataclass
class Stride(OwnVelocity):
    """The base's mean velocity and yaw rate over the span that ends at the stamp.

    The velocity is in the axes that the base has at the end.
    """

    yaw_rate: float = 0.0

    labels, rows = ("forward (m/s)", "left (m/s)", "yaw rate (rad/s)", "up (m/s)"), (4, 3)

    def observe(self, model: Inertial, state: State, imu: ImuMean, offset_s: float) -> Observation:
        x, to_base = state.x.tolist(), inverse(state.orientation)
        velocity, by_velocity = own_velocity(state, imu, model.tuning, ZERO)
        # The mean is the velocity at the end, less what the IMU felt it gain, the later the more.
        felt = rotate(state.mounting, add(imu.late_force, vector(x, ACCEL_BIAS), -1.0))
        gravity, half = gravity_at(x[0], x[1]), imu.dt / 2
        mean = add(velocity, add(felt, rotate(to_base, gravity)), -half)
        by_velocity[:, ATTITUDE] -= [scaled(cross(row, gravity), half) for row in matrix(to_base)]
        scale = state.extras.spans[self.blocks[0].key].start
        by_velocity *= (gain := 1 + x[scale])
        by_velocity[:, scale] = mean
        turn, by_turn = yaw_rate(state, imu.rate)
        forward, left, up = add(self.velocity, mean, -gain)
        rate_variance = _RATE_SIGMA**2 + (_RATE_SHARE * turn) ** 2
        return Observation(
            np.array((forward, left, self.yaw_rate - turn, up)),
            np.vstack((by_velocity[:2], by_turn, by_velocity[2:])),
            np.diag((self.variance, self.variance, rate_variance, self.variance)),
        )


class ExternalOdometry(Odometry):
    kind, readings, is_mounted, rank = "external", (ExternalPose,), True, 0
    advice = (
        "the external odometry disagrees with the other sensors, so it is ignored until it "
        "agrees again. It may have lost track; otherwise check that TF places its child frame. "
        "If every change of speed does it, check imu_rotation"
    )

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        witnesses = (*BY_FIXES, Shows.OWN_MOTION)
        self._scale = Block(
            self.name, "scale", (_SCALE_SIGMA,), walks_by_way=(_SCALE_WALK,), witnesses=witnesses
        )
        self._start: tuple[int, Vector, Quaternion, object] | None = None
        self._last_velocity: Vector | None = None
        self._on_the_way = 0  # poses that the next step will stand for

    def check(self, reading: ExternalPose) -> ExternalPose | str:
        length = math.hypot(*reading.orientation)
        if flaw := size_flaw(math.hypot(*reading.position) + length, MAX_POSITION_M):
            return flaw
        is_lost = reading.covariance is not None and reading.covariance[0] >= _LOST_VARIANCE
        if is_lost or not 0.9 < length < 1.1:
            self._start = None
            return "lost track"
        return reading

    def measure(self, reading: ExternalPose, stamp_ns: int, view: View) -> list[Measurement] | str:
        hindrance = view.hindrance
        self._on_the_way += not hindrance
        is_early = self._start and 0 < stamp_ns - self._start[0] < _LEAST_STEP_NS
        stride = None if is_early else self._stride_to(reading, stamp_ns)
        if stride is None:
            return hindrance or []
        stride.readings, self._on_the_way = self._on_the_way, 0
        last, self._last_velocity = self._last_velocity, stride.velocity
        most_change = _MOST_ACCELERATION * stride.span_ns / SECOND
        if math.hypot(*stride.velocity) > MAX_SPEED or (
            last and math.dist(last, stride.velocity) > most_change
        ):
            self._last_velocity = None
            self.record.dropped["jump"] += stride.readings
            return hindrance or []
        # Half of the turn back, the velocity is in the axes that the base had on average.
        (u, v, w), lag = stride.velocity, stride.yaw_rate * stride.span_ns / SECOND / 2
        self.raw = RawMotion(stamp_ns, (u - lag * v, v + lag * u, w), stride.yaw_rate)
        view.witnesses.turns.add(self.name, stamp_ns, stride.yaw_rate)
        self._prepare(stride, view)
        return hindrance or [stride]

    def flush(self, view: View) -> list[Measurement]:
        self.record.dropped["no step followed it"] += self._on_the_way
        self._on_the_way = 0
        return []

    def _stride_to(self, reading: ExternalPose, stamp_ns: int) -> Stride | None:
        """From the start of the step, if there is one. The next step starts here."""
        arm, turn = self.mounting or (ZERO, IDENTITY)
        orientation = multiply(normalised(reading.orientation), inverse(turn))
        position = add(reading.position, rotate(orientation, arm), -1.0)
        start, self._start = self._start, (stamp_ns, position, orientation, self.mounting)
        if (
            start is None
            or start[3] != self.mounting
            or not 0 < stamp_ns - start[0] < _LONGEST_STEP_NS
        ):
            self._last_velocity = None
            return None
        start_ns, start_position, start_orientation, _ = start
        seconds = (stamp_ns - start_ns) / SECOND
        rotation = to_rotation_vector(multiply(inverse(start_orientation), orientation))
        way = rotate(inverse(orientation), add(position, start_position, -1.0))
        velocity = scaled(way, 1 / seconds)
        speed = math.hypot(*velocity)
        variance = _SPEED_SIGMA**2 + (_SPEED_SHARE * speed) ** 2
        stride = Stride(stamp_ns, velocity, variance, yaw_rate=rotation[2] / seconds)
        stride.span_ns = stamp_ns - start_ns
        stride.is_moving = speed > MOVING + 3 * math.sqrt(self._misses.noise) + _SPEED_SIGMA
        return stride
