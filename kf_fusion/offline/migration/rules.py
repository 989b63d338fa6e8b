"""What becomes of each of robot_localization's settings, other than its sensors."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from kf_fusion.fusion.settings import Settings
from kf_fusion.offline.migration import frames
from kf_fusion.offline.migration.nodes import Node


class Dropped(Exception):
    """A value that is not carried over. The message says why."""


class Rule(NamedTuple):
    ours: str
    convert: Callable[[Any, Node], Any] = lambda value, _: value


def _frame(value: Any, _: Node) -> str:
    if not isinstance(value, str) or not frames.PLAIN_FRAME.fullmatch(value):
        raise Dropped("it is not a plain name of a frame, so set ours yourself")
    return value.lstrip("/")


def _dated_ahead(value: Any, _: Node) -> Any:
    if float(value) <= 0:
        raise Dropped(f"transform_tolerance dates it {Settings().transform_tolerance} s ahead")
    return value


def _history(value: Any, node: Node) -> Any:
    if not node.is_on("smooth_lagged_data") or float(value) <= Settings().max_delay:
        raise Dropped(f"late readings are applied for max_delay, {Settings().max_delay} s")
    return value


def _datum(value: Any, node: Node) -> Any:
    if not node.is_on("wait_for_datum"):
        raise Dropped("it had no effect without wait_for_datum, so the first fix is the origin")
    return value[:2] if isinstance(value, list) else value


def _utm(switch: str) -> Rule:
    def convert(_: Any, node: Node) -> bool:
        if not node.is_on(switch):
            raise Dropped("it is off, and so is utm")
        if node.is_on("use_local_cartesian"):
            raise Dropped("with use_local_cartesian, that frame is our map")
        return True

    return Rule("utm", convert)


OF_FILTERS = {
    "frequency": Rule("output_rate"),
    "two_d_mode": Rule("planar", lambda _, node: node.is_on("two_d_mode")),
    **{theirs: Rule(ours, _frame) for theirs, ours in frames.OURS.items()},
    "transform_time_offset": Rule("transform_tolerance", _dated_ahead),
    "history_length": Rule("max_delay", _history),
}
OF_NAVSAT = {
    "datum": Rule("datum", _datum),
    **{name: _utm(name) for name in ("broadcast_utm_transform", "broadcast_cartesian_transform")},
}

_SENSOR = r"(imu|odom|pose|twist)\d+_"
_REASONS = {
    _SENSOR + "config": "each of our inputs has one meaning",
    _SENSOR + "(differential|relative|pose_use_child_frame)": "each of our inputs has one meaning",
    _SENSOR + "(queue_size|nodelay)": "the node sizes its own queues",
    _SENSOR + r"\w*threshold": "gate rejects outliers on every input",
    _SENSOR + "remove_gravitational_acceleration": "accel_gravity is judged from the data",
    "gravitational_acceleration": "an error in gravity is learnt as the accelerometer's bias",
    "(dynamic_)?process_noise_covariance": "ours are noise densities, which kf_fusion tune can fit",
    "initial_estimate_covariance|initial_state": "the filter starts from the first fix",
    r"use_control|stamped_control|control_\w+|(ac|de)celeration_(limits|gains)": (
        "cmd_vel is not used: the IMU says how the robot really moves"
    ),
    "alpha|kappa|beta": "there is no UKF",
    "sensor_timeout|predict_to_current_time|permit_corrected_publication|frequency": (
        "output follows the IMU's messages, not a timer"
    ),
    "smooth_lagged_data|reset_on_time_jump|print_diagnostics|publish_filtered_gps": "always on",
    "use_local_cartesian": "the map is always east, north and up at the datum, never UTM",
    r"broadcast_(utm|cartesian)_transform\w*": "with utm: true, that frame is the map's parent",
    "magnetic_declination_radians|yaw_offset|use_odometry_yaw": (
        "heading comes from motion or two antennas, and a magnetometer's declination is learnt"
    ),
    "delay|transform_timeout": "the node never waits: it uses what has arrived",
    "wait_for_datum": "with a datum the node uses it; without, the first fix or the datum service",
    "zero_altitude": "planar publishes a height of zero",
    "publish_acceleration": "accel/filtered is not published",
    "base_link_frame_output": "the pose is published for base_frame",
    "tf_prefix": "put it into the names of the frames",
    r"world_frame|publish_tf|(map|odom|base_link)_frame|two_d_mode": "only a filter reads it",
    "disabled_at_startup": "there is no enable service",
    "debug|debug_out_file": "record a bag, and run kf_fusion check on it",
}


def reason_to_drop(name: str) -> str:
    reasons = (reason for pattern, reason in _REASONS.items() if re.fullmatch(pattern, name))
    return next(reasons, "it is not known as a setting of robot_localization")
