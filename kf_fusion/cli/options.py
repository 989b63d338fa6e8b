"""The options that the commands share."""

import argparse
from pathlib import Path
from typing import TypeVar

from kf_fusion.cli.console import print_notice
from kf_fusion.fusion.settings import Declared
from kf_fusion.recordings import Topics
from kf_fusion.recordings.parameters import load_parameters
from kf_fusion.wire.inputs import TYPES, USUAL, topic_flag

_Settings = TypeVar("_Settings", bound=Declared)


def add_parameter_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("parameters")
    group.add_argument(
        "--config",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="a ROS parameter file, as the node takes; later ones win",
    )
    group.add_argument(
        "-p",
        "--param",
        action="append",
        default=[],
        metavar="NAME:=VALUE",
        help="one parameter, which wins over the files",
    )
    group.add_argument(
        "--node", metavar="NAME", help="whose parameters to take, if a file sets up several robots"
    )


def parameters_from(
    args: argparse.Namespace, defaults: _Settings, usual_node: str = "fusion_node"
) -> _Settings:
    return load_parameters(defaults, args.config, args.param, args.node, usual_node, print_notice)


def add_topic_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "topics", "Found by type unless given. 'none' leaves out any input but GPS."
    )
    for name, types in TYPES.items():
        kinds = " or ".join(kind.rpartition("/")[2] for kind in types)
        group.add_argument(
            topic_flag(name),
            dest=f"{name}_topic",
            metavar="TOPIC",
            help=f"{USUAL[name].label}: {kinds}",
        )


def topics_from(args: argparse.Namespace) -> Topics:
    return Topics(**{name: getattr(args, f"{name}_topic") for name in TYPES})
