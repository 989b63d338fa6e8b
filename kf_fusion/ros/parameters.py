"""Declared settings as ROS parameters."""

import sys
from collections.abc import Callable, Collection, Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.parameter import Parameter

from kf_fusion.fusion.settings import Declared, SettingError, Settings, Spec, declaration
from kf_fusion.recordings.foreign_parameters import without_foreign
from kf_fusion.recordings.parameters import OWNED_BY_ROS, names_by_address

_Settings = TypeVar("_Settings", bound=Declared)


def declare(node: Any, defaults: _Settings, restartable: bool = False) -> _Settings:
    """Declare every setting on the node, and give the values that it was started with.

    Those that cannot change while running are read-only, unless the node is `restartable`.
    """
    specs = defaults.specs()
    # rclpy has no public view of the overrides that were not declared, misspelt ones among them.
    overrides = _ours(node._parameter_overrides.values())
    given = without_foreign(overrides, specs, node.get_logger().warning)
    # ROS gives an empty list no value at all.
    settings = defaults.changed({k: () if v is None else v for k, v in given.items()})
    for name, (spec, value) in _declarations(settings).items():
        # These say which other parameters there are.
        is_fixed = name == "inputs" or name.endswith(".kind")
        descriptor = _descriptor(spec, read_only=is_fixed or not (spec.live or restartable))
        if isinstance(value, tuple):
            kind = Parameter.Type.STRING_ARRAY if spec.of_names else Parameter.Type.DOUBLE_ARRAY
            node.declare_parameter(name, kind, descriptor, ignore_override=True)
            show_list(node, name, value, kind)
        else:
            node.declare_parameter(name, value, descriptor, ignore_override=True)
    for flag, path in pairwise(sys.argv):
        if flag == "--params-file" and Path(path).is_file():
            _check_address(node, Path(path), specs)
    return settings


def show_list(
    node: Any, name: str, items: Iterable[Any], kind: Any = Parameter.Type.DOUBLE_ARRAY
) -> None:
    """Give a list parameter the value that is in use.

    rclpy's public ways take an empty list for bytes, and let not even us set a read-only one.
    """
    node._parameters[name] = Parameter(name, kind, list(items))


def follow(node: Any, settings: _Settings, apply: Callable[[_Settings], None]) -> None:
    """Pass valid changes of the settings to `apply`. A user's program may have other parameters."""
    names = _declarations(settings).keys()

    def change(values: dict[str, Any]) -> None:
        nonlocal settings
        if known := {name: values[name] for name in values.keys() & names}:
            changed = settings.changed(known)
            apply(changed)
            settings = changed

    _on_set(node, change)


def refuse_unknown(node: Any) -> None:
    """With the nearest known name, on a node that allows undeclared parameters."""

    def check(values: dict[str, Any]) -> None:
        declaration.refuse_unknown(values, node.get_parameters_by_prefix(""))

    _on_set(node, check)


def _declarations(settings: Declared) -> dict[str, tuple[Spec, Any]]:
    """Each parameter with its value, those of the named inputs among them."""
    found = {name: (spec, getattr(settings, name)) for name, spec in settings.specs().items()}
    if isinstance(settings, Settings):
        given = dict(settings.input_settings)
        for name, spec in settings.input_specs().items():
            found[name] = spec, given.get(name, spec.default)
    return found


def _on_set(node: Any, accept: Callable[[dict[str, Any]], None]) -> None:
    def on_change(parameters: list[Any]) -> Any:
        try:
            accept(_ours(parameters))
        except SettingError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_change)


def _check_address(node: Any, path: Path, known: Collection[str]) -> None:
    name = node.get_fully_qualified_name()
    ours, others = names_by_address(path, name)
    misses_our_settings = ours.isdisjoint(known) and not others.isdisjoint(known)
    if misses_our_settings or (others and not ours):
        node.get_logger().warning(
            f"nothing in {path} is addressed to {name}: "
            "put the parameters under '/**:', which suits any name and namespace"
        )


def _ours(parameters: Any) -> dict[str, Any]:
    return {p.name: p.value for p in parameters if not p.name.startswith(OWNED_BY_ROS)}


def _descriptor(spec: Spec, read_only: bool) -> Any:
    descriptor = ParameterDescriptor(
        description=spec.help + (f" [{spec.unit}]" if spec.unit else ""),
        additional_constraints=spec.allowed,
        read_only=read_only,
        # So that 30 may be set where 30.0 is meant.
        dynamic_typing=not read_only and not isinstance(spec.default, tuple),
    )
    if spec.limits:
        low, high = spec.limits
        if isinstance(spec.default, float):
            span = FloatingPointRange(from_value=float(low), to_value=float(high))
            descriptor.floating_point_range = [span]
        elif isinstance(spec.default, int):
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    return descriptor
