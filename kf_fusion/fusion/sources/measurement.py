"""What sources hand to the filters, and what they are told of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from kf_fusion.filters.kalman import Innovation
from kf_fusion.fusion.readings import SECOND
from kf_fusion.models.extras import Belief, Block
from kf_fusion.models.inertial.adaptation import Lesson
from kf_fusion.models.inertial.model import Inertial
from kf_fusion.models.measurements import HeadingFix, PositionFix, Shows
from kf_fusion.models.model import Model, Observation, State
from kf_fusion.models.motion import ImuMean
from kf_fusion.models.rotations import Vector

TICK_NS = SECOND * 19 // 100  # just under a fifth, so that jitter does not skip a sample


@dataclass
class Measurement:
    """What a source measured at an instant on the IMU's clock."""

    stamp_ns: int

    shows = Shows.OTHER
    labels = tuple[str, ...]()  # of its components, with their units
    lesson = Lesson()
    blocks = tuple[Block, ...]()  # the states that it needs
    rows = tuple[int, ...]((3,))  # how many leading components to try, in turn
    span_ns = SECOND // 10  # up to its stamp, over which the IMU is averaged for it
    readings = 1  # how many it was made of
    is_moving = False  # whether it rules out a standstill

    def observe(self, model: Any, state: State, imu: ImuMean, offset_s: float) -> Observation:
        """Residual, Jacobian and noise. `offset_s` has been added to a GPS stamp to get here."""
        raise NotImplementedError

    def agrees(self, innovation: Innovation, gate: float) -> bool:
        return innovation.nis <= gate**2


@dataclass
class PositionMeasurement(Measurement):
    """It can start a track."""

    fix: PositionFix  # of the antenna that the filters follow, as near as that can be told
    claimed_variance: float
    is_relocation: bool  # it has nothing to do with the track so far

    shows, labels, rows = Shows.PLACE, ("east (m)", "north (m)", "up (m)"), (3, 2)

    def observe(self, model: Model, state: State, imu: ImuMean, offset_s: float) -> Observation:
        return model.observe(state, self.fix, imu, offset_s)

    def wander_in(self, model: Model, state: State) -> slice:
        """Where the slow part of its error is."""
        return model.wander


@dataclass
class HeadingMeasurement(Measurement):
    """It can end the search for the heading."""

    fix: HeadingFix  # of the base
    challenge: int | None = None  # when it began to tell of another heading than the filter's
    overrules: bool = False  # whether that counts for more than a heading that is not proven

    shows, labels, lesson = Shows.HEADING, ("heading (rad)",), Lesson(shows_heading=True)


@dataclass
class OwnVelocity(Measurement):
    """The base's velocity in its own axes."""

    velocity: Vector
    variance: float
    tolerance: float = math.inf  # the most that a sound one misses the forward speed by

    shows = Shows.OWN_MOTION

    def forward_miss(self, innovation: Innovation) -> tuple[float, float]:
        """In m/s, with the sigma of the speed that was expected."""
        doubt = innovation.S.item(0) - innovation.R.item(0)
        return innovation.y.item(0), math.sqrt(abs(doubt))

    def agrees(self, innovation: Innovation, gate: float) -> bool:
        """The variance allows for errors that last. A sudden miss stands out well within it."""
        miss, sigma = self.forward_miss(innovation)
        return abs(miss) <= math.hypot(self.tolerance, 3 * sigma) and innovation.nis <= gate**2


class Constraint:
    """What the vehicle cannot do. Each heading hypothesis decides for itself whether it holds."""

    widening: Mapping[int, float] = {}  # added first to the variances, by state
    renewed: Mapping[str, Belief] = {}  # put first in the place of these blocks
    retracts_ns = 0  # how far back the constraints of its kind have proved wrong

    def apply(
        self, model: Inertial, state: State, imu: ImuMean
    ) -> tuple[State, float, bool | None]:
        """The state after it, its NIS, and whether it was used. None if it did not apply."""
        return state, 0.0, None

    def can_wait(self, state: State) -> bool:
        """Whether one at a later tick can stand for it."""
        return False

    def retracted(self) -> "Constraint":
        return self


class Doubt(Constraint):
    """The filter knows less than it thought."""

    def __init__(
        self, widening: Mapping[int, float], renewed: Mapping[str, Belief] | None = None
    ) -> None:
        self.widening, self.renewed = widening, renewed or {}


class Judgement(NamedTuple):
    """What a filter made of a measurement."""

    used: bool
    innovation: Innovation | None = None  # None if it began the track, or is a constraint
    height_used: bool = True
    moved: float = 0.0  # metres, if the filter was reset to it
    agrees: bool = False  # with the prediction, though it may have been on trial
    is_outvoted: bool = False  # another source of positions shows that it is wrong
