"""The speed and the yaw rate that wheel odometry measures."""

import math
from dataclasses import dataclass

import numpy as np

from kf_fusion.filters.kalman import identity
from kf_fusion.fusion.readings import MAX_SPEED, Imu, WheelSpeed
from kf_fusion.fusion.sources.checks.wheel_turn import TurnCalibration
from kf_fusion.fusion.sources.odometry import MOVING, Odometry, OwnVelocity
from kf_fusion.fusion.sources.source import TICK_NS, FilterView, Measurement, Tick, size_flaw
from kf_fusion.models.inertial.layout import GYRO_BIAS, WHEEL_SCALE
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.sensors import axle_velocity, yaw_rate
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import GRAVITY, ZERO, Vector, add, scaled

_UNKNOWN_VARIANCE = 1e6  # from here up, drivers mean "not measured"
_TURNING, _FASTEST_TURN = 0.03, 100.0  # rad/s
_KNOWN_BIAS_SIGMA = 0.001  # rad/s: a gyro this well known can calibrate the wheels


@dataclass
class AxleSpeed(OwnVelocity):
    def observe(self, model: Inertial, state: State, imu: ImuMean, offset_s: float) -> Observation:
        """Forward speed. Where no-sideslip does not apply, also the wheels' word on the rest."""
        (u, v, w), H = axle_velocity(state, imu, model.tuning)
        gain = 1 + state.x.item(WHEEL_SCALE)
        H[0] *= gain
        H[0, WHEEL_SCALE] = u
        y = np.array((self.velocity[0] - gain * u, self.velocity[1] - v, -w))
        rows = 1 if model.tuning.wheeled else 3
        return Observation(y[:rows], H[:rows], identity(rows) * self.variance)


@dataclass
class WheelTurn(Measurement):
    """A second's mean yaw rate, beside what the gyro read meanwhile."""

    yaw_rate: float
    variance: float
    gyro: Vector

    readings = 0  # they are counted with the speed

    def observe(self, model: Inertial, state: State, imu: ImuMean, offset_s: float) -> Observation:
        expected, H = yaw_rate(state, self.gyro)
        return Observation(np.array([self.yaw_rate - expected]), H, np.array([[self.variance]]))


class Wheels(Odometry):
    """Averages over a tick: a faster wheel costs no more, and proves no more."""

    name, readings = "wheel", (WheelSpeed,)

    def restart(self) -> None:
        super().restart()
        self._kept: list[WheelSpeed] = []
        self._calibration = TurnCalibration()
        self._turns: list[tuple[float, float]] = []  # yaw rate and speed, since the last review
        self._gyro, self._gyro_s = ZERO, 0.0  # its sum, likewise
        self._has_turned = self._has_moved = False

    def check(self, reading: WheelSpeed) -> WheelSpeed | str:
        if reading.yaw_rate is not None and not abs(reading.yaw_rate) < _FASTEST_TURN:
            reading = reading._replace(yaw_rate=None)
        return size_flaw(math.hypot(reading.speed, reading.sideways), MAX_SPEED) or reading

    def stand_in(self, reading: WheelSpeed) -> tuple[Imu, float] | None:
        turn = reading.yaw_rate
        self._has_turned |= bool(turn)
        self._has_moved |= abs(reading.speed) > MOVING
        # Some drivers always send zero.
        if turn is None or (self._has_moved and not self._has_turned and self.settings.gps):
            return None
        turn, scale_sigma = self._calibration.rescaled(turn)
        force = (-reading.sideways * turn, reading.speed * turn, GRAVITY)
        return Imu(reading.stamp_ns, force, (0.0, 0.0, turn)), scale_sigma

    def measure(
        self, reading: WheelSpeed, stamp_ns: int, view: FilterView
    ) -> Measurement | str | None:
        self._latest = stamp_ns, (reading.speed, reading.sideways, 0.0), reading.yaw_rate
        if hindrance := view.hindrance:
            return hindrance
        is_full = self._kept and abs(stamp_ns - self._kept[0].stamp_ns) >= TICK_NS
        speed = self.flush(view) if is_full else None
        self._kept.append(reading._replace(stamp_ns=stamp_ns))
        return speed

    def flush(self, view: FilterView | None = None) -> AxleSpeed | None:
        readings, self._kept = self._kept, []
        if not readings:
            return None
        stamps, speeds, variances, lefts, turns = zip(*readings, strict=True)
        count, claimed = len(readings), variances[-1] or 0.0
        variance = max(
            self.settings.wheel_speed_sigma**2, claimed if claimed < _UNKNOWN_VARIANCE else 0.0
        )
        velocity = (sum(speeds) / count, sum(lefts) / count, 0.0)
        turn = 0.0 if None in turns else sum(turns) / count
        if None not in turns and len(self._turns) < 10:
            self._turns.append((turn, velocity[0]))
        speed = AxleSpeed(sum(stamps) // count, velocity, variance)
        speed.readings, speed.shows_motion = (
            count,
            math.hypot(*velocity) > MOVING or abs(turn) > _TURNING,
        )
        self._prepare(speed, view)
        return speed

    def constrain(self, tick: Tick) -> None:
        if self._turns and tick.has_gyro:
            self._gyro, self._gyro_s = (
                add(self._gyro, tick.imu.rate, tick.imu.dt),
                self._gyro_s + tick.imu.dt,
            )

    def review(self, stamp_ns: int, state: State, is_sole: bool) -> Measurement | None:
        """The yaw rate shows the gyro's bias. It counts for as much as it has proved worth."""
        turns, gyro, seconds = self._turns, self._gyro, self._gyro_s
        self._turns, self._gyro, self._gyro_s = [], ZERO, 0.0
        if not (turns and 0 < seconds < 2) or self.standing.is_stopped:
            return None
        reported, speed = np.mean(turns, axis=0).tolist()
        gyro, bias_variance = scaled(gyro, 1 / seconds), state.P.diagonal()[GYRO_BIAS].max()
        corrected = self._calibration.corrected(reported, speed) if reported else None
        if bias_variance < _KNOWN_BIAS_SIGMA**2 and any(turns[-1]):
            self._calibration.learn(reported, yaw_rate(state, gyro)[0], speed, bias_variance)
        return WheelTurn(stamp_ns, *corrected, gyro) if corrected else None

    def stop_text(self) -> str:
        return (
            "the wheel speed disagrees with GPS and the IMU, so it is set aside until it agrees "
            "again. Wheels that spin or stick do that; otherwise check the encoders, and that the "
            "speed is in m/s and negative in reverse"
        )
