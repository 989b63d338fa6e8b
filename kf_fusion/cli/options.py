"""The options that the commands share."""

import argparse
from pathlib import Path
from typing import TypeVar

from kf_fusion.cli.console import print_notice
from kf_fusion.fusion.declaration import Declared
from kf_fusion.recordings import Topics
from kf_fusion.recordings.parameters import load_parameters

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
    for name, types in (
        ("gps", "NavSatFix, or PointStamped in metres"),
        ("imu", "Imu"),
        ("velocity", "the receiver's TwistStamped or TwistWithCovarianceStamped, in ENU"),
        ("wheel", "the wheels' Odometry"),
    ):
        group.add_argument(f"--{name}-topic", metavar="TOPIC", help=types)


def topics_from(args: argparse.Namespace) -> Topics:
    return Topics(args.gps_topic, args.imu_topic, args.velocity_topic, args.wheel_topic)
