"""An antenna's position, from fixes in degrees or in metres."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.estimate import FixOutcome
from kf_fusion.fusion.frames import Datum
from kf_fusion.fusion.health import Level, Notice
from kf_fusion.fusion.readings import MAX_POSITION_M, SECOND, Fix, Position
from kf_fusion.fusion.sources.checks.covariance import float32_steps, usable_variances
from kf_fusion.fusion.sources.checks.repeats import Repeats
from kf_fusion.fusion.sources.checks.scatter import Scatter
from kf_fusion.fusion.sources.measurement import Measurement, PositionMeasurement
from kf_fusion.fusion.sources.positions import OtherPosition, PositionSource, as_antenna
from kf_fusion.fusion.sources.source import Figures, Outcome, View, figure, size_flaw
from kf_fusion.fusion.timing.pacing import Pacing
from kf_fusion.models.extras import Block
from kf_fusion.models.inertial import sensors
from kf_fusion.models.inertial.adaptation import Lesson
from kf_fusion.models.inertial.layout import CLOCK, VELOCITY
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.inertial.strapdown import CLOCK_WALK
from kf_fusion.models.measurements import Shows
from kf_fusion.models.model import State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import IDENTITY, ZERO, Vector, add

MAX_ALTITUDE_M = 1e5

_NO_FIX, _STATUS_UNKNOWN = -1, -2
_FAR_M = 5000.0  # from the last fix: no outlier, but somewhere else
_FAR_FIXES_TO_BELIEVE = 3
_WILD_ALTITUDE_M = 100.0
_SCATTER_TO_WARN = 2.0**2
_NOISELESS_M = 0.002
_HIGH_NIS = 4.0


def flaw_of(reading: Fix | Position) -> str | None:
    if isinstance(reading, Position):
        return size_flaw(math.hypot(*reading.position[:2]), MAX_POSITION_M)
    if reading.status == _NO_FIX:
        return "no fix"
    is_on_earth = abs(reading.latitude) <= 90 and abs(reading.longitude) <= 360
    return size_flaw(
        math.hypot(reading.latitude, reading.longitude), math.inf if is_on_earth else 0
    )


@dataclass
class AntennaPosition(PositionMeasurement):
    sigma: Vector = field(kw_only=True)  # as claimed
    altitude: float | None = field(kw_only=True)

    lesson = Lesson(teaches=True)


@dataclass
class SecondAntennaPosition(OtherPosition, AntennaPosition):
    """Its clock offset is its second block."""

    def _measured(
        self, model: Inertial, state: State, imu: ImuMean, offset_s: float, H: Array
    ) -> Array:
        clock = state.extras.spans[self.blocks[1].key].start
        velocity, acceleration = sensors.motion_of(state, self.place, imu, model.tuning)
        early = state.x.item(clock) - offset_s
        H[:, VELOCITY], H[:, clock] = np.eye(3) * early, velocity
        return np.array(add(self.own.z, add(velocity, acceleration, early / 2), -early))


class GpsPosition(PositionSource):
    """The filters follow the antenna of the standard input, and have its wander and its clock."""

    kind, readings = "gps", (Fix, Position)
    on_gps_clock = is_mounted = True
    advice = (
        "the fixes disagree with the other sources of position, so they are ignored until they "
        "agree again: check the antenna's view of the sky, and where it is said to sit"
    )

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self.solution = ""
        self._altitude: float | None = None
        self._last: Vector | None = None
        self._far_fixes = 0
        self._repeats, self._pacing = Repeats(), Pacing()
        sigma = self.settings.clock_offset_sigma
        walks = (CLOCK_WALK if sigma else 0.0,)
        self._clock = Block(self.name, "clock", (sigma,), walks=walks, witnesses=(Shows.PLACE,))

    def check(self, reading: Fix | Position) -> Fix | Position | str:
        if isinstance(reading, Fix):
            self.solution = reading.solution
        if flaw := flaw_of(reading):
            return flaw
        if not isinstance(reading, Fix):
            return reading
        place = complex(reading.latitude, reading.longitude)
        stamp_ns = self._pacing.stamp(reading.stamp_ns, place, self.record.last_lateness_ns)
        return reading if stamp_ns == reading.stamp_ns else reading._replace(stamp_ns=stamp_ns)

    def measure(
        self, reading: Fix | Position, stamp_ns: int, view: View
    ) -> list[Measurement] | str:
        if self._is_no_news(reading, stamp_ns, view):
            return "repeated"
        (x, y, z), rise = self._in_map(reading)
        last = self._last or (view.witnesses.fix and view.witnesses.fix.fix.z)
        is_far = last is not None and math.dist((x, y, z), last) > _FAR_M
        is_alone = not view.witnesses.agreeing(Shows.PLACE, but=self.name)
        self._far_fixes = self._far_fixes + 1 if is_far else 0
        is_relocation = self._far_fixes >= _FAR_FIXES_TO_BELIEVE and is_alone
        if is_relocation:
            self._altitude, self._far_fixes, self.scatter = None, 0, Scatter()
            self.map.datum = self.map.datum if self.map.is_chosen else None
            (x, y, z), rise = self._in_map(reading)
        elif is_far:
            self._last = self._last if is_alone else None
            return "outlier"
        self._last = (x, y, z)
        if view.witnesses.lead == self.name:
            view.witnesses.stamp_doubt_s = self._pacing.doubt_ns / SECOND
        z = self.map.height if rise is None else z + rise

        xx, xy, yy, zz = self._claimed(reading)
        sigma, rounding = (math.sqrt(xx), math.sqrt(yy), math.sqrt(zz)), self._rounding(reading)
        self.scatter.add(stamp_ns, x, y, (xx + yy + sum(rounding)) / 2)
        claimed = xx, xy, yy, 0.0 if rise is None else zz
        fix = self._fix((x, y, z), claimed, self._shares(sigma[0]), rounding)
        altitude = reading.altitude if isinstance(reading, Fix) and rise is not None else None
        rest: dict[str, Any] = {"sigma": sigma, "altitude": altitude}
        if self.name == self.kind:
            return [AntennaPosition(stamp_ns, fix, (xx + yy) / 2, is_relocation, **rest)]
        place = self._place()
        followed = as_antenna(fix, place, view.stated.antenna_position)
        position = SecondAntennaPosition(
            stamp_ns, followed, (xx + yy) / 2, is_relocation, fix, place, **rest
        )
        position.blocks = self._wander, self._clock
        return [position]

    def account(self, outcome: Outcome, view: View) -> None:
        super().account(outcome, view)
        _, position, judgement, alone, _ = outcome
        assert isinstance(position, AntennaPosition)
        if (judge := alone or judgement) and judge.height_used and position.altitude is not None:
            self._altitude, self._last = position.altitude, position.fix.z

    def problems(self) -> list[Notice]:
        if self.nis is None or self.nis <= _HIGH_NIS:
            return super().problems()
        text = self._of_this_input(
            f"fixes land {math.sqrt(self.nis):.1f} times further from the prediction than "
            "expected, so the covariance is too small: run kf_fusion tune on a recording"
        )
        key = "high_nis" if self.name == self.kind else f"{self.name}_high_nis"
        return [Notice(Level.WARN, key, text), *super().problems()]

    def learnt(self, view: View) -> Figures:
        figures, state = {}, view.state
        if belief := view.belief(self._clock.key):
            figures["clock offset (s)"] = figure(belief)
        elif state and self.name == self.kind:
            sigma = math.sqrt(abs(state.P.item(CLOCK, CLOCK)))
            figures["clock offset (s)"] = state.x.item(CLOCK), sigma
        return figures

    def _place(self) -> Vector:
        x, y, z = self.settings.antenna_position or (self.mounting or (ZERO, IDENTITY))[0]
        return x, y, z

    def _say(self, what: str, text: str, level: Level = Level.WARN) -> None:
        self.notices.mention(f"{self.name}_{what}", self._of_this_input(text), level)

    def _warn_while(self, holds: bool, what: str, text: str) -> None:
        if holds:
            self.notices.warn(f"{self.name}_{what}", self._of_this_input(text))
        else:
            self.notices.clear(f"{self.name}_{what}")

    def _is_no_news(self, reading: Fix | Position, stamp_ns: int, view: View) -> bool:
        repeats = self._repeats
        value = reading[1:3] if isinstance(reading, Fix) else tuple(reading.position[:2])
        # With no other sensor, only a noisy receiver is known not to repeat itself.
        can_freeze = view.feels_motion or (self.scatter.sigma_m or 0.0) > _NOISELESS_M
        is_stale = repeats.is_stale(stamp_ns, value, *view.speed, can_freeze)
        self._warn_while(
            repeats.is_frozen,
            "frozen",
            "the same fix keeps coming while the vehicle moves, so it is not believed: "
            "check the receiver, and that its driver does not publish an old fix again",
        )
        if repeats.is_republished:
            self._say("repeated", "fixes are repeated under new stamps: each counts once", Level.OK)
        return is_stale

    def _rounding(self, reading: Fix | Position) -> tuple[float, float]:
        """Variances east and north. They are doubled, since this error lasts from fix to fix."""
        steps = isinstance(reading, Fix) and float32_steps(reading.latitude, reading.longitude)
        if not steps:
            return 0.0, 0.0
        if max(steps) > 4 * self.settings.gps_min_sigma:
            self._say(
                "float32",
                f"latitude and longitude have been through float32, which rounds them to "
                f"{max(steps):.2g} m: keep them in float64 from the receiver on",
            )
        return steps[0] ** 2 / 6, steps[1] ** 2 / 6

    def _in_map(self, reading: Fix | Position) -> tuple[Vector, float | None]:
        """The position at a believable height, and how far above that the fix claims to be.

        Away from the datum, up is not z, so a wild altitude would leak into east and north.
        """
        if isinstance(reading, Position):
            x, y, z = reading.position
            return (x, y, 0.0), z if abs(z) <= MAX_ALTITUDE_M else None
        self._warn_while(
            reading.status == _STATUS_UNKNOWN,
            "status",
            "fixes have status -2 (unknown) and are taken as valid: set status.status to 0",
        )
        _, latitude, longitude, altitude, *_ = reading
        has_height = abs(altitude) <= MAX_ALTITUDE_M
        datum = self.map.datum or self._adopt(
            Datum(latitude, longitude, altitude if has_height else 0.0)
        )
        usual = self._altitude
        if usual is None:
            usual = altitude if has_height else datum.altitude
        if abs(altitude - usual) < _WILD_ALTITUDE_M:
            usual = altitude
        rise = altitude - usual if has_height else None
        return datum.to_map(latitude, longitude, usual), rise

    def _adopt(self, datum: Datum) -> Datum:
        self.map.datum = datum
        self.notices.announce(
            "datum",
            f"the map's origin is this fix; to keep it, set datum: "
            f"[{datum.latitude:.9f}, {datum.longitude:.9f}, {datum.altitude:.3f}]",
        )
        return datum

    def _claimed(self, reading: Fix | Position) -> tuple[float, float, float, float]:
        settings = self.settings
        claimed = usable_variances(reading.covariance)
        if claimed is None:
            if isinstance(reading, Fix):
                self._say(
                    "covariance",
                    f"fixes have no usable covariance, so gps_sigma ({settings.gps_sigma:g} m) and "
                    "gps_vertical_sigma stand in: set them to the receiver's accuracy",
                )
            flat = settings.gps_sigma**2
            return flat, 0.0, flat, settings.gps_vertical_sigma**2
        xx, xy, yy, zz = claimed
        scale = settings.gps_sigma_scale**2
        return xx * scale, xy * scale, yy * scale, zz * scale or settings.gps_vertical_sigma**2

    def _shares(self, claimed_m: float) -> tuple[float, float]:
        """The white and the wandering variance, each as a share of the claimed one."""
        scatter, share = self.scatter, self.settings.gps_wander
        seen = scatter.sigma_m or 0.0
        if scatter.white > _SCATTER_TO_WARN and seen > 2 * self.settings.gps_min_sigma:
            text = (
                f"fixes scatter by {seen:.2g} m but their sigma is {claimed_m:.2g} m; the "
                "scatter is used. Check the antenna's view of the sky, or set gps_sigma_scale "
                "(gps_sigma, if fixes have no covariance)"
            )
            self.notices.warn(f"{self.name}_scatter", self._of_this_input(text))
        else:
            self.notices.clear(f"{self.name}_scatter")
        if share < 0:
            return scatter.white, scatter.wander
        return scatter.white if scatter.white > _SCATTER_TO_WARN else 1 - share, share


def fix_outcome(outcome: Outcome, clock_step_ns: int) -> FixOutcome | None:
    """The public account of a fix that was set against a prediction."""
    _, position, judgement, _, offset_ns = outcome
    if not (isinstance(position, AntennaPosition) and judgement and judgement.innovation):
        return None
    y, S, horizontal = (
        judgement.innovation.y,
        judgement.innovation.S,
        judgement.innovation.leading(2),
    )
    miss = tuple(y.tolist()), tuple((S.diagonal() ** 0.5).tolist())
    fit = horizontal.nis / len(horizontal.y), horizontal.log_likelihood
    stamp_ns = position.stamp_ns + offset_ns + clock_step_ns
    return FixOutcome(stamp_ns, position.fix.z, position.sigma, judgement.used, *miss, *fit)
