"""Tables whose columns are known by their place: in a layout that is fixed, or as the user says."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from kf_fusion.recordings.tables.header import MAX_LINES_BEFORE_HEADER, SEPARATORS, sheet_of
from kf_fusion.recordings.tables.numbers import tidied
from kf_fusion.recordings.tables.sheet import File, Sheet, split
from kf_fusion.recordings.text import lines_of

_TUM_HEADINGS = ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d+)*\.?|\.\d+)([eE][-+]?\d+)?")
_SEARCHED_CHARACTERS = 100_000


def _fields(name: str, parts: str) -> list[str]:
    return [f"{name}.{part}" for part in parts]


def _array(name: str, length: int) -> list[str]:
    return [f"{name}_{index}" for index in range(length)]


def _pose(name: str) -> list[str]:
    return [*_fields(f"{name}.position", "xyz"), *_fields(f"{name}.orientation", "xyzw")]


def _twist(name: str) -> list[str]:
    return [*_fields(f"{name}.linear", "xyz"), *_fields(f"{name}.angular", "xyz")]


_HEADER = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]
_UNSURE_POSE = [*_pose("pose.pose"), *_array("pose.covariance", 36)]
_UNSURE_TWIST = [*_twist("twist.twist"), *_array("twist.covariance", 36)]
_NAV_PVT = (
    "i_tow year month day hour min sec valid t_acc nano fix_type flags flags2 num_sv lon lat "
    "height h_msl h_acc v_acc vel_n vel_e vel_d g_speed heading s_acc head_acc p_dop"
)
# The fields of each message, as ros2 topic echo --csv writes them. No two have as many.
_ECHOED = {
    "NavSatFix": [
        *_HEADER,
        *("status.status", "status.service", "latitude", "longitude", "altitude"),
        *_array("position_covariance", 9),
        "position_covariance_type",
    ],
    "Imu": [
        *_HEADER,
        *_fields("orientation", "xyzw"),
        *_array("orientation_covariance", 9),
        *_fields("angular_velocity", "xyz"),
        *_array("angular_velocity_covariance", 9),
        *_fields("linear_acceleration", "xyz"),
        *_array("linear_acceleration_covariance", 9),
    ],
    "TwistStamped": [*_HEADER, *_twist("twist")],
    "TwistWithCovarianceStamped": [*_HEADER, *_UNSURE_TWIST],
    "Odometry": [*_HEADER, "child_frame_id", *_UNSURE_POSE, *_UNSURE_TWIST],
    "PoseStamped": [*_HEADER, *_pose("pose")],
    "PoseWithCovarianceStamped": [*_HEADER, *_UNSURE_POSE],
    "MagneticField": [
        *_HEADER,
        *_fields("magnetic_field", "xyz"),
        *_array("magnetic_field_covariance", 9),
    ],
    "FluidPressure": [*_HEADER, "fluid_pressure", "pressure_variance"],
    "NavPVT": [*_NAV_PVT.split(), *_array("reserved1", 6), "head_veh", "mag_dec", "mag_acc"],
}
# Of a row's first cells, joined by bars. A spreadsheet may have grouped their digits.
_STAMP_AND_FRAME = re.compile(r"(\d[\d,. ']{0,16}\|){2}(?![-+.,\d]+\||nan\|)")
_WEEK_TIME_AND_DATE = re.compile(r"\d[\d,. ']{0,16}\|(19|20)\d\d([.,]0+)?(\|\d\d?([.,]0+)?){5}\|")


def fixed_sheet(file: File) -> Sheet | None:
    return _echo_sheet(file) or tum_sheet(file)


def tum_sheet(file: File) -> Sheet | None:
    """If it starts as a TUM trajectory does: comments, then eight numbers."""
    first = next((line for _, line in _start(file)), "")
    is_tum = re.fullmatch(r"([-+.\deE]+\s+){8}", first.strip() + " ")
    return sheet_of(file, _TUM_HEADINGS, " ") if is_tum else None


def numbered_sheet(file: File) -> Sheet | None:
    """From the first rows of numbers. A line above them with as many cells is their header."""
    lines = list(_start(file))
    for at, (number, line) in enumerate(lines):
        separator = max(SEPARATORS, key=lambda separator: _likeness(_cells(line, separator)))
        row = _cells(line, separator)
        below = _cells(lines[at + 1][1], separator) if lines[at + 1 :] else row
        if _is_data(row, below):
            above = _cells(lines[at - 1][1], separator) if at else []
            numbers = [f"column {position + 1}" for position in range(len(row))]
            return sheet_of(file, above if len(above) == len(row) else numbers, separator, number)
    return None


def _echo_sheet(file: File) -> Sheet | None:
    """The command may print a warning or two before the first message."""
    for number, line in _start(file):
        for separator in SEPARATORS[:-1]:
            cells = list(map(tidied, _cells(line, separator)))
            cells = cells[:-1] if cells[-1:] == [""] else cells
            for message, fields in _ECHOED.items():
                start = _STAMP_AND_FRAME if fields[0] in _HEADER else _WEEK_TIME_AND_DATE
                if len(cells) == len(fields) and start.match("|".join(cells)):
                    sheet = sheet_of(file, fields, separator, number)
                    return sheet._replace(about=f"{message}, as ros2 topic echo --csv writes it")
    return None


def _start(file: File) -> Iterator[tuple[int, str]]:
    """The first lines that are neither blank nor comments, each with how many are above it."""
    searched = 0
    lines = islice(lines_of(file.path, file.source), MAX_LINES_BEFORE_HEADER)
    for number, line in enumerate(lines):
        if line.strip(SEPARATORS) and not line.startswith("#"):
            yield number, line
        if (searched := searched + len(line)) > _SEARCHED_CHARACTERS:
            return


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(split([line], separator))
    except csv.Error:
        return []


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(tidied(cell)) is not None


def _likeness(cells: list[str]) -> float:
    """To a row of numbers: the share of its filled cells that are, if at least two are."""
    count = sum(map(_is_number, cells))
    return count / sum(bool(cell.strip()) for cell in cells) if count > 1 else 0.0


def _is_data(row: list[str], below: list[str]) -> bool:
    """A header or a title may have numbers in it too, but has words where the next row has none."""
    if not _likeness(row) or len(row) != len(below):
        return False
    words = (re.search(r"[^\W\d]", cell) and cell.strip().lower() != "nan" for cell in row)
    return not any(
        is_word and not _is_number(cell) and _is_number(lower)
        for is_word, cell, lower in zip(words, row, below, strict=True)
    )
