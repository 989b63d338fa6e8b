"""Settings as the text of a ROS parameter file."""

import json
from collections.abc import Mapping

import numpy as np


def parameter_file(values: Mapping[str, object]) -> str:
    """It serves a node of any name, in any namespace."""
    lines = (f"    {name}: {_written(value)}\n" for name, value in values.items())
    return "/**:\n  ros__parameters:\n" + "".join(lines)


def _written(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, float):  # YAML 1.1 reads 1e-05 as text
        return np.format_float_positional(value, trim="0")
    return json.dumps(value, ensure_ascii=False)
