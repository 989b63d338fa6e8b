"""Settings as the text of a ROS parameter file."""

import json
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from kf_fusion.fusion.settings import Settings


def parameter_file(values: Mapping[str, object]) -> str:
    """It serves a node of any name, in any namespace. An input's settings are nested under it."""
    lines = ["/**:", "  ros__parameters:"]
    of_inputs: dict[str, list[str]] = defaultdict(list)
    for name, value in values.items():
        owner, _, key = name.rpartition(".")
        (of_inputs[owner] if owner else lines).append(f"    {key}: {as_yaml(value)}")
    for owner, own in of_inputs.items():
        lines += [f"    {owner}:", *(f"  {line}" for line in own)]
    return "\n".join(lines) + "\n"


def unusual_values(settings: Settings) -> dict[str, Any]:
    """Those that differ from the defaults, and all that the named inputs were given."""
    values = {name: getattr(settings, name) for name in settings.specs()}
    unusual = {n: values[n] for n, spec in settings.specs().items() if values[n] != spec.default}
    given = dict(settings.input_settings)
    return unusual | {name: given[name] for name in settings.input_specs() if name in given}


def as_yaml(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(as_yaml, value))}]"
    if isinstance(value, float):  # YAML 1.1 reads 1e-05 as text
        return np.format_float_positional(value, trim="0")
    return json.dumps(value, ensure_ascii=False)
