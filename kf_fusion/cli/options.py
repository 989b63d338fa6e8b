"""The options that the commands share."""

import argparse
from pathlib import Path
from typing import TypeVar

from kf_fusion.cli.console import print_notice
from kf_fusion.fusion.settings import Declared
from kf_fusion.recordings import Topics
from kf_fusion.recordings.parameters import load_parameters
from kf_fusion.wire.inputs import TYPES, USUAL, source_flag, topic_flag

INPUT_HELP = "a bag, a log or a CSV file, or a folder or zip of them"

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
        "sources", "Found by type and content unless given. 'none' leaves an input out."
    )
    for name, types in TYPES.items():
        kinds = " or ".join(kind.rpartition("/")[2] for kind in types)
        group.add_argument(
            source_flag(name),
            topic_flag(name),
            dest=f"{name}_topic",
            metavar="TOPIC|FILE",
            help=f"{USUAL[name].label}: a file, or a topic of {kinds}",
        )
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="[FILE:]NAME=HEADING[:UNIT]",
        help="a table's column, by its heading or its position from 1, as in lat=Breite, "
        "t=clock:ms, az=-acc3:g, imu.csv:ax=2 or hdop=none",
    )


def topics_from(args: argparse.Namespace) -> Topics:
    return Topics(**{name: getattr(args, f"{name}_topic") for name in TYPES})
