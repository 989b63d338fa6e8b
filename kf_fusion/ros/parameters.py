"""Declared settings as ROS parameters."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)

from kf_fusion.fusion.settings import Declared, SettingError, Spec
from kf_fusion.recordings.parameters import OWNED_BY_ROS
from kf_fusion.ros.arguments import words_in_files

_Settings = TypeVar("_Settings", bound=Declared)


def declare(node: Any, defaults: _Settings) -> _Settings:
    """Declare every setting on the node, and give the values that it was started with."""
    # rclpy has no public view of the overrides that were not declared, misspelt ones among them.
    given = _ours(node._parameter_overrides.values())
    specs = defaults.specs()
    # ROS gives an empty list no value at all.
    settings = defaults.changed({k: () if v is None else v for k, v in given.items()})
    for name, spec in specs.items():
        value = getattr(settings, name)
        value = list(value) if isinstance(value, tuple) else value
        node.declare_parameter(name, value, _descriptor(spec), ignore_override=True)
    for path, words in words_in_files(sys.argv).items():
        if words & specs.keys() and not words & given.keys():
            node.get_logger().warning(
                f"nothing in {path} is addressed to {node.get_fully_qualified_name()}: "
                "put the parameters under '/**:', which suits any name and namespace"
            )
    return settings


def follow(node: Any, settings: _Settings, apply: Callable[[_Settings], None]) -> None:
    """Pass valid changes to `apply`, and refuse the others with the reason."""

    def on_change(parameters: list[Any]) -> Any:
        nonlocal settings
        try:
            changed = settings.changed(_ours(parameters))
            apply(changed)
        except SettingError as error:
            return SetParametersResult(successful=False, reason=str(error))
        settings = changed
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_change)


def _ours(parameters: Any) -> dict[str, Any]:
    return {p.name: p.value for p in parameters if not p.name.startswith(OWNED_BY_ROS)}


def _descriptor(spec: Spec) -> Any:
    descriptor = ParameterDescriptor(
        description=spec.help + (f" [{spec.unit}]" if spec.unit else ""),
        additional_constraints=spec.allowed,
        read_only=not spec.live,
        dynamic_typing=spec.live,  # so that 30 may be set where 30.0 is meant
    )
    if spec.limits:
        low, high = spec.limits
        if isinstance(spec.default, float):
            span = FloatingPointRange(from_value=float(low), to_value=float(high))
            descriptor.floating_point_range = [span]
        elif isinstance(spec.default, int):
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    return descriptor
