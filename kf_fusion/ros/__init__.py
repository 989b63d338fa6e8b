"""The ROS 2 nodes. Nothing else in the package imports ROS."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kf_fusion.ros.nodes import FusionNode, LifecycleFusionNode

__all__ = ["FusionNode", "LifecycleFusionNode"]


def __getattr__(name: str) -> object:
    """Import on first use: the executables set up signals before ROS and numpy load."""
    if name in __all__:
        return getattr(import_module("kf_fusion.ros.nodes"), name)
    raise AttributeError(f"module 'kf_fusion.ros' has no attribute {name!r}")
