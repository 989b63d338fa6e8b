"""Whether a state says enough that is new to wear an SD card for."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kf_fusion.recordings.state.file import State

CALIBRATION_EVERY_S = 180.0

_EXACT = ("datum", "settings", "mounting")
_POSE = ("place", "heading")
_SIGMAS = 2.0  # of the difference, were the two estimates independent
_LEAST_MOVE = {"place": 0.05, "heading": math.radians(0.5)}  # m and rad
_SHARPER = 3.0  # times, in sigma
_SHARE, _NOTHING = 0.5, 0.05  # by which a learnt noise or the fastest turn must change
_LEAST_TURN = 0.01  # in a part of a quaternion: about a degree
_MOMENTS_SHARE = 0.2


def is_worth_writing(state: State, written: State | None, age_s: float) -> bool:
    """`written` is what the file holds, and has held for `age_s`.

    Parking, moving off and a change of the datum or the settings are written at once, and what
    is merely learnt at most every few minutes. Doubt that grows is no news.
    """
    if written is None or any(state[name] != written[name] for name in _EXACT):
        return True
    if any(_has_moved(name, state[name], written[name]) for name in _POSE):
        return True
    return age_s >= CALIBRATION_EVERY_S and _has_learnt(state, written)


def _has_moved(name: str, now: Any, was: Any) -> bool:
    if not (now and was):
        return bool(now or was)
    step = np.subtract(now["mean"], was["mean"])
    if name == "heading":
        step = (step + math.pi) % math.tau - math.pi
    return bool((abs(step) > _tolerance(now, was) + _LEAST_MOVE[name]).any())


def _has_learnt(now: Any, was: Any, name: str = "") -> bool:
    if isinstance(now, Mapping) and isinstance(was, Mapping):
        if now.keys() != was.keys():
            return True
        if "covariance" in now:
            return _is_new_belief(now, was, compares_mean=name not in _POSE)
        return any(_has_learnt(now[key], was[key], key) for key in now)
    if isinstance(now, float) and isinstance(was, float):
        return abs(now - was) > _SHARE * min(abs(now), abs(was)) + _NOTHING
    if name == "rotation" and now and was:
        return min(math.dist(now, np.multiply(was, sign)) for sign in (1, -1)) > _LEAST_TURN
    return bool(now != was)


def _is_new_belief(now: Any, was: Any, compares_mean: bool) -> bool:
    matrix, old_matrix = np.array(now["covariance"]), np.array(was["covariance"])
    if len(matrix) != len(now["mean"]):  # a magnetometer's sums, which are no covariance
        change = np.linalg.norm(matrix - old_matrix)
        return bool(change > _MOMENTS_SHARE * np.linalg.norm(old_matrix))
    has_moved = abs(np.subtract(now["mean"], was["mean"])) > _tolerance(now, was)
    is_sharper = _SHARPER**2 * abs(matrix.diagonal()) < old_matrix.diagonal()
    return bool(is_sharper.any() or (compares_mean and has_moved.any()))


def _tolerance(now: Any, was: Any) -> Any:
    return _SIGMAS * np.sqrt(abs(np.diagonal(now["covariance"]) + np.diagonal(was["covariance"])))
