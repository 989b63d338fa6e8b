"""The filter's parameters among a launch's arguments. Needs no ROS.

An included launch file cannot tell its own arguments from its parent's, and `model:=robot.urdf`
is a common one. So a value that does not suit is ignored with a warning, and not refused.
"""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from tempfile import NamedTemporaryFile
from typing import Any

import yaml

from kf_fusion.fusion.settings import SettingError, Settings
from kf_fusion.fusion.settings.declaration import refuse_unknown
from kf_fusion.recordings.foreign_parameters import without_foreign

# ROS gathers parameters by address, and a later address wins. Under /**, which a file may have
# used already, ours could lose to that file's section for fusion_node.
_LAST_ADDRESS = "/**/*"


def parameters_in(
    arguments: Mapping[str, Any], own_names: Collection[str], warn: Callable[[str], object]
) -> dict[str, Any]:
    """Those arguments, other than the launch file's own, that name a parameter and suit it."""
    others = {name: text for name, text in arguments.items() if name not in own_names and text}
    # A named input's settings, such as rear.topic, can be judged only beside the parameter file.
    values = {name: _parsed(others.pop(name)) for name in list(others) if "." in name}
    for name, text in without_foreign(others, Settings.specs(), lambda _: None).items():
        try:
            values[name] = _checked(name, text)
        except SettingError as error:
            warn(f"ignoring the launch argument {name}: {error}")
    return values


def overriding_file(values: Mapping[str, Any]) -> str:
    """The path of a parameter file that wins over those before it. It stays, for a respawn."""
    with NamedTemporaryFile("w", prefix="launch_params_", suffix=".yaml", delete=False) as file:
        yaml.safe_dump({_LAST_ADDRESS: {"ros__parameters": dict(values)}}, file)
    return file.name


def _checked(name: str, text: str) -> Any:
    """By itself. Whether it goes with the others, and with the file's, is for the node to say."""
    specs = Settings.specs()
    refuse_unknown([name], specs)
    value = specs[name].check(_parsed(text) if isinstance(specs[name].default, tuple) else text)
    return list(value) if isinstance(value, tuple) else value


def _parsed(text: str) -> Any:
    """A list as a list. Numbers stay text, which every setting takes."""
    with suppress(yaml.YAMLError, RecursionError):
        return yaml.load(text, yaml.BaseLoader) if text.lstrip().startswith("[") else text
    return text
