"""The one place where filters stop and start, by the table in `modes.py`."""

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.navigation.gps_only_filter import GpsOnlyFilter
from kf_fusion.fusion.navigation.imu_driven_filter import ImuDrivenFilter
from kf_fusion.fusion.navigation.known import Bearing, Known, Part, Place
from kf_fusion.fusion.navigation.modes import TRANSITIONS, Cause, Mode, quiet_cause
from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.sources.witnesses import Witnesses
from kf_fusion.fusion.tracking.observer import Observer
from kf_fusion.models.measurements import Shows

_SETTLED_NS = SECOND  # a shorter spell in a mode is not worth telling of


class Supervisor:
    def __init__(
        self,
        gps: GpsOnlyFilter,
        known: Known,
        witnesses: Witnesses,
        notices: Notices,
        observer: Observer,
    ) -> None:
        self.gps = gps
        self.imu: ImuDrivenFilter | None = None
        self.imu_leads = False  # whether its samples are coming
        self.mode = Mode.WAITING
        self._entered_ns, self._has_told_heading = 0, False
        self._known, self._witnesses, self._notices, self._observer = (
            known,
            witnesses,
            notices,
            observer,
        )

    @property
    def published(self) -> ImuDrivenFilter | None:
        """The IMU's filter, if the estimate in the map is its own."""
        imu = self.imu
        return imu if imu and self.imu_leads and imu.is_in_charge else None

    def known(self) -> Known:
        """As of now."""
        return self.imu.added_to(self._known) if self.imu else self._known

    def change(
        self, cause: Cause, place: Place | None = None, heading: Bearing | None = None
    ) -> None:
        """Stop, forget what the cause has spoilt, take in what it has shown, and start again."""
        self.hand_over(cause, self.imu, place, heading)

    def hand_over(
        self,
        cause: Cause,
        successor: ImuDrivenFilter | None,
        place: Place | None = None,
        heading: Bearing | None = None,
    ) -> None:
        """The same, where another filter is to carry on."""
        self.notice_mode()
        origins, _, forgets = TRANSITIONS[cause]
        if forgets is None or self.mode not in origins:
            return
        imu, known = self.imu, self.known()
        if imu:
            imu.stop()
        if Part.GPS_TRACK in forgets:
            self.gps.stop()
        if Part.PLACE in forgets and not (place or self._witnesses.hears(Shows.PLACE)):
            # A doubtful place is better than none.
            forgets, fix = forgets & ~Part.PLACE, self._witnesses.fix
            known = known._replace(place=known.place and known.place.doubted(fix and fix.fix.z))
        known = known.without(forgets, is_on_wheels=bool(imu and imu.is_on_wheels))
        if cause is Cause.CLOCK_SET:
            known = known.unwatched()
        if place := place or self._newer_place(known):
            known = known.found_at(place)
        self._known, self.imu = known._replace(heading=heading or known.heading), successor
        self._start(place.stamp_ns if place else None)
        self._enter(cause)

    def lead(self, imu_leads: bool) -> None:
        if imu_leads is not self.imu_leads:
            self.notice_mode()
            self.imu_leads = imu_leads
            self.notice_mode()

    def resume(self) -> None:
        """Start the IMU's filter if it has stopped and now can. Called at each of its ticks."""
        self._start(None)
        self.tell_of_heading()

    def tell_of_heading(self) -> None:
        self.notice_mode()
        knows = self.mode is Mode.NAVIGATING
        if (
            knows != self._has_told_heading
            and self._witnesses.now_ns > self._entered_ns + _SETTLED_NS
        ):
            self._has_told_heading = knows
            if knows:
                self._notices.announce("heading_found", "the heading is found")
            else:
                self._notices.announce("heading_lost", f"the heading is lost ({self.mode.value})")

    def recall(self, known: Known) -> None:
        """Begin again from what was restored, as if the filter had not run."""
        if self.imu:
            self.imu.stop()
            self.imu.is_placed = False
        self._known = known
        self._start(None)
        self._enter(Cause.REMOUNTED)

    def notice_mode(self) -> None:
        mode = self._evident_mode()
        if mode is not self.mode:
            self._enter(quiet_cause(self.mode, mode))

    def _start(self, stamp_ns: int | None) -> None:
        if self.imu and self.imu.tracker is None:
            self._known = self.imu.start(self._known, stamp_ns)

    def _newer_place(self, known: Known) -> Place | None:
        """That of the filter on GPS alone."""
        tracker, seed = self.gps.tracker, self.gps.seed()
        if not (tracker and seed and self._witnesses.hears(Shows.PLACE)):
            return None
        stamp_ns = tracker.stamp_ns + round(self.imu.clock_offset_s * SECOND if self.imu else 0)
        is_newer = known.place is None or (known.place.stamp_ns < stamp_ns and not known.motion)
        return Place(stamp_ns, seed) if is_newer and self.gps.model.dimensions == 3 else None

    def _evident_mode(self) -> Mode:
        if imu := self.published:
            return Mode.NAVIGATING if imu.knows_heading() else Mode.SEEKING_HEADING
        if self.gps.tracker:
            return Mode.GPS_ONLY
        is_running = self.imu and self.imu.tracker and self.imu_leads
        return Mode.DEAD_RECKONING if is_running else Mode.WAITING

    def _enter(self, cause: Cause) -> None:
        origin, self.mode = self.mode, self._evident_mode()
        if self.mode is not origin:
            self._entered_ns = self._witnesses.now_ns
        self._observer.on_transition(origin.value, cause.name, self.mode.value)
