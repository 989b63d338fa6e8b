"""The heading that two antennas measure, as far as motion bears it out."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import Innovation
from kf_fusion.fusion.health import Level
from kf_fusion.fusion.readings import SECOND, Heading
from kf_fusion.fusion.sources.checks.dissent import LEAST_CHALLENGE, Dissent
from kf_fusion.fusion.sources.measurement import (
    TICK_NS,
    Constraint,
    Doubt,
    HeadingMeasurement,
    Judgement,
    Measurement,
)
from kf_fusion.fusion.sources.source import SET_ASIDE, Figures, Source, View, figure
from kf_fusion.models.extras import Belief, Block
from kf_fusion.models.inertial import sensors
from kf_fusion.models.inertial.layout import YAW
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.measurements import HeadingFix, Shows
from kf_fusion.models.model import Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import dot, rotate, wrap

_USUAL_SIGMA, _LEAST_SIGMA = math.radians(1), math.radians(0.5)
_INVALID_VARIANCE = 1.0  # rad²: ublox sends 1000, and Septentrio −1
_LATENCY_S = 0.3  # stamps on arrival are late by half of this, turn after turn
_SHARE_ONE_ERROR = 8  # headings in a row: multipath changes slowly
# Where nothing ties the base's x to the way it travels, the baseline all but defines it.
_ASKEW_SIGMA, _ASKEW_SIGMA_IF_FREE, _ELEVATION_SIGMA = map(math.radians, (4.0, 0.7, 3.0))
_ASKEW_WALK = math.radians(0.003)  # in √s
_START_SIGMA = math.radians(6)  # so wide that the same heading can be fused afterwards
_WORTH_SAYING, _SIGMAS_TO_SAY = math.radians(3.5), 4.0
_TO_LEARN_AGAIN_S, _TO_ADVISE_S = 8.0, 15.0  # of a steady miss
_TO_PROVE_S = 10.0  # of agreeing with the one hypothesis that motion has left
_SURE_YAW_SIGMA = math.radians(3)


@dataclass
class AntennaHeading(HeadingMeasurement):
    bearing: float = 0.0  # of the baseline, anticlockwise from east
    variance: float = 0.0
    offset: float = 0.0  # as stated, from the base's x to the baseline

    def observe(self, model: Inertial, state: State, imu: ImuMean, offset_s: float) -> Observation:
        """On a hill, tilt turns the bearing of a baseline that is not along the base's x."""
        span = state.extras.spans[self.blocks[0].key]
        askew, elevation = state.x[span].tolist()
        cos, sin = math.cos(self.offset + askew), math.sin(self.offset + askew)
        level = math.cos(elevation)
        bearing, H, by_turn = sensors.bearing(
            state, (level * cos, level * sin, math.sin(elevation))
        )
        H[0, span] = by_turn[2], dot(by_turn, (sin, -cos, 0.0))
        lateness = _LATENCY_S * rotate(state.attitude, imu.rate)[2]
        R = self.variance * _SHARE_ONE_ERROR + lateness**2
        return Observation(np.array([wrap(self.bearing - bearing)]), H, np.array([[R]]))

    def agrees(self, innovation: Innovation, gate: float) -> bool:
        R, S = innovation.R.item(), innovation.S.item()
        lateness = math.sqrt(max(R - _SHARE_ONE_ERROR * self.variance, 0.0))
        return abs(innovation.y.item()) <= lateness + gate * math.sqrt(abs(S - R) + self.variance)


class DualAntenna(Source):
    """The filter starts from it at once, beside rivals that go by motion alone.

    If a rival wins, the headings disagree from then on, and the difference is the offset to set.
    """

    kind, readings, on_gps_clock = "heading", (Heading,), True
    advice = (
        "the antennas' heading disagrees with the gyro and the motion, so it is ignored "
        "until it agrees again. If that lasts, check heading_offset and heading_convention"
    )

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._last: Heading | None = None  # that was measured
        self._baseline: Block | None = None
        self._dissent = Dissent()
        self._is_mirrored = False  # against the convention that the settings begin with
        self._borne_out_s = 0.0

    def check(self, reading: Heading) -> Heading | str:
        if not math.isfinite(reading.yaw):
            return "not finite"
        variance = reading.variance or 0.0
        return "marked invalid" if variance < 0 or variance >= _INVALID_VARIANCE else reading

    def measure(self, reading: Heading, stamp_ns: int, view: View) -> list[Measurement] | str:
        if view.hindrance:
            return view.hindrance
        last, settings = self._last, self.settings
        if last and 0 <= stamp_ns - last.stamp_ns < TICK_NS:  # a faster one proves no more
            self.record.used += not self.standing.is_stopped
            return SET_ASIDE if self.standing.is_stopped else []
        self._last, is_compass = (
            reading._replace(stamp_ns=stamp_ns),
            settings.heading_convention == "compass",
        )
        if last is None and "compass" in self.beliefs:
            view.witnesses.turns.presume_mirrored(self.name)
            self._is_mirrored = True
        elif last and stamp_ns > last.stamp_ns:
            rate = wrap(reading.yaw - last.yaw) * SECOND / (stamp_ns - last.stamp_ns)
            view.witnesses.turns.add(self.name, stamp_ns, -rate if is_compass else rate)
            self._weigh_convention(view)
        if last and reading.yaw == last.yaw:  # it may have frozen
            self._dissent.forget()
        is_compass |= self._is_mirrored and settings.heading_convention == "auto"
        bearing = math.pi / 2 - reading.yaw if is_compass else reading.yaw
        variance = max(reading.variance or _USUAL_SIGMA**2, _LEAST_SIGMA**2)
        offset, baseline = math.radians(settings.heading_offset), self._block(view)
        askew = belief.x.item(0) if (belief := view.belief(baseline.key)) else 0.0
        is_unproven = self._borne_out_s < _TO_PROVE_S
        fix = HeadingFix(wrap(bearing - offset - askew), variance + _START_SIGMA**2, is_unproven)
        heading = AntennaHeading(stamp_ns, fix, bearing=bearing, variance=variance, offset=offset)
        heading.blocks = (baseline,)
        if not self._is_contradicted:
            self._dissent.mark(heading, settings.recovery_time)
        return [heading]

    def tick(self, view: View) -> Constraint | None:
        baseline = self._baseline
        if not (baseline and view.state and view.is_sole and (belief := view.belief(baseline.key))):
            return None
        (askew, sigma), dissent = figure(belief), self._dissent
        has_turned = view.witnesses.turns.has_turned_with(self.name) and not self._is_contradicted
        if not self.standing.is_stopped:
            self.notices.withdraw(f"{self.name}_offset", "the antennas' heading agrees again", True)
            is_borne_out = has_turned and self.name in view.witnesses.agreeing(Shows.HEADING)
            self._borne_out_s += view.imu.dt * is_borne_out
            if abs(askew) > max(_WORTH_SAYING, _SIGMAS_TO_SAY * sigma):
                self._advise(askew, "which is allowed for", is_problem=False)
        elif (
            dissent.seconds > _TO_LEARN_AGAIN_S
            and abs(wrap(askew + dissent.miss)) < LEAST_CHALLENGE
        ):
            # It is near what was stated, so what has been learnt of it is the likelier fault.
            self.standing.resume()
            dissent.forget()
            return Doubt(
                {YAW: min(dissent.miss**2, _ASKEW_SIGMA**2)}, {baseline.key: baseline.prior()}
            )
        elif dissent.seconds > _TO_ADVISE_S and has_turned and self._borne_out_s < _TO_PROVE_S:
            is_sure = view.state.P.item(YAW, YAW) < _SURE_YAW_SIGMA**2
            if is_sure:
                self._advise(askew + dissent.miss, "so it is not used", is_problem=True)
        return None

    def learnt(self, view: View) -> Figures:
        if not (self._baseline and (belief := view.belief(self._baseline.key))):
            return {}
        degrees = math.degrees(1)
        askew, sigma = figure(belief, 0, degrees)
        return {
            "heading offset (deg)": (self.settings.heading_offset + askew, sigma),
            "baseline elevation (deg)": figure(belief, 1, degrees),
        }

    @property
    def _is_contradicted(self) -> bool:
        """Whether it turns against the convention that was stated."""
        return self._is_mirrored and self.settings.heading_convention != "auto"

    def _agreed(self, heading: AntennaHeading, judgement: Judgement, view: View) -> bool:
        assert judgement.innovation
        gate = self.settings.gate / (2 if self.standing.is_stopped else 1)
        agrees = heading.agrees(judgement.innovation, gate) and not self._is_contradicted
        sigma = math.sqrt(judgement.innovation.R.item() / _SHARE_ONE_ERROR)
        self._dissent.note(heading.stamp_ns, judgement.innovation.y.item(), sigma, judgement.agrees)
        return agrees

    def _block(self, view: View) -> Block:
        if self._baseline is None or not view.belief(self._baseline.key):
            is_tied = self.settings.vehicle == "wheeled" or view.witnesses.hears(Shows.OWN_MOTION)
            sigmas = _ASKEW_SIGMA if is_tied else _ASKEW_SIGMA_IF_FREE, _ELEVATION_SIGMA
            self._baseline = Block(
                self.name, "baseline", sigmas, walks=(_ASKEW_WALK,) * 2, witnesses=(Shows.PLACE,)
            )
        return self._baseline

    def _advise(self, askew: float, outcome: str, is_problem: bool) -> None:
        degrees = round(math.degrees(wrap(askew + math.radians(self.settings.heading_offset))))
        text = self._of_this_input(
            f"the antennas' heading stays {math.degrees(wrap(askew)):+.0f} degrees from the one "
            f"that motion shows, {outcome}: set {self.setting('heading_offset')}: {degrees}"
        )
        say = self.notices.warn if is_problem else self.notices.mention
        say(f"{self.name}_offset", text, Level.WARN)

    def _weigh_convention(self, view: View) -> None:
        is_mirrored = self.name in view.witnesses.turns.mirrored
        if is_mirrored == self._is_mirrored:
            return
        key, stated = f"{self.name}_convention", self.settings.heading_convention
        seen, setting = (
            "the antennas' heading turns against the gyro",
            self.setting("heading_convention"),
        )
        self._is_mirrored, self._borne_out_s = is_mirrored, 0.0
        self.standing.has_misled = stated == "auto" or not self.standing.is_stopped
        self._dissent = Dissent()
        if self._is_contradicted:
            self.standing.stop()
            other = "enu" if stated == "compass" else "compass"
            self.notices.warn(key, f"{seen}, so it is not used: set {setting}: {other}")
            return
        self.standing.resume()
        self.beliefs.pop("compass", None)
        if is_mirrored:
            self.beliefs["compass"] = Belief(np.ones(1), np.zeros((1, 1)))
            self.notices.mention(
                key,
                f"{seen}, so it is taken to be a compass's from now on. To have it right from the "
                f"start, set {setting}: compass",
                Level.WARN,
            )
        else:
            self.notices.withdraw(key, "the antennas' heading turns the right way")
