"""Settings as the text of a ROS parameter file."""

import json
from collections.abc import Mapping

import numpy as np


def parameter_file(values: Mapping[str, object]) -> str:
    """It serves a node of any name, in any namespace."""
    lines = (f"    {name}: {as_yaml(value)}\n" for name, value in values.items())
    return "/**:\n  ros__parameters:\n" + "".join(lines)


def as_yaml(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(as_yaml, value))}]"
    if isinstance(value, float):  # YAML 1.1 reads 1e-05 as text
        return np.format_float_positional(value, trim="0")
    return json.dumps(value, ensure_ascii=False)
