"""The heading that two antennas measure, as far as motion bears it out."""

import math
from dataclasses import dataclass

from kf_fusion.filters.kalman import Innovation
from kf_fusion.fusion.health import Level
from kf_fusion.fusion.readings import SECOND, Heading
from kf_fusion.fusion.sources.source import (
    TICK_NS,
    FilterView,
    Judgement,
    Measurement,
    Source,
    Tick,
)
from kf_fusion.models.inertial import sensors
from kf_fusion.models.inertial.adaptation import Lesson
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.measurements import HeadingFix
from kf_fusion.models.model import Movement, Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import rotate, wrap

_USUAL_SIGMA, _LEAST_SIGMA = math.radians(1), math.radians(0.5)
_INVALID_VARIANCE = 1.0  # rad²: ublox sends 1000, and Septentrio −1
_LATENCY_S = 0.3  # stamps on arrival are late by half of this, turn after turn
_SHARE_ONE_ERROR = 8  # headings in a row: multipath changes slowly
_FRESH_NS = SECOND
_TURN_TO_TELL, _TURN_WITHIN_NS = math.radians(20), 20 * SECOND  # which way it counts
_OFFSET_STEADY, _OFFSET_SECONDS = math.radians(6), 15  # to be worth advising
_SECONDS_TO_PROVE = 10  # of agreeing with the one hypothesis that motion has left
_SURE_YAW_SIGMA = math.radians(3)


@dataclass
class AntennaHeading(Measurement):
    fix: HeadingFix

    needs_attitude, weighs_hypotheses = True, False
    lesson = Lesson(shows_heading=True)

    def observe(self, model: Inertial, state: State, imu: ImuMean, offset_s: float) -> Observation:
        y, H, R = sensors.heading(state, self.fix)
        R = R * _SHARE_ONE_ERROR + (_LATENCY_S * rotate(state.attitude, imu.rate)[2]) ** 2
        return Observation(y, H, R)

    def corrects(self, state: State) -> bool:
        return not state.is_rival

    def agrees(self, innovation: Innovation, gate: float) -> bool:
        R, S = innovation.R.item(), innovation.S.item()
        lateness = math.sqrt(max(R - _SHARE_ONE_ERROR * self.fix.variance, 0.0))
        sigmas = gate / 2 if self.on_trial else gate
        return abs(innovation.y.item()) <= lateness + sigmas * math.sqrt(
            abs(S - R) + self.fix.variance
        )


class DualAntenna(Source):
    """The filter starts from it at once, beside rivals that go by motion alone.

    If a rival wins, the headings disagree from then on, and the difference is the cure.
    """

    name, readings, on_gps_clock = "heading", (Heading,), True

    def restart(self) -> None:
        self._is_compass = self.settings.heading_convention == "compass"
        self._is_wrong = self._is_proven = self._counts_right = False
        self._latest: Heading | None = None
        self._now_ns = self._measured_ns = self._agreed_ns = 0
        self._turned = 0.0  # by the gyro, since the mark
        self._miss = 0.0, math.inf  # of the last one, with the variance of the filter's heading
        self._mark: Heading | None = None
        self._offset, self._offset_s, self._borne_out_s = 0.0, 0, 0

    def check(self, reading: Heading) -> Heading | str:
        if not math.isfinite(reading.yaw):
            return "not finite"
        variance = reading.variance or 0.0
        return "marked invalid" if variance < 0 or variance >= _INVALID_VARIANCE else reading

    def measure(
        self, reading: Heading, stamp_ns: int, view: FilterView
    ) -> Measurement | str | None:
        self._latest = reading = reading._replace(stamp_ns=stamp_ns)
        self._check_direction(reading)
        if self._is_wrong:
            return "set aside"
        if hindrance := view.hindrance:
            return hindrance
        if 0 <= stamp_ns - self._measured_ns < TICK_NS:  # a faster one proves no more
            if self.standing.is_stopped:
                return "set aside"
            self.record.used += 1
            return None
        self._measured_ns = stamp_ns
        return AntennaHeading(stamp_ns, self._fix(reading))

    def heading(self) -> HeadingFix | None:
        latest = self._latest
        if (
            not latest
            or self._is_wrong
            or self.standing.is_stopped
            or self._now_ns - latest.stamp_ns > _FRESH_NS
        ):
            return None
        yaw, variance, _ = self._fix(latest)
        return HeadingFix(yaw, variance + _USUAL_SIGMA**2 * 4, is_unproven=not self._is_proven)

    def constrain(self, tick: Tick) -> None:
        self._now_ns = tick.stamp_ns
        if self._mark and tick.state and tick.state.movement is not Movement.STILL:
            self._turned += rotate(tick.state.attitude, tick.imu.rate)[2] * tick.imu.dt

    def see_imu_fail(self) -> None:
        if self._latest and not self._is_proven:
            self.standing.stop()

    def agreed(self, heading: Measurement, judgement: Judgement) -> bool:
        assert judgement.innovation
        y, _, R, S, *_ = judgement.innovation
        self._miss = y.item(), S.item() - R.item()
        if judgement.agrees:
            self._agreed_ns = heading.stamp_ns
        return judgement.agrees

    def review(self, stamp_ns: int, state: State, is_sole: bool) -> None:
        latest = self._latest
        if not latest or self._is_wrong or stamp_ns - latest.stamp_ns > _FRESH_NS:
            return
        if not self.standing.is_stopped:
            is_borne_out = is_sole and self._counts_right and stamp_ns - self._agreed_ns < _FRESH_NS
            self._borne_out_s = self._borne_out_s + 1 if is_borne_out else 0
            self._is_proven |= self._borne_out_s >= _SECONDS_TO_PROVE
            self._offset_s = 0
        elif is_sole or state.is_rival:
            offset, variance = self._miss
            if not self._is_proven and variance < _SURE_YAW_SIGMA**2:
                self._check_offset(offset)
        elif stamp_ns - self._agreed_ns > self.settings.recovery_time * SECOND:
            # Nothing but its own earlier word speaks against it.
            self.standing.is_stopped, self.has_misled = False, True

    def stop_text(self) -> str:
        return (
            "the antennas' heading disagrees with the gyro and the motion, so it is set aside "
            "until it agrees again. If that lasts, check heading_offset and heading_convention"
        )

    def _fix(self, reading: Heading) -> HeadingFix:
        baseline = math.pi / 2 - reading.yaw if self._is_compass else reading.yaw
        claimed = reading.variance if reading.variance and reading.variance > 0 else _USUAL_SIGMA**2
        yaw = baseline - math.radians(self.settings.heading_offset)
        return HeadingFix(wrap(yaw), max(claimed, _LEAST_SIGMA**2))

    def _check_direction(self, reading: Heading) -> None:
        """Through a turn, it must go the way that the gyro does."""
        mark, turned = self._mark, self._turned
        if self._counts_right or self._is_wrong:
            self._mark = None
            return
        if (
            mark
            and abs(turned) < _TURN_TO_TELL
            and 0 < reading.stamp_ns - mark.stamp_ns < _TURN_WITHIN_NS
        ):
            return
        self._mark, self._turned = reading, 0.0
        if not mark or abs(turned) < _TURN_TO_TELL:
            return
        share = wrap(self._fix(reading).yaw - self._fix(mark).yaw) / turned
        self._counts_right = abs(share - 1) < 0.5
        if abs(share + 1) < 0.5:
            self._mirror()

    def _mirror(self) -> None:
        seen = "the antennas' heading turns against the gyro"
        self.has_misled = not self.standing.is_stopped
        if self.settings.heading_convention == "auto" and not self._is_compass:
            self._is_compass, self.standing.is_stopped, self.has_misled = True, False, True
            self.notices.mention(
                "heading_convention",
                f"{seen}, so it is taken to be a compass's from now on. To have it right from the "
                "start, set heading_convention: compass",
                Level.WARN,
            )
        else:
            other = "enu" if self._is_compass else "compass"
            self._refuse(
                "heading_convention", f"{seen}, so it is not used: set heading_convention: {other}"
            )

    def _check_offset(self, offset: float) -> None:
        if abs(wrap(offset - self._offset)) > _OFFSET_STEADY:
            self._offset, self._offset_s = offset, 0
        self._offset_s += 1
        self._offset += wrap(offset - self._offset) / self._offset_s
        if self._offset_s >= _OFFSET_SECONDS and self._counts_right:
            degrees = round(
                math.degrees(wrap(self._offset + math.radians(self.settings.heading_offset)))
            )
            self._refuse(
                "heading_offset",
                f"the antennas' heading stays {math.degrees(self._offset):+.0f} degrees from the "
                f"one that motion shows, so it is not used: set heading_offset: {degrees}",
            )

    def _refuse(self, key: str, text: str) -> None:
        self._is_wrong = True
        self.notices.clear("heading_stopped")
        self.notices.warn(key, text)
