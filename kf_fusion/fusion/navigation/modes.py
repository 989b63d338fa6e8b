"""The filter's modes, and all that leads from one to another. `supervisor.py` carries it out."""

from enum import Enum, auto
from typing import NamedTuple

from kf_fusion.fusion.navigation.known import Part


class Mode(Enum):
    WAITING = "waiting"  # nothing to estimate from
    DEAD_RECKONING = "dead reckoning"  # in a frame of its own: only local odometry comes out
    SEEKING_HEADING = "seeking heading"
    NAVIGATING = "navigating"
    GPS_ONLY = "GPS only"


class Cause(Enum):
    # The filters run on.
    ODOMETRY_BEGAN = auto()
    FIXES_BEGAN = auto()
    IMU_TRUSTED = auto()
    IMU_SILENT = auto()
    HEADING_FOUND = auto()
    HEADING_DOUBTED = auto()
    # The filter that the IMU drives starts again, from what is known.
    PLACE_FOUND = auto()
    POSE_SET = auto()
    HEADING_MEASURED = auto()
    HEADING_DISPUTED = auto()
    HEADING_SHAKEN = auto()
    COURSE_SEEN = auto()
    SPEED_MEASURED = auto()
    ODOMETRY_OVERRULES = auto()
    ODOMETRY_DENIED = auto()
    HEADING_LOST = auto()
    REVERSED_ODDLY = auto()
    PLACE_LOST = auto()
    RELOCATED = auto()
    MISLED = auto()
    MOUNTING_MATTERS = auto()
    MOUNTING_MISFITS = auto()
    MOUNTING_MOVED = auto()
    MOUNTING_REVISED = auto()
    REMOUNTED = auto()
    IMU_INTERRUPTED = auto()
    IMU_CHANGED = auto()
    IMU_FAILED = auto()
    CLOCK_SET = auto()
    GPS_CLOCK_MOVED = auto()


class Transition(NamedTuple):
    origins: tuple[Mode, ...]
    ends: tuple[Mode, ...]  # which one, goes by what is still known
    forgets: Part | None = None  # None if nothing starts again


_WAITING, _RECKONING, _SEEKING, _NAVIGATING, _GPS_ONLY = _ANY = tuple(Mode)
_UNPLACED, _FUSING = (_WAITING, _RECKONING), (_SEEKING, _NAVIGATING)
# On GPS alone, the IMU's filter may be running too, unpublished, to earn its way back.
_PLACED = (*_FUSING, _GPS_ONLY)
_TRACK = Part.PLACE | Part.HEADING | Part.MOTION
_IMU = Part.BIASES | Part.MOUNTING | Part.ARM

TRANSITIONS = {
    Cause.ODOMETRY_BEGAN: Transition((_WAITING,), (_RECKONING,)),
    Cause.FIXES_BEGAN: Transition(_UNPLACED, (_GPS_ONLY,)),
    Cause.IMU_TRUSTED: Transition((_WAITING, _GPS_ONLY), _FUSING),
    Cause.IMU_SILENT: Transition((_RECKONING, *_FUSING), (_WAITING, _GPS_ONLY)),
    Cause.HEADING_FOUND: Transition((_SEEKING,), (_NAVIGATING,)),
    Cause.HEADING_DOUBTED: Transition((_NAVIGATING,), (_SEEKING,)),
    Cause.PLACE_FOUND: Transition(_ANY, _PLACED, Part.NOTHING),
    Cause.POSE_SET: Transition(_ANY, _PLACED, Part.PLACE | Part.HEADING),
    Cause.HEADING_MEASURED: Transition(_PLACED, _PLACED, Part.PLACE | Part.HEADING),
    Cause.HEADING_DISPUTED: Transition(_PLACED, _PLACED, Part.NOTHING),
    Cause.HEADING_SHAKEN: Transition(_PLACED, _PLACED, Part.NOTHING),
    Cause.SPEED_MEASURED: Transition(_PLACED, _PLACED, Part.MOTION),
    Cause.COURSE_SEEN: Transition(_PLACED, _PLACED, _TRACK),
    Cause.ODOMETRY_OVERRULES: Transition(_ANY, _ANY, Part.MOTION | Part.BIASES),
    Cause.ODOMETRY_DENIED: Transition(_PLACED, _PLACED, Part.PLACE),
    Cause.HEADING_LOST: Transition(_PLACED, _PLACED, Part.PLACE | Part.HEADING),
    Cause.REVERSED_ODDLY: Transition(_PLACED, _PLACED, _TRACK | Part.BIASES),
    Cause.PLACE_LOST: Transition(_PLACED, _PLACED, _TRACK),
    Cause.RELOCATED: Transition(_ANY, _UNPLACED, _TRACK | Part.GPS_TRACK),
    Cause.MISLED: Transition(_ANY, _ANY, _TRACK | _IMU | Part.AIDING | Part.GPS_TRACK),
    Cause.MOUNTING_MATTERS: Transition(_ANY, _ANY, Part.MOTION | Part.MOUNTING),
    Cause.MOUNTING_MISFITS: Transition(_ANY, _ANY, _TRACK | _IMU | Part.AIDING),
    Cause.MOUNTING_MOVED: Transition(
        _ANY, _ANY, Part.PLACE | Part.MOTION | Part.BIASES | Part.ARM | Part.AIDING
    ),
    Cause.MOUNTING_REVISED: Transition(_ANY, _ANY, Part.NOTHING),
    Cause.REMOUNTED: Transition(_ANY, _ANY, Part.NOTHING),
    Cause.IMU_INTERRUPTED: Transition(_ANY, _ANY, Part.MOTION),
    Cause.IMU_CHANGED: Transition(_ANY, _ANY, Part.HEADING | Part.MOTION | _IMU),
    Cause.IMU_FAILED: Transition(_PLACED, (_GPS_ONLY,), _TRACK | _IMU | Part.AIDING),
    Cause.CLOCK_SET: Transition(_ANY, _ANY, Part.GPS_TRACK),
    Cause.GPS_CLOCK_MOVED: Transition((_GPS_ONLY,), _ANY, Part.GPS_TRACK),
}


def quiet_cause(origin: Mode, end: Mode) -> Cause:
    """What has changed the mode, if nothing started again."""
    return next(
        cause
        for cause, (origins, ends, forgets) in TRANSITIONS.items()
        if forgets is None and origin in origins and end in ends
    )
