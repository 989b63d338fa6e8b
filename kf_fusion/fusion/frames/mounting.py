"""Where the sensors sit on the robot: from settings, else from /tf_static, else at the base."""

import math
from typing import NamedTuple

from kf_fusion.fusion.health import Level, Notices
from kf_fusion.fusion.readings import StaticTransform
from kf_fusion.fusion.settings import Settings
from kf_fusion.models.rotations import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    add,
    from_rpy,
    inverse,
    multiply,
    normalised,
    rotate,
)

MAX_FRAMES = 10_000
MAX_LINK_M = 1e7

_SQUARE_WITHIN = 0.005  # of a right angle: 1.57 and 3.14 are within it

_Pose = tuple[Vector, Quaternion]


class Mounting(NamedTuple):
    """In the base frame. `imu_rotation` is None where nobody has said."""

    imu_rotation: Quaternion | None = None
    imu_position: Vector = ZERO
    antenna_position: Vector = ZERO


class Frames:
    def __init__(self, settings: Settings, notices: Notices) -> None:
        self.sensor_frames: dict[str, str] = {}
        self._settings = settings
        self._notices = notices
        self._links: dict[str, tuple[str, _Pose]] = {}
        if _looks_like_radians(settings.imu_rotation):
            degrees = [round(math.degrees(angle)) for angle in settings.imu_rotation]
            notices.warn(
                "imu_rotation_radians",
                f"imu_rotation is in degrees, and {list(settings.imu_rotation)} looks like a "
                f"URDF's radians: if so, write {degrees} instead",
            )

    def add(self, link: StaticTransform) -> None:
        is_sane = (
            math.hypot(*link.translation) < MAX_LINK_M and 0.5 < math.hypot(*link.rotation) < 2
        )
        if is_sane and (len(self._links) < MAX_FRAMES or _bare(link.child) in self._links):
            pose = (link.translation, normalised(link.rotation))
            self._links[_bare(link.child)] = (_bare(link.parent), pose)
        else:
            self._notices.warn(
                "bad_transform",
                f"the static transform to {link.child!r} is ignored: it needs a finite translation "
                f"and a unit quaternion, in a tree of at most {MAX_FRAMES} frames",
            )

    def mounting(self) -> Mounting:
        settings = self._settings
        imu_position, imu_rotation = self.in_base("imu") or (ZERO, None)
        antenna_position, _ = self.in_base("gps") or (ZERO, None)
        if settings.imu_rotation:
            imu_rotation = from_rpy(*map(math.radians, settings.imu_rotation))
        return Mounting(
            imu_rotation,
            _vector(settings.imu_position) or imu_position,
            _vector(settings.antenna_position) or antenna_position,
        )

    def state_assumptions(self) -> None:
        """Say once what is assumed of each sensor that neither TF nor the settings place."""
        settings = self._settings
        for sensor, is_set, assumption, cure in (
            ("imu", settings.imu_rotation, "at its origin, with its axes", "set imu_rotation, or "),
            ("external", (), "the base itself", ""),
            ("gps", settings.antenna_position, "at its origin", "set antenna_position, or "),
        ):
            if sensor in self.sensor_frames and not is_set and self.in_base(sensor) is None:
                frame = self.sensor_frames[sensor]
                seen = f"the {sensor} readings name no frame to link"
                if frame:
                    seen = f"no static transform links the {sensor} frame {frame!r}"
                self._notices.mention(
                    f"unknown_frame_{sensor}",
                    f"{seen} to {settings.base_frame!r}, so the sensor is taken to be "
                    f"{assumption}. If it is not, {cure}have its transform on /tf_static",
                    Level.OK,
                )

    def in_base(self, sensor: str) -> _Pose | None:
        root, (position, rotation) = self.in_root(self.sensor_frames.get(sensor, ""))
        base_root, (base_position, base_rotation) = self.in_root(self._settings.base_frame)
        if root != base_root:
            return None
        back = inverse(base_rotation)
        return rotate(back, add(position, base_position, -1.0)), multiply(back, rotation)

    def in_root(self, frame: str) -> tuple[str, _Pose]:
        frame, position, rotation = _bare(frame), ZERO, IDENTITY
        passed = set()
        while frame in self._links and frame not in passed:
            passed.add(frame)
            frame, (offset, turn) = self._links[frame]
            position, rotation = add(offset, rotate(turn, position)), multiply(turn, rotation)
        return frame, (position, rotation)


def _looks_like_radians(angles: tuple[float, ...]) -> bool:
    """Whether one is a right angle or two in radians, and none is too large for radians."""
    quarters = [abs(angle) / (math.pi / 2) for angle in angles]
    is_square = any(q > 0.5 and abs(q - round(q)) < _SQUARE_WITHIN for q in quarters)
    return is_square and max(quarters) < 4.1


def _bare(frame: str) -> str:
    return frame.lstrip("/")


def _vector(values: tuple[float, ...]) -> Vector | None:
    return (values[0], values[1], values[2]) if values else None
