"""The motion that SLAM, or lidar or visual odometry, measures.

Its frame has an unknown origin and yaw, and drifts. So only the step from one pose to a later one
is used, in the base's own axes, and no stretch of the way is used twice.
"""

import math
from dataclasses import dataclass

import numpy as np

from kf_fusion.fusion.readings import MAX_POSITION_M, MAX_SPEED, SECOND, ExternalPose
from kf_fusion.fusion.sources.odometry import MOVING, Odometry, OwnVelocity
from kf_fusion.fusion.sources.source import FilterView, Measurement, size_flaw
from kf_fusion.models.inertial.layout import ACCEL_BIAS, EXTERNAL_SCALE, vector
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.sensors import axle_velocity, yaw_rate
from kf_fusion.models.inertial.strapdown import gravity_at, true_rate
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import (
    Quaternion,
    Vector,
    add,
    cross,
    from_rotation_vector,
    inverse,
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


@dataclass
class Stride(OwnVelocity):
    """The base's mean velocity and yaw rate over the span that ends at the stamp."""

    yaw_rate: float = 0.0

    rows = 4

    def observe(self, model: Inertial, state: State, imu: ImuMean, offset_s: float) -> Observation:
        x = state.x.tolist()
        velocity, by_velocity = axle_velocity(state, imu, model.tuning, of_base=True)
        # The mean is the velocity at the end, less half of what the IMU felt it change by.
        felt = rotate(state.mounting, add(imu.force, vector(x, ACCEL_BIAS), -1.0))
        change = add(felt, rotate(inverse(state.orientation), gravity_at(x[0], x[1])))
        change = add(change, cross(rotate(state.mounting, true_rate(x, imu.rate)), velocity), -1.0)
        mean, gain = add(velocity, change, -imu.dt / 2), 1 + x[EXTERNAL_SCALE]
        turn, by_turn = yaw_rate(state, imu.rate)
        H = np.vstack((by_velocity * gain, by_turn))
        H[:3, EXTERNAL_SCALE] = mean
        y = (*add(self.velocity, mean, -gain), self.yaw_rate - turn)
        rate_variance = _RATE_SIGMA**2 + (_RATE_SHARE * turn) ** 2
        return Observation(np.array(y), H, np.diag([self.variance] * 3 + [rate_variance]))


class ExternalOdometry(Odometry):
    name, readings, is_mounted = "external", (ExternalPose,), True

    def restart(self) -> None:
        super().restart()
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

    def measure(
        self, reading: ExternalPose, stamp_ns: int, view: FilterView
    ) -> Measurement | str | None:
        hindrance = view.hindrance
        self._on_the_way += not hindrance
        is_early = self._start and 0 < stamp_ns - self._start[0] < _LEAST_STEP_NS
        stride = None if is_early else self._stride_to(reading, stamp_ns)
        if stride is None:
            return hindrance
        stride.readings, self._on_the_way = self._on_the_way, 0
        last, self._last_velocity = self._last_velocity, stride.velocity
        most_change = _MOST_ACCELERATION * stride.span_ns / SECOND
        if math.hypot(*stride.velocity) > MAX_SPEED or (
            last and math.dist(last, stride.velocity) > most_change
        ):
            self._last_velocity = None
            self.record.dropped["jump"] += stride.readings
            return hindrance
        self._latest = stamp_ns, stride.velocity, stride.yaw_rate
        self._prepare(stride, view)
        return hindrance or stride

    def flush(self) -> None:
        self.record.dropped["no step followed it"] += self._on_the_way
        self._on_the_way = 0

    def stop_text(self) -> str:
        return (
            "the external odometry disagrees with the other sensors, so it is set aside until it "
            "agrees again. It may have lost track; otherwise check that TF places its child frame"
        )

    def _stride_to(self, reading: ExternalPose, stamp_ns: int) -> Stride | None:
        """From the start of the step, if there is one. The next step starts here."""
        arm, turn = self.mounting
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
        midway = multiply(start_orientation, from_rotation_vector(rotation, 0.5))
        chord_share = float(np.sinc(math.hypot(*rotation) / math.tau))  # of the arc
        way = rotate(inverse(midway), add(position, start_position, -1.0))
        velocity = scaled(way, 1 / (seconds * chord_share))
        speed = math.hypot(*velocity)
        variance = _SPEED_SIGMA**2 + (_SPEED_SHARE * speed) ** 2
        stride = Stride(stamp_ns, velocity, variance, yaw_rate=rotation[2] / seconds)
        stride.span_ns = stamp_ns - start_ns
        stride.shows_motion = speed > MOVING + 3 * math.sqrt(self._noise) + _SPEED_SIGMA
        return stride
