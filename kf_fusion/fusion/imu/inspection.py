"""Finding out what an IMU really sends: its units, whether it feels gravity, and which way up."""

import math
from enum import Enum
from functools import reduce
from statistics import median

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.settings import Settings
from kf_fusion.models.rotations import GRAVITY, ZERO, Vector, add, rotate

_FIRST_LOOK_NS = SECOND // 5
_LOOK_NS = SECOND
_LOOKS_TO_CHANGE = 3
_LEAST_RATE_HZ = 9.0
_IMPOSSIBLE_RATE = 10.0  # rad/s, held for a second: past any robot, but a gentle turn in degrees
_LOOKS_TO_FORGET_RATE = 60
_TILT_TO_DISBELIEVE = math.radians(35)


class Acceleration(Enum):
    WITH_GRAVITY = "with gravity"
    WITHOUT_GRAVITY = "without gravity"
    UNUSABLE = "unusable"


class ImuInspection:
    """Looks at a few samples a second. Samples come in SI units and in the sensor's axes."""

    def __init__(self, settings: Settings, notices: Notices) -> None:
        self.acceleration: Acceleration | None = None
        self.has_gyro = False
        self.tilt_is_wrong = False
        self.typical_rate = 0.0
        self.up: Vector = ZERO
        self._settings = settings
        self._notices = notices
        self._samples: list[Imu] = []
        self._received = 0
        self._dissent = 0
        self._tilt_misses = 0
        self._slow_looks = 0
        self._gyro_is_filled = False
        self._looks_to_distrust_gyro = 0

    def add(self, sample: Imu, received: int) -> bool:
        """`received` counts all samples, inspected or not. True if a look has just ended."""
        if not self._samples:
            self._received = received
        self._samples.append(sample)
        span = sample.stamp_ns - self._samples[0].stamp_ns
        if span < (_LOOK_NS if self.acceleration else _FIRST_LOOK_NS) or len(self._samples) < 3:
            return False
        samples, self._samples = self._samples, []
        forces = [sample.acceleration or ZERO for sample in samples]
        size = median([math.hypot(*force) for force in forces])
        self.up = reduce(add, forces)
        self._judge_gyro(samples, forces)
        self._judge_acceleration(size, sample)
        self._judge_tilt(samples)
        self._judge_rate((received - self._received) * SECOND / span)
        return True

    def _judge_gyro(self, samples: list[Imu], forces: list[Vector]) -> None:
        rates = [math.hypot(*s.angular_rate) for s in samples if s.angular_rate is not None]
        # Exact zeros beside a noisy accelerometer are a field that the driver never filled.
        self._gyro_is_filled |= bool(rates) and (any(rates) or len(set(forces)) == 1)
        self.typical_rate = median(rates) if rates else 0.0
        self._looks_to_distrust_gyro -= 1
        if self.typical_rate > _IMPOSSIBLE_RATE and self._settings.gyro_unit == "rad/s":
            self._looks_to_distrust_gyro = _LOOKS_TO_FORGET_RATE
            self.blame_degrees()
        self.has_gyro = self._gyro_is_filled and self._looks_to_distrust_gyro <= 0

    def blame_degrees(self) -> None:
        if self._settings.gyro_unit == "rad/s":
            self._notices.warn(
                "gyro_in_degrees",
                f"the gyro reads {self.typical_rate:.1f} rad/s, which looks like degrees a second: "
                "if so, set gyro_unit: deg/s",
            )

    def _judge_acceleration(self, size: float, sample: Imu) -> None:
        force = sample.acceleration or ZERO
        upward = abs(force[2])
        if self._settings.accel_frame == "body":
            turned = rotate(sample.orientation, force)[2] if sample.orientation else size
            upward = max(upward, turned)
        is_in_g = 0.85 < size < 1.15 and upward > 0.7
        if self._settings.accel_gravity == "removed":
            verdict = Acceleration.WITHOUT_GRAVITY
        elif GRAVITY / 2 < size < GRAVITY * 3:
            verdict = Acceleration.WITH_GRAVITY
        elif is_in_g or size > GRAVITY or self._settings.accel_gravity == "included":
            verdict = Acceleration.UNUSABLE
        else:
            verdict = Acceleration.WITHOUT_GRAVITY

        self._dissent = 0 if verdict is self.acceleration else self._dissent + 1
        if self.acceleration and self._dissent < _LOOKS_TO_CHANGE:
            return
        self.acceleration, self._dissent = verdict, 0
        self._notices.clear("accel_in_g")
        self._notices.clear("accel_implausible")
        seen = f"the acceleration is {size:.2f} in size, where gravity alone gives 9.81 m/s^2"
        if verdict is Acceleration.UNUSABLE and is_in_g:
            self._notices.warn(
                "accel_in_g", f"{seen}; it looks to be in g and is not used: set accel_unit: g"
            )
        elif verdict is Acceleration.UNUSABLE:
            self._notices.warn(
                "accel_implausible",
                f"{seen}, so it is not used: check the driver, accel_unit and accel_gravity",
            )
        elif verdict is Acceleration.WITHOUT_GRAVITY and self._settings.accel_gravity == "auto":
            self._notices.mention(
                "gravity_removed",
                f"{seen}, so gravity is taken to be removed already. The inertial model needs it: "
                "use the driver's raw topic, or set accel_gravity: removed",
            )

    def _judge_tilt(self, samples: list[Imu]) -> None:
        """A true orientation turns the felt gravity upwards."""
        if (
            self.acceleration is not Acceleration.WITH_GRAVITY
            or self._settings.accel_frame != "body"
        ):
            return
        turned = [
            rotate(s.orientation, s.acceleration)
            for s in samples
            if s.orientation and s.acceleration
        ]
        if not turned:
            return
        tilt = median([math.atan2(math.hypot(x, y), z) for x, y, z in turned])
        # Hard cornering leans it too, so a small miss must last; one past the horizon cannot be.
        self._tilt_misses = self._tilt_misses + 1 if tilt > _TILT_TO_DISBELIEVE else 0
        if tilt > math.pi * 0.4 or self._tilt_misses > 10:
            self.tilt_is_wrong = True
            self._notices.warn(
                "orientation_tilt",
                f"the IMU's orientation puts gravity {math.degrees(tilt):.0f} degrees from the "
                "vertical, so it is not ENU and is ignored: check the driver's quaternion order "
                "and frame, or set imu_orientation: ignore",
            )

    def _judge_rate(self, rate_hz: float) -> None:
        # One slow look may be no more than a gap.
        self._slow_looks = self._slow_looks + 1 if rate_hz < _LEAST_RATE_HZ else 0
        if self._slow_looks >= 2:
            self._notices.warn(
                "imu_slow",
                f"the IMU sends {rate_hz:.1f} samples a second, too few to follow the motion: "
                "set its driver to 50 Hz or more",
            )
        else:
            self._notices.clear("imu_slow")
