"""Telling another node's parameter, in a file that nodes share, from a slip in one of ours."""

import re
from collections.abc import Callable, Collection, Mapping
from difflib import SequenceMatcher, get_close_matches
from typing import Any

from kf_fusion.fusion.settings.named import SETTINGS_OF_KIND

# A swapped or wrong letter leaves two unmatched. Three would take in base_frame_id and planner.
_MOST_UNMATCHED = 2
_SHORTEST_SLIP = 5  # below this only a swap counts: rate and mode are not gate and model
_MOST_LISTED = 10
_OF_EKF = re.compile(r"(imu|odom|pose|twist)\d+_config|two_d_mode|world_frame")
_OF_NAVSAT = re.compile(
    r"magnetic_declination_radians|wait_for_datum|use_odometry_yaw|zero_altitude"
    r"|publish_filtered_gps|broadcast_(utm|cartesian)_transform"
)


def is_of_ekf(names: Collection[str]) -> bool:
    """Whether these are the parameters of one of robot_localization's filters."""
    marks = [name for name in names if _OF_EKF.fullmatch(name)]
    return bool(marks) and marks != ["world_frame"]  # other nodes have that too


def is_of_navsat(names: Collection[str]) -> bool:
    return any(map(_OF_NAVSAT.fullmatch, names))


def listed_inputs(values: Mapping[str, Any]) -> set[str]:
    listed = values.get("inputs")
    return {str(name).strip() for name in listed} if isinstance(listed, list | tuple) else set()


def of_named_inputs(values: Mapping[str, Any], listed_elsewhere: Collection[str] = ()) -> set[str]:
    """The flattened names of the settings of inputs that are listed, or have one of our kinds."""
    with_a_kind = (
        name.removesuffix(".kind")
        for name, value in values.items()
        if name.endswith(".kind") and str(value).strip().lower() in SETTINGS_OF_KIND
    )
    owners = {*listed_inputs(values), *listed_elsewhere, *with_a_kind}
    return {name for name in values if "." in name and name.partition(".")[0] in owners}


def without_foreign(
    values: Mapping[str, Any],
    known: Collection[str],
    warn: Callable[[str], object],
    listed_elsewhere: Collection[str] = (),
) -> dict[str, Any]:
    """Our parameters and the near misses of them, which are left to be refused.

    `listed_elsewhere` are the inputs that other files name.
    """
    of_inputs = of_named_inputs(values, listed_elsewhere) if "inputs" in known else ()
    kept = {
        name: value
        for name, value in values.items()
        if name in known or name in of_inputs or any(_is_slip(name.lower(), ours) for ours in known)
    }
    if foreign := [name for name in values if name not in kept]:
        listing = ", ".join(_with_likeness(name, known) for name in foreign[:_MOST_LISTED])
        if len(foreign) > _MOST_LISTED:
            listing += f" and {len(foreign) - _MOST_LISTED} more"
        warn(
            f"ignoring parameters that are not ours: {listing}. "
            "If they are another node's, put them under its name"
        )
    return kept


def _is_slip(name: str, ours: str) -> bool:
    if len(name) < _SHORTEST_SLIP or abs(len(name) - len(ours)) > _MOST_UNMATCHED:
        return sorted(name) == sorted(ours)
    matched = sum(block.size for block in SequenceMatcher(None, name, ours).get_matching_blocks())
    return len(name) + len(ours) - 2 * matched <= _MOST_UNMATCHED


def _with_likeness(name: str, known: Collection[str]) -> str:
    alike = get_close_matches(name.lower(), known, n=1, cutoff=0.75)
    return f"{name} (did you mean '{alike[0]}'?)" if alike else name
