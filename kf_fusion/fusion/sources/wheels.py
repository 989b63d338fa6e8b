"""The speed and the yaw rate that wheel odometry measures."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import identity
from kf_fusion.fusion.readings import MAX_SPEED, SECOND, Imu, WheelSpeed
from kf_fusion.fusion.sources.checks.turns import GYRO
from kf_fusion.fusion.sources.checks.wheel_turn import TurnCalibration
from kf_fusion.fusion.sources.measurement import TICK_NS, Constraint, Measurement, OwnVelocity
from kf_fusion.fusion.sources.odometry import BY_FIXES, MOVING, Odometry, RawMotion
from kf_fusion.fusion.sources.source import Figures, View, size_flaw
from kf_fusion.models.extras import Block
from kf_fusion.models.inertial.layout import GYRO_BIAS
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.sensors import own_velocity, yaw_rate
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import GRAVITY, ZERO, Vector, add, scaled

_UNKNOWN_VARIANCE = 1e6  # from here up, drivers mean "not measured"
_TURNING, _FASTEST_TURN = 0.03, 100.0  # rad/s
_KNOWN_BIAS_SIGMA = 0.001  # rad/s: a gyro this well known can calibrate the wheels
_SCALE_SIGMA, _SCALE_WALK = 0.05, 1e-4  # the walk in √m: tyres warm, and loads change
_WRONG_SCALE = 0.3  # a share that no tyre explains
_WRONG_FOR_NS = 10 * SECOND  # a wrong mounting bends the scale too, until it is found out


@dataclass
class AxleSpeed(OwnVelocity):
    labels, rows = ("forward (m/s)", "left (m/s)", "up (m/s)"), (3, 2)

    def observe(self, model: Inertial, state: State, imu: ImuMean, offset_s: float) -> Observation:
        """Forward speed. Where no-sideslip does not apply, also the wheels' word on the rest."""
        (u, v, w), H = own_velocity(state, imu, model.tuning)
        scale = state.extras.spans[self.blocks[0].key].start
        gain = 1 + state.x.item(scale)
        H[0] *= gain
        H[0, scale] = u
        y = np.array((self.velocity[0] - gain * u, self.velocity[1] - v, -w))
        rows = 1 if model.tuning.wheeled else 3
        return Observation(y[:rows], H[:rows], identity(rows) * self.variance)


@dataclass
class WheelTurn(Measurement):
    """A second's mean yaw rate, beside what the gyro read meanwhile."""

    yaw_rate: float
    variance: float
    gyro: Vector

    labels = ("yaw rate (rad/s)",)
    readings = 0  # they are counted with the speed

    def observe(self, model: Inertial, state: State, imu: ImuMean, offset_s: float) -> Observation:
        expected, H = yaw_rate(state, self.gyro)
        return Observation(np.array([self.yaw_rate - expected]), H, np.array([[self.variance]]))


class Wheels(Odometry):
    """Averages over a tick: a faster wheel costs no more, and proves no more."""

    kind, readings, rank = "wheel", (WheelSpeed,), 2
    advice = (
        "the wheel speed disagrees with the other sensors, so it is ignored until it agrees "
        "again. Wheels that spin or stick do that; otherwise check the encoders, and that the "
        "speed is in m/s and negative in reverse. If every change of speed does it, check "
        "imu_rotation"
    )

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._scale = Block(
            self.name, "scale", (_SCALE_SIGMA,), walks_by_way=(_SCALE_WALK,), witnesses=BY_FIXES
        )
        self._kept: list[WheelSpeed] = []
        self._calibration = TurnCalibration(self.beliefs)
        self._sign = 1.0  # of its yaw rate
        self._turns: list[tuple[float, float]] = []  # yaw rate and speed, over about a second
        self._gyro, self._gyro_s = ZERO, 0.0  # its sum, likewise
        self._has_turned = self._has_moved = False
        self._wrong_since_ns: int | None = None  # of the scale

    def check(self, reading: WheelSpeed) -> WheelSpeed | str:
        if reading.yaw_rate is not None and not abs(reading.yaw_rate) < _FASTEST_TURN:
            reading = reading._replace(yaw_rate=None)
        return size_flaw(math.hypot(reading.speed, reading.sideways), MAX_SPEED) or reading

    def gives_turn(self, reading: WheelSpeed) -> bool:
        """Some drivers always send a yaw rate of zero."""
        is_unfilled = self._has_moved and not self._has_turned and self.settings.gps
        return reading.yaw_rate is not None and not is_unfilled

    def as_imu(self, reading: WheelSpeed, stamp_ns: int) -> tuple[Imu, float]:
        """The sample that an IMU on the base would have sent, and the sigma of its rate's scale."""
        turn, scale_sigma = self._calibration.rescaled((reading.yaw_rate or 0.0) * self._sign)
        force = (-reading.sideways * turn, reading.speed * turn, GRAVITY)
        return Imu(stamp_ns, force, (0.0, 0.0, turn)), scale_sigma

    def measure(self, reading: WheelSpeed, stamp_ns: int, view: View) -> list[Measurement] | str:
        _, speed, _, sideways, turn = reading
        self._has_turned |= bool(turn)
        self._has_moved |= abs(speed) > MOVING
        self.raw = RawMotion(stamp_ns, (speed, sideways, 0.0), turn and turn * self._sign)
        if view.hindrance:
            return view.hindrance
        is_full = self._kept and abs(stamp_ns - self._kept[0].stamp_ns) >= TICK_NS
        measured = self.flush(view) if is_full else []
        self._kept.append(reading._replace(stamp_ns=stamp_ns))
        return measured

    def flush(self, view: View) -> list[Measurement]:
        readings, self._kept = self._kept, []
        if not readings:
            return []
        stamps, speeds, variances, lefts, turns = zip(*readings, strict=True)
        count, claimed = len(readings), variances[-1] or 0.0
        variance = max(
            self.settings.wheel_speed_sigma**2, claimed if claimed < _UNKNOWN_VARIANCE else 0.0
        )
        velocity, turn = (sum(speeds) / count, sum(lefts) / count, 0.0), 0.0
        if None not in turns:
            turn = sum(turns) / count
            view.witnesses.turns.add(self.name, stamps[-1], turn)
            self._weigh_sign(view)
            self._turns = [*self._turns[-9:], (turn * self._sign, velocity[0])]
        speed = AxleSpeed(sum(stamps) // count, velocity, variance)
        speed.readings = count
        speed.is_moving = math.hypot(*velocity) > MOVING or abs(turn) > _TURNING
        self._prepare(speed, view)
        return [speed]

    def tick(self, view: View) -> Measurement | Constraint | None:
        self._check_scale(view)
        if self._turns and view.has_gyro:
            self._gyro = add(self._gyro, view.imu.rate, view.imu.dt)
            self._gyro_s += view.imu.dt
        if doubt := super().tick(view):
            return doubt
        return self._turn(view) if self._gyro_s >= 1 else None

    def learnt(self, view: View) -> Figures:
        return super().learnt(view) | self._calibration.figures(self._sign)

    def _turn(self, view: View) -> WheelTurn | None:
        """The yaw rate shows the gyro's bias. It counts for as much as it has proved worth."""
        turns, gyro, seconds, state = self._turns, self._gyro, self._gyro_s, view.state
        self._turns, self._gyro, self._gyro_s = [], ZERO, 0.0
        if not (state and turns and seconds < 2) or self.standing.is_stopped:
            return None
        reported, speed = np.mean(turns, axis=0).tolist()
        gyro, bias_variance = scaled(gyro, 1 / seconds), state.P.diagonal()[GYRO_BIAS].max()
        corrected = self._calibration.corrected(reported, speed) if reported else None
        if bias_variance < _KNOWN_BIAS_SIGMA**2 and any(turns[-1]):
            self._calibration.learn(reported, yaw_rate(state, gyro)[0], speed, bias_variance)
        return WheelTurn(view.stamp_ns, *corrected, gyro) if corrected else None

    def _weigh_sign(self, view: View) -> None:
        sign = -1.0 if self.name in view.witnesses.turns.mirrored else 1.0
        if GYRO in view.witnesses.turns.mirrored:
            self._calibration.forget()
        if sign == self._sign:
            return
        self._sign, self.standing.has_misled = sign, not view.has_gyro
        self._calibration.forget()
        if sign > 0:
            self.notices.withdraw(
                f"{self.name}_yaw_rate", "the wheels' yaw rate has the right sign"
            )
        else:
            self.notices.warn(
                f"{self.name}_yaw_rate",
                self._of_this_input(
                    "the wheels' yaw rate has the wrong sign, and is used reversed. It must be "
                    "positive in a left turn: check whether left and right are swapped"
                ),
            )

    def _check_scale(self, view: View) -> None:
        scale, sigma = self.scale(view)
        if abs(scale - 1) <= max(_WRONG_SCALE, 3 * sigma):
            self._wrong_since_ns = None
            self.notices.clear(f"{self.name}_scale")
        elif self._wrong_since_ns is None:
            self._wrong_since_ns = view.stamp_ns
        elif view.stamp_ns - self._wrong_since_ns > _WRONG_FOR_NS:
            text = "the wheel speed is far from the true one: check the wheel radius and gear ratio"
            self.notices.warn(f"{self.name}_scale", self._of_this_input(text))
