"""All that is known of the vehicle, as one value. Every start of a filter begins from it."""

import math
from collections.abc import Mapping, Sequence
from enum import Flag, auto
from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import identity
from kf_fusion.fusion.frames import Mounting
from kf_fusion.fusion.imu.dropout import Dropout
from kf_fusion.fusion.readings import SECOND
from kf_fusion.models.extras import Belief
from kf_fusion.models.inertial.beliefs import Calibration
from kf_fusion.models.inertial.layout import POSITION, VELOCITY, WANDER
from kf_fusion.models.measurements import HeadingFix
from kf_fusion.models.model import State, ground_speed
from kf_fusion.models.rotations import IDENTITY, Vector, inverse, multiply, to_rotation_vector

LOST_SIGMA = 300.0  # m: past this, linearising about the place means nothing

_UNFELT_ACCELERATION = 1.0  # m/s², between one track and the next
_NUDGE_M = 0.05  # by which a parked vehicle, or its RTK base, may have moved unseen
_SAME_PLACE_SIGMAS = 4.0
_LONGEST_TRUSTED_S = 2.0  # unwatched for longer, a parked vehicle may have been turned


class Part(Flag):
    """What can be forgotten on its own."""

    NOTHING = 0
    PLACE = auto()
    HEADING = auto()
    MOTION = auto()  # tilt, and velocity in the vehicle's own axes
    BIASES = auto()  # of the IMU, with its gyro's scale
    MOUNTING = auto()  # of the IMU
    ARM = auto()  # from the IMU to the antenna
    AIDING = auto()  # the clock offset, the axle's place, and the other sensors' calibration
    GPS_TRACK = auto()  # the filter on GPS alone


_BELIEFS = {
    Part.BIASES: ("accel_bias", "gyro_bias", "gyro_scale"),
    Part.MOUNTING: ("mounting",),
    Part.ARM: ("arm",),
}


class Place(NamedTuple):
    """The antenna's position and velocity in the map, and the GPS wander that goes with them."""

    stamp_ns: int
    state: State
    is_at_rest: bool = False
    is_unconfirmed: bool = False  # no fix has borne it out since the vehicle went unwatched

    def at(self, stamp_ns: int) -> State:
        """Carried on to an instant, and widened by what could have happened meanwhile."""
        head = slice(WANDER.stop)
        x, P = self.state.x[head].copy(), self.state.P[head, head].copy()
        seconds = 0.0 if self.is_at_rest else (stamp_ns - self.stamp_ns) / SECOND
        coasting = identity(WANDER.stop).copy()
        coasting[POSITION, VELOCITY] = identity(3) * seconds
        x, P = coasting @ x, coasting @ P @ coasting.T
        P[POSITION, POSITION] += identity(3) * (_UNFELT_ACCELERATION * seconds**2 / 2) ** 2
        P[VELOCITY, VELOCITY] += identity(3) * (_UNFELT_ACCELERATION * seconds) ** 2
        return State(x, P)

    def doubted(self, last_fix: Vector | None) -> "Place":
        """If it was reckoned from there by a heading or a sensor that has proved wrong."""
        way = math.dist(self.state.x[:2].tolist(), last_fix[:2]) if last_fix else 0.0
        P = self.state.P.copy()
        P[(0, 1), (0, 1)] += (way / 2) ** 2
        return self._replace(state=self.state._replace(P=P))

    def agrees_with(self, other: "Place") -> bool:
        ours, theirs = self.at(other.stamp_ns), other.state
        apart = ours.x[:2] - theirs.x[:2]
        doubt = ours.P[:2, :2] + theirs.P[:2, :2] + identity(2) * _NUDGE_M**2
        speed, speed_sigma = ground_speed(theirs)
        has_left = self.is_at_rest and speed > _SAME_PLACE_SIGMAS * speed_sigma
        return not has_left and float(apart @ np.linalg.solve(doubt, apart)) < _SAME_PLACE_SIGMAS**2


class Bearing(NamedTuple):
    """The heading of the base, and how it was changing."""

    stamp_ns: int
    fix: HeadingFix
    yaw_rate: float = 0.0
    is_at_rest: bool = False

    def at(
        self, stamp_ns: int, yaw_rate: float, is_moving: bool, fastest_turn: float
    ) -> HeadingFix | None:
        """Carried on to an instant, at which the vehicle turns at this rate. None if it is lost."""
        fix, seconds = self.fix, (stamp_ns - self.stamp_ns) / SECOND
        if self.is_at_rest and not is_moving:
            return fix._replace(is_unproven=fix.is_unproven or seconds > _LONGEST_TRUSTED_S)
        dropout = Dropout(abs(seconds), max(fastest_turn, abs(yaw_rate)), is_parked=False)
        return dropout.heading_after(fix, math.copysign(0.5, seconds) * (self.yaw_rate + yaw_rate))


class Known(NamedTuple):
    place: Place | None = None
    heading: Bearing | None = None
    motion: Sequence[State] = ()  # the running hypotheses, for as long as the samples are unbroken
    motion_ns: int = 0
    imu: Calibration = Calibration()
    stand_in: Calibration = Calibration()  # of the wheels, when they take the IMU's place
    aiding: Mapping[str, Belief] = {}
    stated: Mounting | None = None  # as it was while the IMU's calibration was learnt
    fastest_turn: float = 0.0  # rad/s, that the vehicle has made

    def without(self, parts: Part, is_on_wheels: bool = False) -> "Known":
        """The parts of an IMU are those of whatever drives the filter."""
        driver = self.stand_in if is_on_wheels else self.imu
        driver = driver.without(
            [name for part, names in _BELIEFS.items() if part in parts for name in names]
        )
        return self._replace(
            place=None if Part.PLACE in parts else self.place,
            heading=None if Part.HEADING in parts else self.heading,
            motion=() if Part.MOTION in parts else self.motion,
            imu=self.imu if is_on_wheels else driver,
            stand_in=driver if is_on_wheels else self.stand_in,
            aiding={} if Part.AIDING in parts else self.aiding,
        )

    def found_at(self, place: Place) -> "Known":
        """With a place that has been measured. It shows whether the vehicle moved unwatched."""
        was, heading = self.place, self.heading
        if not (was and heading and (was.is_at_rest or was.is_unconfirmed)):
            return self._replace(place=place)
        if not was.agrees_with(place):
            if was.is_unconfirmed:
                return self._replace(place=place, heading=None, motion=())
            return self._replace(place=place, heading=heading._replace(is_at_rest=False))
        if was.is_unconfirmed and self.motion:  # it has been reckoned on, and knows more than a fix
            return self._replace(place=was._replace(is_unconfirmed=False))
        return self._replace(place=place._replace(is_at_rest=was.is_at_rest))

    def carried(self, motion: Sequence[State], stamp_ns: int) -> "Known":
        """With the running hypotheses a moment on. A place that is their own goes with them."""
        place = self.place
        if place and place.state is self.motion[0]:
            place = place._replace(stamp_ns=stamp_ns, state=motion[0])
        return self._replace(place=place, motion=motion, motion_ns=stamp_ns)

    def unwatched(self) -> "Known":
        """After a time of unknown length: all is as it was, if the fixes agree."""
        place, heading = self.place, self.heading
        return self._replace(
            place=place and place._replace(is_unconfirmed=True),
            heading=heading and heading._replace(fix=heading.fix._replace(is_unproven=True)),
        )

    def remounted(self, stated: Mounting) -> "Known":
        """A corrected transform is the same robot: only what was learnt against the old goes."""
        was, known = self.stated, self._replace(stated=stated)
        if was is None or was == stated:
            return known
        known = known.without(Part.ARM)
        turn = multiply(stated.imu_rotation or IDENTITY, inverse(was.imu_rotation or IDENTITY))
        if angle := math.hypot(*to_rotation_vector(turn)):
            known = known.without(Part.MOTION | Part.MOUNTING)
            known = known._replace(imu=known.imu.turned(turn))
            # A learnt mounting had made up for the old transform; otherwise the heading turns too.
            if (heading := known.heading) and self.imu.mounting is None:
                fix = heading.fix._replace(variance=heading.fix.variance + angle**2)
                known = known._replace(heading=heading._replace(fix=fix))
        return known
