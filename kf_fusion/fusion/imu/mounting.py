"""What gravity and the vehicle's motion show of how the IMU is mounted."""

import math

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.imu.inspection import ImuInspection
from kf_fusion.models.inertial.layout import MOUNTING, VELOCITY, vector
from kf_fusion.models.inertial.sensitivity import Noise
from kf_fusion.models.inertial.start import MountingDoubt
from kf_fusion.models.model import State
from kf_fusion.models.rotations import (
    IDENTITY,
    UP,
    ZERO,
    Quaternion,
    add,
    angle_between,
    from_rpy,
    from_yaw,
    inverse,
    levelling,
    multiply,
    rotate,
    to_rpy,
    wrap,
    yaw_of,
)

LINEAR_WITHIN = math.radians(12)
FASTEST_REVERSING = 8.0  # m/s

_UPRIGHT_WITHIN, _PLAINLY_UPRIGHT = math.radians(33), math.radians(25)
_FIRST_LOOKS = 3  # a second apart: a lean that comes later is the vehicle's
_WORTH_SAYING = math.radians(15)
_MISFIT_MEMORY, _MISFIT_TO_DOUBT = 20, 0.6  # checks, and the share of them that failed
_MISFIT_OF_A_FIT = 0.1
_SPEED_TO_TELL = 0.2  # m/s: at rest, any mounting fits
_SECONDS_TO_PROVE, _SECONDS_TO_ADVISE = 8, 15  # of motion that it fits
_MOST_PROOF_S = 60
_TURN_TO_PROVE = math.radians(40)  # and so does any on a straight
_STEADY_WITHIN = math.radians(5)
_ADVICE_SIGMAS = 5.0  # a slow vehicle shows its mounting so weakly that the filter grows too sure
_ROUGH_SHARE = 0.17  # of the angle found: advice that is only this near still helps
_MOST_SHARE = 1 / 3  # likewise: a small angle, with more doubt than this, may be none
_WORTH_REVISING = math.radians(2.5)

# Log-odds that the base's x is forwards. Each second adds to the way that it is driven.
_SURE_ODDS, _MOST_ODDS, _ODDS_TO_TURN_ROUND = 5.5, 20.0, -1.0
_ODDS_A_SECOND, _BRISK_SPEED, _MOST_ODDS_A_SECOND = 0.12, 6.0, 2.0  # the speed, in m/s, adds 1
# Faster and further than both, in m/s and m, speaks against a mounting that was only assumed.
_USUAL_REVERSING, _LONGEST_REVERSING = 3.0, 200.0
_FIRST_PATIENCE_S, _STRAINED_NOISE = 20, 8.0  # in reverse; times the variance that was set


class MountingCheck:
    def __init__(self, given: Quaternion | None, imu: ImuInspection, notices: Notices) -> None:
        self.in_doubt = False
        self.misfit = 0.0  # the share of recent measurements in the base's axes that failed
        self._fitted_s, self._fitted = 0, IDENTITY
        self._proof_s = 0  # of fitting through turns, less that of misfitting since
        self._origin: Quaternion | None = None  # the estimate, as the filter began
        self._heading: float | None = None  # when it began to fit
        self._forwards = _SURE_ODDS
        self._reversed_m = 0.0  # less the way forwards since
        self._reversed_s, self._patience_s = 0, _FIRST_PATIENCE_S  # less all the time forwards
        self._up = ZERO  # summed over the drive, in the axes of the samples
        self._advised: tuple[Quaternion, float] | None = None  # with how near it was said to be
        self._given, self._imu, self._notices = given, imu, notices
        self._looks, self._leans = 0, False
        self._look_at_gravity()

    @property
    def yaw_doubt(self) -> float:
        """The variance of the heading, for the chance that the vehicle faces the other way."""
        if self._forwards >= _SURE_ODDS:
            return 0.0
        chance, negligible = (1 / (1 + math.exp(odds)) for odds in (self._forwards, _SURE_ODDS))
        return math.pi**2 * (chance - negligible)

    def has_travelled(self, state: State) -> bool:
        """An estimate that began so far off has had the other states make up for it."""
        self._origin = self._origin or state.mounting
        return angle_between(state.mounting, self._origin) > LINEAR_WITHIN

    def has_reversed_oddly(self, state: State) -> bool:
        """A heading that is half a turn out fits the wheels, and takes every push for noise."""
        is_strained = state.adaptation.factors[Noise.ACCEL] > _STRAINED_NOISE
        if not (is_strained and self._reversed_s > self._patience_s):
            return False
        self._patience_s *= 2
        return True

    def note(self, failed: bool) -> None:
        self.misfit += (failed - self.misfit) / _MISFIT_MEMORY

    def has_just_failed(self) -> bool:
        """Called once a second."""
        was_unknown = self.doubt() is MountingDoubt.ANY
        self._look_at_gravity()
        self.in_doubt |= self.misfit > _MISFIT_TO_DOUBT and not self._proof_s
        return self.doubt() is MountingDoubt.ANY and not was_unknown

    def suspect(self) -> None:
        """The filter has failed. A mounting that has fitted before did not change."""
        self.in_doubt |= self._given is None and not self._proof_s

    def doubt(self) -> MountingDoubt:
        return MountingDoubt.ANY if self.in_doubt or self._leans else MountingDoubt.SLIGHT

    def start(self, is_guessed: bool, is_signed: bool) -> None:
        """Odometry says which way the vehicle goes, and so tells a guess from its reverse."""
        self.misfit, self._fitted_s, self._reversed_s, self._origin = 0.0, 0, 0, None
        if is_signed:
            self._forwards = max(self._forwards, _SURE_ODDS)
        elif is_guessed:
            self._forwards = 0.0

    def review(self, state: State, is_signed: bool) -> Quaternion | None:
        """Called once a second. Gives the turn of the base that the mounting needs, if any.

        `is_signed` is whether odometry says which way the vehicle goes.
        """
        velocity = vector(state.x.tolist(), VELOCITY)
        is_moving = math.hypot(*velocity) > _SPEED_TO_TELL and not state.is_still
        found = angle_between(state.mounting, IDENTITY)
        is_found = found > _WORTH_SAYING
        self._weigh_fit(state, is_moving, is_found)
        if not is_moving or not state.P.diagonal()[MOUNTING].any():
            return None
        self._up = add(self._up, rotate(inverse(state.attitude), UP))
        forward, _, _ = rotate(inverse(state.orientation), velocity)
        self._weigh_direction(forward, is_signed, is_found)
        if self._forwards < _ODDS_TO_TURN_ROUND:
            self._forwards, self._fitted_s, self._reversed_m = -self._forwards, 0, 0.0
            self._withdraw()
            return from_yaw(math.pi)
        if not is_found:
            self._withdraw()
        elif self._fitted_s >= _SECONDS_TO_ADVISE:
            # The filter finds pitch and yaw. Roll is what gravity shows, on the whole.
            _, left, up = rotate(state.mounting, self._up)
            if (
                abs(roll := math.atan2(left, up)) > _WORTH_REVISING
                and self.doubt() is MountingDoubt.ANY
            ):
                return from_rpy(roll, 0.0, 0.0)
            within = _ADVICE_SIGMAS * math.sqrt(state.P.diagonal()[MOUNTING].max())
            is_of_use = within < max(min(_WORTH_SAYING, _MOST_SHARE * found), _ROUGH_SHARE * found)
            if is_of_use and not self.yaw_doubt:
                self._advise(multiply(from_rpy(roll, 0.0, 0.0), state.mounting), within)
        return None

    def _weigh_fit(self, state: State, is_moving: bool, is_found: bool) -> None:
        heading = yaw_of(state.orientation)
        has_moved = angle_between(state.mounting, self._fitted) > _STEADY_WITHIN
        self._proof_s = max(self._proof_s - (is_moving and self.misfit > _MISFIT_TO_DOUBT), 0)
        if self.misfit > _MISFIT_OF_A_FIT or has_moved:
            self._fitted_s, self._fitted, self._heading = 0, state.mounting, None
        elif is_moving:
            self._fitted_s += 1
            self._heading = heading if self._heading is None else self._heading
        has_turned = (
            self._heading is not None and abs(wrap(heading - self._heading)) > _TURN_TO_PROVE
        )
        if has_turned and self._fitted_s >= _SECONDS_TO_PROVE and not is_found:
            self._proof_s = max(self._proof_s, min(self._fitted_s, _MOST_PROOF_S))

    def _weigh_direction(self, forward: float, is_signed: bool, is_found: bool) -> None:
        """Motion shows the line of travel, not its front. Vehicles mostly drive forwards."""
        odds = min(_ODDS_A_SECOND + (forward / _BRISK_SPEED) ** 2, _MOST_ODDS_A_SECOND)
        self._reversed_m = max(self._reversed_m - forward, 0.0)
        self._reversed_s += 1 if forward < 0 and not (is_signed or is_found) else -1
        is_suspect = self._given is None and self._reversed_m > _LONGEST_REVERSING
        fastest = _USUAL_REVERSING if is_suspect else FASTEST_REVERSING
        if is_signed:
            self._forwards += _MOST_ODDS_A_SECOND
        elif is_found or forward > 0 or forward < -fastest or self.yaw_doubt:
            self._forwards += math.copysign(odds, forward)
        self._forwards = min(self._forwards, _MOST_ODDS)

    def _advise(self, mounting: Quaternion, within: float) -> None:
        within = max(within, _STEADY_WITHIN)
        if advised := self._advised:
            has_moved = angle_between(mounting, advised[0]) > within / 3
            if not (has_moved or within < advised[1] / 2):
                return
            self._withdraw()
        self._advised, whole = (mounting, within), multiply(mounting, self._given or IDENTITY)
        self._notices.warn(
            "imu_mounting_found",
            f"the vehicle's motion shows how the IMU is mounted, to within about "
            f"{math.degrees(within):.0f} degrees: publish the true mounting in TF, or set "
            f"imu_rotation: {[round(math.degrees(angle)) for angle in to_rpy(whole)]}",
        )

    def _withdraw(self) -> None:
        self._advised = None
        self._notices.withdraw(
            "imu_mounting_found", "more driving shows another mounting of the IMU"
        )

    def _look_at_gravity(self) -> None:
        x, y, z = rotate(self._given or IDENTITY, self._imu.up)
        lean, self._looks = math.atan2(math.hypot(x, y), z), self._looks + 1
        if lean < _PLAINLY_UPRIGHT:
            self._leans = False
            self._notices.withdraw("imu_mounting", "gravity shows the IMU upright")
        elif lean > _UPRIGHT_WITHIN and self._looks <= _FIRST_LOOKS:
            self._leans = True
            roll, pitch, _ = (round(math.degrees(a)) for a in to_rpy(levelling(self._imu.up)))
            self._notices.warn(
                "imu_mounting",
                f"gravity shows the IMU at roll {roll}, pitch {pitch} degrees"
                f"{', unlike the mounting given' if self._given else ''}. Position is unaffected, "
                f"but orientation is not the base's: publish the mounting in TF, or set "
                f"imu_rotation: [{roll}, {pitch}, YAW]",
            )
