"""The heading that a magnetometer gives, once motion has taught it the iron and the field."""

import math
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.readings import SECOND, MagneticField
from kf_fusion.fusion.sources.checks.dissent import Dissent
from kf_fusion.fusion.sources.checks.iron import MOMENTS, Iron, moments_of
from kf_fusion.fusion.sources.imu_yaw import Yaw
from kf_fusion.fusion.sources.measurement import Measurement
from kf_fusion.fusion.sources.source import NOT_READY, SET_ASIDE, Figures, Source, View, size_flaw
from kf_fusion.models.extras import Belief
from kf_fusion.models.measurements import HeadingFix
from kf_fusion.models.rotations import IDENTITY, matrix, multiply, wrap

_MOST_FIELD = 1e6  # in any unit: drivers send gauss and microtesla too, and the fit needs none
_PERIOD_NS = SECOND // 2  # its errors last, so a faster one proves no more
_LEAST_SIGMA = math.radians(4)  # the field bends from place to place
_MOST_SIGMA = math.radians(12)  # to be believed
_TEACHING_SIGMA = math.radians(6)  # of the filter's heading
_OWN_WORD_NS = 30 * SECOND  # for so long after it was fused, the heading may be its own
_TEACHING_SPEED, _TEACHING_RATE = 0.1, 0.05  # m/s and rad/s: at rest there is nothing new
_MEMORY, _FIT_EVERY = 1200, 10  # readings that teach
_DISTURBED_SIGMAS, _DISAGREES_SIGMAS = 5.0, 4.0
_MOST_NOISE, _ENOUGH_TO_TELL = 0.08, 200  # a share of the field's strength; readings that teach
_TO_LEARN_AGAIN = 120  # readings that would have taught, while it was ignored


class Magnetometer(Source):
    """It is fused only while it knows the heading better than the filter does."""

    kind, readings, is_mounted = "magnetometer", (MagneticField,), True
    advice = (
        "the magnetic field is not as it was learnt, so the magnetometer is ignored until it is. "
        "Steel and currents nearby do that; if it lasts, move the sensor away from the motors, "
        "and check that its axes are the IMU's or that TF places its frame"
    )

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._iron: Iron | None = None
        self._dissent = Dissent()
        self._looked_ns, self._fused_ns = 0, -math.inf
        self._taught = self._missed_lessons = 0

    def check(self, reading: MagneticField) -> MagneticField | str:
        size = math.hypot(*reading.field)
        return size_flaw(size, _MOST_FIELD) or (reading if size > 1e-12 else "out of range")

    def measure(self, reading: MagneticField, stamp_ns: int, view: View) -> list[Measurement] | str:
        if view.hindrance:
            return view.hindrance
        measured: list[Measurement] = []
        if not 0 <= stamp_ns - self._looked_ns < _PERIOD_NS:
            estimate = view.locate(stamp_ns) if view.feels_motion else None
            if not (estimate and view.state):
                return NOT_READY
            self._looked_ns = stamp_ns
            mounting = multiply(view.state.mounting, view.stated.imu_rotation or IDENTITY)
            to_base = self.mounting[1] if self.mounting else mounting
            R = np.array(matrix(multiply(estimate.orientation, to_base)))
            measured = self._look(R, reading, estimate)
            self._tell_standing()
        if measured:
            return measured
        self.record.used += not self.standing.is_stopped
        return SET_ASIDE if self.standing.is_stopped else []

    def learnt(self, view: View) -> Figures:
        if self._iron is None:
            return {}
        east, north, _ = self._iron.field
        sigma = math.sqrt(self._iron.covariance[3:5, 3:5].trace() / 2) / math.hypot(east, north)
        return {"declination (deg)": (math.degrees(math.atan2(east, north)), math.degrees(sigma))}

    def _agreed(self, *_: Any) -> None:
        """`_look` judges every reading, and not only those that are fused."""

    def _look(self, R: Array, reading: MagneticField, estimate: Estimate) -> list[Measurement]:
        blank = Belief(np.array([math.hypot(*reading.field)]), np.zeros((MOMENTS, MOMENTS)))
        unit, moments = self.beliefs.get("moments", blank)
        if self._iron is None and moments.item(0) >= _FIT_EVERY:
            self._iron = Iron(moments)
        field, variance = np.array(reading.field) / unit, estimate.covariance.item(8, 8)
        stamp_ns, measured, agrees = self._looked_ns, list[Measurement](), True
        if self._iron:
            turn, own_variance, misfit = self._iron.read(R, field)
            turn, own_variance = wrap(turn), own_variance + _LEAST_SIGMA**2
            is_as_learnt = misfit < _DISTURBED_SIGMAS and self._iron.noise < _MOST_NOISE
            is_near = turn**2 < _DISAGREES_SIGMAS**2 * (own_variance + variance)
            is_ready = own_variance < _MOST_SIGMA**2
            if is_ready or moments.item(0) > _ENOUGH_TO_TELL:
                agrees = is_as_learnt and is_near
                self.standing.note(stamp_ns, agrees)
            if is_ready and is_as_learnt:
                self._dissent.note(stamp_ns, turn, math.sqrt(own_variance) / 3, is_near)
                yaw = Yaw(stamp_ns, HeadingFix(estimate.yaw + turn, own_variance, True))
                self._dissent.mark(yaw, self.settings.recovery_time)
                if variance > own_variance or (yaw.challenge and yaw.overrules):
                    measured = [yaw]
                if variance > own_variance:
                    self._fused_ns = stamp_ns
        if self._would_teach(estimate):
            self._learn(Belief(unit, moments), moments_of(R, field), agrees)
        return measured

    def _would_teach(self, estimate: Estimate) -> bool:
        is_moving = math.hypot(*estimate.velocity) > _TEACHING_SPEED
        is_turning = math.hypot(*estimate.angular_rate) > _TEACHING_RATE
        is_known = estimate.covariance.item(8, 8) < _TEACHING_SIGMA**2
        is_independent = self._looked_ns - self._fused_ns > _OWN_WORD_NS
        return (is_moving or is_turning) and is_known and is_independent

    def _learn(self, before: Belief, lesson: Array, agrees: bool) -> None:
        if agrees and not self.standing.is_stopped:
            self.beliefs["moments"] = Belief(before.x, before.P * (1 - 1 / _MEMORY) + lesson)
            self._taught, self._missed_lessons = self._taught + 1, 0
            if self._taught % _FIT_EVERY == 0:
                self._iron = None
            return
        self._missed_lessons += 1
        if self._missed_lessons > _TO_LEARN_AGAIN:  # the iron has changed, as with a new load
            self.beliefs.pop("moments", None)
            self._iron, self._missed_lessons = None, 0
            self.standing.resume()
