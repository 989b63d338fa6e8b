"""From what is known to the inertial filter's hypotheses, and back."""

import math
from dataclasses import replace
from enum import Enum, auto
from itertools import chain
from typing import NamedTuple

import numpy as np

from kf_fusion.filters.kalman import identity
from kf_fusion.fusion.imu.dropout import HEADING_KEPT_SIGMA
from kf_fusion.fusion.navigation.known import LOST_SIGMA, Bearing, Known, Place
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.sources.checks.legs import SHARP_FIX_M
from kf_fusion.fusion.sources.measurement import HeadingMeasurement
from kf_fusion.fusion.sources.witnesses import Witnesses
from kf_fusion.fusion.tracking.hypotheses import Bank, share_a_mounting, spread, weights
from kf_fusion.models.inertial.beliefs import OF_THE_IMU, OF_THE_REST, Calibration, beliefs_in
from kf_fusion.models.inertial.layout import POSITION, WANDER, YAW, Tuning, vector
from kf_fusion.models.inertial.start import (
    CHALLENGER_HANDICAP,
    MountingDoubt,
    course,
    hypotheses,
    moving,
    placed,
    with_arm_as_stated,
)
from kf_fusion.models.measurements import HEADING_KNOWN_SIGMA, HeadingFix, Shows
from kf_fusion.models.model import State, ground_speed
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import ZERO, add, levelling, rotate, yaw_of

_BIAS_DOUBT_AFTER_FAILURE = 3.0  # times the settings' sigmas
_SCALE_SIGMA_AFTER_FAILURE = 0.15  # of the gyro, as with a wrong range
_SETTLED_SPEED_SIGMA = 0.7  # m/s
_OWN_SPEED_SIGMA, _OWN_SPEED_SHARE = 0.3, 0.05  # m/s, and of the speed: odometry, unchecked
_PROVEN_SIGMA = math.radians(12)  # a wider heading is too far from linear to go without rivals
_PARKED_RATE = 0.05  # rad/s: more than a gyro's bias moves by

# With no map, the frame is the filter's own: it is at the origin, facing x, at any speed.
_OWN_ORIGIN = State(np.zeros(WANDER.stop), np.diag([0.0] * 3 + [30.0**2] * 3 + [1.0] * 3))
_OWN_HEADING = HeadingFix(0.0, 1e-6)


class Frame(Enum):
    """What a track's positions are in."""

    OWN = auto()
    UNCONFIRMED = auto()  # the map, if the vehicle is where it was left
    MAP = auto()


class Moment(NamedTuple):
    """How things stand at a start."""

    stamp_ns: int
    imu: ImuMean
    doubt: MountingDoubt
    witnesses: Witnesses
    is_overruled: bool  # whether a heading that challenged the last one is to be believed
    is_on_wheels: bool
    has_failed: bool


def first_states(known: Known, now: Moment, tuning: Tuning) -> tuple[list[State], Frame] | None:
    """None if neither a place nor odometry gives anything to start from."""
    learnt = known.stand_in if now.is_on_wheels else known.imu
    bias = learnt.beliefs.get("gyro_bias")
    rate = add(now.imu.rate, vector(bias.x.tolist(), slice(3)) if bias else ZERO, -1.0)
    yaw_rate = rotate(levelling(now.imu.force), rate)[2]
    place, frame, seed = known.place, Frame.OWN, _OWN_ORIGIN
    heading: HeadingFix | None = _OWN_HEADING
    if place:
        has_moved = now.witnesses.motion_ns > place.stamp_ns or abs(yaw_rate) > _PARKED_RATE
        place = place._replace(is_at_rest=place.is_at_rest and not has_moved)
        there = _near(place, known, now) if known.motion else place.at(now.stamp_ns)
        if there.P.item(0, 0) < LOST_SIGMA**2:
            frame, seed = Frame.UNCONFIRMED if place.is_unconfirmed else Frame.MAP, there
            heading = _heading(known, now, yaw_rate, has_moved)
    if frame is Frame.OWN and not now.witnesses.hears(Shows.OWN_MOTION):
        return None
    running = [
        s if "arm" in learnt.beliefs else with_arm_as_stated(s, tuning) for s in known.motion
    ]
    if not running:
        odometry = now.witnesses.own_velocity()
        if odometry is None or (heading and now.witnesses.sharpest_place() < SHARP_FIX_M):
            return _levelled(known, now, tuning, seed, heading), frame
        # The velocity in the map then goes with each guess at the heading.
        speed_sigma = own_speed_sigma(odometry.velocity[0])
        unplaced = _levelled(known, now, tuning, _OWN_ORIGIN, _OWN_HEADING)
        running = [moving(state, odometry.velocity, speed_sigma) for state in unplaced]
    line = course(seed) if tuning.wheeled and len(running) == 1 else None
    has_odometry = now.witnesses.heard_ns(Shows.OWN_MOTION) > -math.inf
    keeps_course = not (tuning.wheeled or has_odometry) and now.witnesses.hears(Shows.PLACE)
    guesses = (placed(state, seed, heading, line, keeps_course) for state in running)
    return list(chain.from_iterable(guesses)), frame


def own_speed_sigma(speed: float) -> float:
    return _OWN_SPEED_SIGMA + _OWN_SPEED_SHARE * abs(speed)


def _heading(known: Known, now: Moment, yaw_rate: float, has_moved: bool) -> HeadingFix | None:
    """The one that is known, beside any that challenges it; or else the one that is measured."""

    def as_of_now(measured: HeadingMeasurement | None) -> HeadingFix | None:
        bearing = measured and Bearing(measured.stamp_ns, measured.fix, yaw_rate)
        return bearing.at(now.stamp_ns, yaw_rate, True, 0.0) if bearing else None

    challenger = as_of_now(now.witnesses.challenge())
    kept = known.heading and known.heading.at(now.stamp_ns, yaw_rate, has_moved, known.fastest_turn)
    if kept:
        is_unproven = kept.is_unproven or kept.variance > _PROVEN_SIGMA**2
        return kept._replace(is_unproven=is_unproven, challenger=challenger)
    return (challenger if now.is_overruled else None) or as_of_now(now.witnesses.heading())


def _levelled(
    known: Known, now: Moment, tuning: Tuning, seed: State, heading: HeadingFix | None
) -> list[State]:
    learnt = known.stand_in if now.is_on_wheels else known.imu
    if now.has_failed:  # perhaps its errors are larger than was said
        tuning = replace(
            tuning,
            accel_bias_sigma=tuning.accel_bias_sigma * _BIAS_DOUBT_AFTER_FAILURE,
            gyro_bias_sigma=tuning.gyro_bias_sigma * _BIAS_DOUBT_AFTER_FAILURE,
            gyro_scale_sigma=_SCALE_SIGMA_AFTER_FAILURE,
        )
    learnt = learnt._replace(beliefs={**learnt.beliefs, **known.aiding})
    is_signed = now.witnesses.hears(Shows.OWN_MOTION)
    return hypotheses(seed, now.imu, tuning, heading, learnt, now.doubt, is_signed)


def with_track(
    known: Known,
    bank: Bank,
    stamp_ns: int,
    frame: Frame,
    yaw_rate: float,
    is_at_rest: bool,
    is_carried: bool,
) -> Known:
    """With the place, the heading and the motion that a running filter has."""
    state = bank[0].state
    # A challenger is put up again at the next start, if it still stands. One that leads has both
    # a sensor and the motion for it.
    guesses = [h for h in bank if h is bank[0] or h.state.handicap != CHALLENGER_HANDICAP]
    doubted = bank[:1] if state.handicap == CHALLENGER_HANDICAP else guesses
    variance = state.P.item(YAW, YAW) + spread(doubted)[1].item(8, 8)
    place = heading = None
    if frame is not Frame.OWN:
        place = Place(stamp_ns, state, is_at_rest, frame is Frame.UNCONFIRMED)
        if variance < HEADING_KEPT_SIGMA**2:
            fix = HeadingFix(yaw_of(state.orientation), variance, is_unproven=len(guesses) > 1)
            heading = Bearing(stamp_ns, fix, yaw_rate, is_at_rest)
    # Fixes show the velocity in the map, which is no guide to that in the vehicle's own axes.
    has_own_speed = is_carried or is_at_rest or variance < HEADING_KNOWN_SIGMA**2
    motion = [h.state for h in bank[: None if frame is Frame.OWN else 1]]
    is_kept = has_own_speed and has_speed(state) and (frame is Frame.OWN or share_a_mounting(bank))
    return known._replace(
        place=place, heading=heading, motion=motion if is_kept else (), motion_ns=stamp_ns
    )


def with_calibration(known: Known, bank: Bank, is_on_wheels: bool) -> Known:
    states, shares, best = [h.state for h in bank], weights(bank), bank[0].state
    driver = Calibration(beliefs_in(states, shares, OF_THE_IMU), None, best.adaptation.factors)
    if "mounting" in driver.beliefs and share_a_mounting(bank):
        driver = driver._replace(mounting=best.mounting)
    else:
        driver = driver.without(["mounting"])
    spans = OF_THE_REST | {b.key: best.extras.spans[b.key] for b in best.extras.blocks if b.is_kept}
    known = known._replace(aiding={**known.aiding, **beliefs_in(states, shares, spans)})
    return known._replace(stand_in=driver) if is_on_wheels else known._replace(imu=driver)


def has_speed(state: State) -> bool:
    return ground_speed(state)[1] < _SETTLED_SPEED_SIGMA


def _near(place: Place, known: Known, now: Moment) -> State:
    """The place a moment later, for a filter that knows its speed but not yet its heading."""
    if place.state is known.motion[0]:
        return place.state
    way = ground_speed(known.motion[0])[0] * math.fabs(now.stamp_ns - place.stamp_ns) / SECOND
    P = place.state.P.copy()
    P[POSITION, POSITION] += identity(3) * way**2
    return State(place.state.x, P)
