"""What is known, as plain values that JSON can hold, for the next time that the robot is on."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kf_fusion.filters.kalman import identity
from kf_fusion.fusion.frames import Datum, Mounting
from kf_fusion.fusion.navigation.known import Bearing, Known, Place
from kf_fusion.fusion.readings import MAX_POSITION_M
from kf_fusion.fusion.settings import Settings
from kf_fusion.models.extras import Belief
from kf_fusion.models.inertial.beliefs import Calibration
from kf_fusion.models.inertial.layout import POSITION, VELOCITY, WANDER
from kf_fusion.models.inertial.sensitivity import Noise
from kf_fusion.models.measurements import HeadingFix
from kf_fusion.models.model import State
from kf_fusion.models.rotations import Quaternion, Vector, normalised

FORMAT, VERSION = "kf_fusion state", 1

_REST_SPEED_SIGMA = 0.3  # m/s: it may be switched on as it moves off
_NUDGED_YAW_SIGMA = math.radians(1)
_MOST_VALUE, _MOST_FACTOR = 1e12, 1e5
# How many numbers each belief has, by the end of its name. One that is not here is skipped.
_SIZES = {
    "accel_bias": (3, 3),
    "gyro_bias": (3, 3),
    "gyro_scale": (3, 3),
    "arm": (3, 3),
    "mounting": (2, 2),
    "clock": (1, 1),
    "axle": (1, 1),
    "scale": (1, 1),
    "baseline": (2, 2),
    "turn": (2, 2),
    "compass": (1, 1),
    "origin": (7, 7),
    "moments": (1, 13),
}


class StateError(ValueError):
    """A saved state that cannot be used. The message says why."""


class Memory(NamedTuple):
    datum: Datum | None
    known: Known
    beliefs: Mapping[str, Mapping[str, Belief]]  # that the sources hold, by input
    settings: Mapping[str, Any]  # under which it was learnt, by flattened name


def flattened(settings: Settings) -> dict[str, Any]:
    own = {name: spec.default for name, spec in settings.input_specs().items()}
    values = {name: getattr(settings, name) for name in settings.specs()}
    values |= own | dict(settings.input_settings)
    return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}


def saved(memory: Memory) -> dict[str, Any]:
    """A robot that is under way will not be where it was, so it leaves no place or heading."""
    datum, known, beliefs, settings = memory
    place = known.place if known.place and known.place.is_at_rest else None
    heading = known.heading.fix if place and known.heading else None
    return {
        "format": FORMAT,
        "version": VERSION,
        "datum": datum and [datum.latitude, datum.longitude, datum.altitude],
        "place": place
        and _plain(Belief(place.state.x[POSITION], place.state.P[POSITION, POSITION])),
        "heading": heading
        and _plain(Belief(np.array([heading.yaw]), np.array([[heading.variance]]))),
        "imu": _plain_calibration(known.imu),
        "wheels_as_imu": _plain_calibration(known.stand_in),
        "aiding": _plain_beliefs(known.aiding),
        "inputs": {name: _plain_beliefs(own) for name, own in beliefs.items() if own},
        "mounting": known.stated and {k: v and list(v) for k, v in known.stated._asdict().items()},
        "fastest_turn": known.fastest_turn,
        "settings": dict(settings),
    }


def restored(values: Any) -> Memory:
    """Raises StateError unless it is whole, and of a version that is known."""
    if not isinstance(values, Mapping) or values.get("format") != FORMAT:
        raise StateError("it is not a state that kf_fusion saved")
    if values.get("version") != VERSION:
        raise StateError(
            f"its format is version {str(values.get('version'))[:20]}, and this kf_fusion reads "
            f"version {VERSION}"
        )
    try:
        return _memory(values)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        seen = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise StateError(f"it is damaged ({seen[:120]})") from None


def _plain(belief: Belief) -> dict[str, Any]:
    return {"mean": belief.x.tolist(), "covariance": belief.P.tolist()}


def _plain_beliefs(beliefs: Mapping[str, Belief]) -> dict[str, Any]:
    return {name: _plain(belief) for name, belief in beliefs.items()}


def _plain_calibration(calibration: Calibration) -> dict[str, Any]:
    beliefs, mounting, factors = calibration
    return {
        "beliefs": _plain_beliefs(beliefs),
        "rotation": mounting and list(mounting),
        "noise_factors": factors and {noise.name.lower(): float(factors[noise]) for noise in Noise},
    }


def _memory(values: Mapping[str, Any]) -> Memory:
    datum = values["datum"] and Datum(*Settings(datum=values["datum"]).datum)
    place = heading = None
    if values["place"]:
        x, P = np.zeros(WANDER.stop), identity(WANDER.stop).copy()
        x[POSITION], P[POSITION, POSITION] = _belief(values["place"], 3, 3)
        P[VELOCITY, VELOCITY] *= _REST_SPEED_SIGMA**2
        if math.hypot(*x) > MAX_POSITION_M:
            raise ValueError("the place is out of range")
        place = Place(0, State(x, P), is_at_rest=True)
        if values["heading"]:
            yaw, variance = (each.item() for each in _belief(values["heading"], 1, 1))
            fix = HeadingFix(yaw, max(variance, _NUDGED_YAW_SIGMA**2))
            heading = Bearing(0, fix, is_at_rest=True)
    known = Known(
        place,
        heading,
        imu=_calibration(values["imu"]),
        stand_in=_calibration(values["wheels_as_imu"]),
        aiding=_beliefs(values["aiding"]),
        stated=_mounting(values["mounting"]) if values["mounting"] else None,
        fastest_turn=_numbers(values["fastest_turn"], ()).item(),
    )
    beliefs = {name: _beliefs(own) for name, own in values["inputs"].items()}
    return Memory(datum or None, known, beliefs, dict(values["settings"]))


def _numbers(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    numbers = np.array(values, dtype=float)
    if numbers.shape != shape or not (np.abs(numbers) < _MOST_VALUE).all():
        raise ValueError(f"{str(values)[:40]} is not {math.prod(shape)} finite numbers")
    return numbers


def _belief(values: Mapping[str, Any], size: int, width: int) -> Belief:
    x, P = _numbers(values["mean"], (size,)), _numbers(values["covariance"], (width, width))
    P = (P + P.T) / 2
    if np.linalg.eigvalsh(P)[0] < -1e-9 * np.abs(P).max():
        raise ValueError("a covariance is negative")
    return Belief(x, P)


def _beliefs(values: Mapping[str, Any]) -> dict[str, Belief]:
    sizes = {name: _SIZES.get(name.split("/")[-1]) for name in values}
    return {name: _belief(values[name], *size) for name, size in sizes.items() if size}


def _calibration(values: Mapping[str, Any]) -> Calibration:
    beliefs, noises = _beliefs(values["beliefs"]), None
    if factors := values["noise_factors"]:
        given = _numbers([factors[noise.name.lower()] for noise in Noise], (len(Noise),))
        noises = tuple(given.clip(1.0, _MOST_FACTOR).tolist())
    rotation = _rotation(values["rotation"]) if "mounting" in beliefs else None
    return Calibration(beliefs, rotation, noises)


def _mounting(values: Mapping[str, Any]) -> Mounting:
    rotation = _rotation(values["imu_rotation"]) if values["imu_rotation"] else None
    return Mounting(rotation, _vector(values["imu_position"]), _vector(values["antenna_position"]))


def _rotation(values: Any) -> Quaternion:
    x, y, z, w = _numbers(values, (4,)).tolist()
    if not 0.9 < (length := math.hypot(x, y, z, w)) < 1.1:
        raise ValueError("a rotation is not a unit quaternion")
    # One that is left as it is still equals the setting that it came from.
    return (x, y, z, w) if abs(length - 1) < 1e-9 else normalised((x, y, z, w))


def _vector(values: Any) -> Vector:
    x, y, z = _numbers(values, (3,)).tolist()
    return x, y, z
