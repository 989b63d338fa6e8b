"""What still holds of a saved state when the robot is switched on again."""

import math
from collections.abc import Mapping

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.frames import Datum
from kf_fusion.fusion.navigation.known import Part
from kf_fusion.fusion.saving import Memory, flattened
from kf_fusion.fusion.settings import Settings
from kf_fusion.models.extras import Belief
from kf_fusion.models.inertial.beliefs import Calibration
from kf_fusion.models.inertial.layout import POSITION

_SAME_NORTH_WITHIN_M = 20e3  # of two datums: further apart, their axes differ by over 0.2°
_SHARE_OF_BIAS, _SHARE_OF_CLOCK = 0.5, 0.15  # of their sigmas in the settings, that is new each day
_SIGMAS = {"gyro_scale": 0.003, "mounting": 0.005, "scale": 0.01, "baseline": 0.005}

_IMU_SETTINGS = ("accel_unit", "gyro_unit", "accel_bias_sigma", "gyro_bias_sigma")
_NOISE_SETTINGS = (
    "adaptive",
    "accel_noise",
    "gyro_noise",
    "accel_bias_walk",
    "gyro_bias_walk",
    "sideslip_noise",
    "gps_wander_time",
)
# By the end of a belief's name: the settings of its input against which it was learnt.
_LEARNT_AGAINST = {
    "clock": ("clock_offset", "clock_offset_sigma"),
    "baseline": ("heading_offset", "heading_convention"),
    "compass": ("heading_convention",),
    "origin": ("pose_origin",),
}


def switched_on(memory: Memory, settings: Settings) -> Memory:
    """With wider doubt about what changes by itself, and without what the user has changed."""
    now = flattened(settings)
    changed = {name for name, value in now.items() if memory.settings.get(name, value) != value}
    known = memory.known.unwatched()
    if changed & {*_IMU_SETTINGS, "vehicle"}:
        known = known.without(Part.MOUNTING | Part.BIASES)
    if changed & {*_IMU_SETTINGS, *_NOISE_SETTINGS}:
        known = known._replace(
            imu=known.imu._replace(noises=None), stand_in=known.stand_in._replace(noises=None)
        )
    if changed & {"heading_offset", "heading_convention", "base_frame", "map_frame"}:
        known = known.without(Part.HEADING)
    sigmas = _SIGMAS | {
        "accel_bias": _SHARE_OF_BIAS * settings.accel_bias_sigma,
        "gyro_bias": _SHARE_OF_BIAS * settings.gyro_bias_sigma,
        "clock": _SHARE_OF_CLOCK * settings.clock_offset_sigma,
    }

    def holding(beliefs: Mapping[str, Belief], input_name: str = "") -> dict[str, Belief]:
        kept = {}
        for key, (x, P) in beliefs.items():
            owner, _, label = key.rpartition("/")
            owner = owner or input_name
            prefix = f"{owner}." if f"{owner}.kind" in now else ""
            if not changed & {prefix + name for name in (*_LEARNT_AGAINST.get(label, ()), "kind")}:
                kept[key] = Belief(x, P + np.eye(len(P)) * sigmas.get(label, 0.0) ** 2)
        return kept

    def widened(calibration: Calibration) -> Calibration:
        return calibration._replace(beliefs=holding(calibration.beliefs))

    known = known._replace(
        imu=widened(known.imu), stand_in=widened(known.stand_in), aiding=holding(known.aiding)
    )
    beliefs = {name: holding(own, name) for name, own in memory.beliefs.items()}
    memory = Memory(memory.datum, known, beliefs, now)
    return in_map_of(Datum(*settings.datum), memory) if settings.datum else memory


def in_map_of(datum: Datum, memory: Memory) -> Memory:
    """The same knowledge, with the map's origin elsewhere."""
    old, known = memory.datum, memory.known
    if old == datum:
        return memory
    if old and math.hypot(*datum.to_map(*old.to_geodetic(0, 0, 0))) > _SAME_NORTH_WITHIN_M:
        old = None

    def moved(x: Array) -> Array:
        assert old
        there = datum.to_map(*old.to_geodetic(*x[POSITION].tolist()))
        return np.concatenate((there, x[POSITION.stop :]))

    beliefs = {name: dict(own) for name, own in memory.beliefs.items()}
    for own in beliefs.values():
        if (origin := own.pop("origin", None)) and old:
            own["origin"] = origin._replace(x=moved(origin.x))
    if old and (place := known.place):
        state = place.state._replace(x=moved(place.state.x))
        known = known._replace(place=place._replace(state=state)).without(Part.MOTION)
    else:
        known = known.without(Part.PLACE | Part.HEADING | Part.MOTION)
    return memory._replace(datum=datum, known=known, beliefs=beliefs)
