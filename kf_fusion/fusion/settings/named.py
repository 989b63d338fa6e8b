"""The settings of the inputs that `inputs` names."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from kf_fusion.fusion.settings.declaration import SettingError, Spec, refuse_unknown

MAX_INPUTS = 16

_GPS_NOISES = ("gps_sigma", "gps_vertical_sigma", "gps_sigma_scale", "gps_min_sigma", "gps_wander")
SETTINGS_OF_KIND = {
    "gps": ("antenna_position", *_GPS_NOISES, "clock_offset", "clock_offset_sigma"),
    "gps_velocity": ("antenna_position", "gps_velocity_sigma", "clock_offset"),
    "wheel": ("wheel_speed_sigma",),
    "heading": ("heading_offset", "heading_convention", "clock_offset"),
    "external": (),
    "pose": ("pose_origin", "pose_sigma"),
    "twist": ("twist_sigma",),
    "magnetometer": (),
    "pressure": (),
}

_KIND = Spec("kind", "", "What the input is.", choices=tuple(SETTINGS_OF_KIND))
_TOPIC = Spec("topic", "", "Where the input is published. Unset: its name.")
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
_PSEUDO_MEASUREMENTS = ("imu_yaw", "standstill", "no_sideslip", "usual_velocity")


class NamedInput(NamedTuple):
    name: str
    kind: str
    topic: str  # empty if none was given


def specs_of(
    names: Sequence[str], values: Mapping[str, Any], usual: Mapping[str, Spec]
) -> dict[str, Spec]:
    if len(names) > MAX_INPUTS:
        raise SettingError(f"inputs has {len(names)} names: give at most {MAX_INPUTS}")
    specs = {}
    for name in names:
        is_taken = name in (*SETTINGS_OF_KIND, *_PSEUDO_MEASUREMENTS, *usual)
        if not _NAME.fullmatch(name) or is_taken or names.count(name) > 1:
            raise SettingError(
                f"an input cannot be called {name[:80]!r}: give it a name of its own, of letters, "
                "digits and underscores, that is not that of a kind or of a parameter"
            )
        if f"{name}.kind" not in values:
            raise SettingError(f"the input {name} has no kind: set {name}.kind to {_KIND.allowed}")
        kind = replace(_KIND, name=f"{name}.kind").check(values[f"{name}.kind"])
        for spec in (_KIND, _TOPIC, *(usual[key] for key in SETTINGS_OF_KIND[kind])):
            specs[f"{name}.{spec.name}"] = replace(spec, name=f"{name}.{spec.name}")
    return specs


def refuse_strangers(keys: Iterable[str], names: Sequence[str], specs: Mapping[str, Spec]) -> None:
    for key in keys:
        if (owner := key.split(".")[0]) not in names:
            raise SettingError(
                f"there is no parameter {key[:80]!r}: if {owner[:80]!r} is an input, list it "
                "under inputs"
            )
        refuse_unknown([key], [known for known in specs if known.startswith(f"{owner}.")])


def inputs_in(names: Sequence[str], values: Mapping[str, Any]) -> list[NamedInput]:
    return [NamedInput(n, values[f"{n}.kind"], values.get(f"{n}.topic", "")) for n in names]
