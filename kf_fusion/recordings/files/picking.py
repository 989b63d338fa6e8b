"""Which of the tables on offer are the raw sensors, going by their layouts, names and values."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import PurePosixPath

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.files.listing import TABLE_SUFFIXES
from kf_fusion.recordings.files.survey import Survey, listed
from kf_fusion.recordings.gravity import has_gravity
from kf_fusion.recordings.layouts.kinds import FEEDS, GPS, IMU, Kind
from kf_fusion.recordings.layouts.programs import LAYOUTS
from kf_fusion.recordings.layouts.readings import NO_FIX, fixes
from kf_fusion.recordings.names import DERIVED
from kf_fusion.recordings.recording import RecordingError, Topics
from kf_fusion.recordings.tables.loading import Offer, Table, load
from kf_fusion.recordings.tables.sheet import File
from kf_fusion.wire.inputs import source_flag

_ROWS_TO_JUDGE = 20_000


class Picker:
    """Reads no more than the start of a file unless it is picked."""

    def __init__(
        self,
        survey: Survey,
        topics: Topics,
        needs_gps: bool,
        notices: Notices,
        resources: ExitStack,
    ) -> None:
        self.survey, self._notices, self._resources = survey, notices, resources
        self._vital = {IMU.input, GPS.input} if needs_gps else {IMU.input}
        self._loaded: list[Table] = []
        self.asked = {
            name: survey.named(name, text) for name, text in topics._asdict().items() if text
        }

    def gps(self) -> Table | None:
        self._insist(GPS)
        table = self.best(GPS, None)
        if GPS.input in self._vital:
            self._check_has_fixes(table)
        if table:
            self._check_is_one_recording(table.offer)
        self._insist(IMU)
        for file, fault in self.survey.faults.items():
            self._notices.mention(f"unread_{file.name}", f"{file.name} is passed over: {fault}")
        return table if table and table.series.count else None

    def best(self, kind: Kind, near: Table | None) -> Table | None:
        """`near` is a table that is already picked: a folder may hold several devices' files."""
        tables: list[Table] = []
        for offer in sorted(self._fit(kind, near), key=lambda offer: self._rank(offer, near)):
            is_usual = _is_usual(offer.sheet.file, kind)
            if tables and _is_usual(tables[0].offer.sheet.file, kind) and not is_usual:
                break
            try:
                tables.append(load(offer, self._notices, self._resources))
            except RecordingError as error:
                is_needed = kind.input in self.asked or (is_usual and kind is IMU)
                if not any(t.series.count for t in tables) and (is_needed or kind is GPS):
                    raise
                is_aside = kind.is_incidental and not is_usual
                say = self._notices.mention if is_aside else self._notices.warn
                say(f"unread_{kind.input}", f"{offer.name} is not used: {error}")
                continue
            self._loaded.append(tables[-1])
            if is_whole(tables[-1]):
                return tables[-1]
        filled = next((table for table in tables if table.series.count), None)
        if filled or not tables or kind is GPS:
            return filled or next(iter(tables), None)
        is_usual = _is_usual(tables[0].offer.sheet.file, kind)
        if is_usual or kind.input in self.asked:
            self._notices.warn(
                f"empty_{kind.input}",
                f"{tables[0].offer.name} has no {kind.label} readings: "
                "check that they were recorded",
            )
        return tables[0] if is_usual else None

    def passed_over(self, kind: Kind, picked: Table | None, beside: Sequence[Offer] = ()) -> str:
        """The other tables of this kind, for the user. Those `beside` were never candidates."""
        if kind.input in self.asked or kind.is_occasional:
            return ""
        offers = [*self.survey.offers, *(o for o in beside if not o.match.layout.is_estimate)]
        by_name = {t.offer.name for t in self._loaded if t.offer.match.kind.is_by_name}
        others = [
            offer.name + (f" ({doubt})" if (doubt := self._doubt(offer)) else "")
            for offer in offers
            if offer.match.kind is kind
            and not (picked and offer.name == picked.offer.name)
            and not (kind.is_by_name and offer.name in by_name)
            and re.search(kind.named_like, _words_of(offer), re.IGNORECASE)
            and not self._is_empty(offer)
        ]
        return f"not {listed(others)}; {source_flag(kind.input)} picks another" if others else ""

    def unknown_tables(self) -> list[str]:
        known = {offer.sheet.file for offer in self.survey.offers if not self._is_by_chance(offer)}
        files = (file for file in self.survey.files if file not in known | self.survey.taken)
        return [file.name for file in files if file.plain_name.lower().endswith(TABLE_SUFFIXES)]

    def warn_of_doubts(self, table: Table) -> None:
        offer = table.offer
        if caution := offer.match.layout.caution:
            self._notices.warn(f"caution_{offer.match.kind.label}", f"{offer.name}: {caution}")
        if doubt := self._doubt(offer):
            self._notices.warn("doubtful_file", f"{offer.name} is used though it is {doubt}")

    def mention_misnamed(self, kind: Kind) -> None:
        """A file that has an optional input's usual name and not its columns."""
        try:
            self._insist(kind)
        except RecordingError as error:
            self._notices.mention(f"unread_{kind.input}", f"{kind.label} is not used: {error}")

    def _fit(self, kind: Kind, near: Table | None) -> list[Offer]:
        offers = [
            offer
            for offer in self.survey.offers
            if offer.match.kind is kind
            and not self._is_unfit(offer)
            and (not kind.is_occasional or (near and near.offer.sheet.file == offer.sheet.file))
        ]
        if kind.input not in self.asked:
            return offers
        asked = self.asked[kind.input]
        named = [offer for offer in asked if offer.match.kind is kind]
        # Naming an accelerometer's file need not name the gyro's.
        is_part = bool(asked) and all(feed.kind is not kind for feed in FEEDS)
        return named or (offers if is_part else [])

    def _rank(self, offer: Offer, near: Table | None) -> tuple[float, ...]:
        file = offer.sheet.file
        return (
            not _is_usual(file, offer.match.kind),
            not offer.match.has_time,
            bool(self._doubt(offer)),
            near is not None and file != near.offer.sheet.file,
            offer.match.kind is IMU and "gx" not in offer.match.columns,
            -_kinship(offer, near.offer) if near else 0,
            LAYOUTS.index(offer.match.layout),
            -file.path.stat().st_size,
        )

    def _doubt(self, offer: Offer) -> str:
        """Of a file that the user has singled out, there is none."""
        kind, layout, files = offer.match.kind, offer.match.layout, self.survey.files
        if kind.input in self.asked or _is_usual(offer.sheet.file, kind):
            return ""
        is_alone = files == [offer.sheet.file] and offer.name == offer.sheet.file.name
        if layout.doubt or is_alone:
            return layout.doubt
        if layout.is_estimate:
            return f"{layout.program}'s own estimate"
        return "named like an estimate or a reference" if DERIVED.search(_words_of(offer)) else ""

    def _is_unfit(self, offer: Offer) -> bool:
        """A doubtful name is a last resort for GPS and the IMU, and too little for the rest."""
        is_vital = offer.match.kind.input in self._vital
        is_doubted = bool(self._doubt(offer)) and (offer.match.layout.is_estimate or not is_vital)
        return is_doubted or self._is_by_chance(offer)

    def _is_by_chance(self, offer: Offer) -> bool:
        """Whether it only has the columns of a kind that is taken by name."""
        kind = offer.match.kind
        is_named = _is_usual(offer.sheet.file, kind) or offer in self.asked.get(kind.input, ())
        return kind.is_by_name and not is_named

    def _is_empty(self, offer: Offer) -> bool:
        """As far as is known. A log offers every part that it could have, until it is read."""
        if any(table.offer is offer and not table.series.count for table in self._loaded):
            return True
        is_read = any(table.offer.sheet.file == offer.sheet.file for table in self._loaded)
        return bool(offer.sheet.part) and is_read and not any(offer.sheet.lines())

    def _insist(self, kind: Kind) -> None:
        """A file with the usual name must be what the name says."""
        for file in self.survey.files if kind.input not in self.asked else ():
            has = (o.match.kind.input for o in self.survey.offers if o.sheet.file == file)
            if _is_usual(file, kind) and kind.input not in has and file not in self.survey.taken:
                raise self.survey.why_unusable(file, [kind])

    def _check_has_fixes(self, table: Table | None) -> None:
        if not table:
            raise self._why_no_gps()
        if not table.series.count:
            sheet = table.offer.sheet
            has = f"no fixes in {sheet.part}" if sheet.part else "a header but no rows"
            has = "no fixes" if sheet.about else has
            raise RecordingError(f"{sheet.file.source} has {has}: record some fixes")

    def _check_is_one_recording(self, picked: Offer) -> None:
        twins = {
            str(PurePosixPath(offer.sheet.file.name).parent)
            for offer in self._fit(GPS, None)
            if _stem(offer) == _stem(picked)
        }
        if len(twins) > 1 and not self._doubt(picked):
            raise RecordingError(
                f"{self.survey.path} has recordings in {listed(sorted(twins))}: give the folder of "
                "one, or all the folders as separate inputs"
            )

    def _why_no_gps(self) -> RecordingError:
        survey = self.survey
        if survey.faults:
            return next(iter(survey.faults.values()))
        if others := self.passed_over(GPS, None):
            return RecordingError(f"{survey.path} has no receiver's own fixes: {others}")
        if len(survey.files) == 1:
            error = survey.why_unusable(survey.files[0], [GPS])
            if any(offer.match.kind.input == IMU.input for offer in survey.offers):
                return RecordingError(f"{error}; if the fixes are apart, add --gps FILE")
            return error
        has = f" (it has {listed([file.name for file in survey.files])})" if survey.files else ""
        return RecordingError(
            f"{survey.path} has no bag, and no log or table with latitude and longitude{has}: give "
            "the folder of one recording, name the columns with --column lat=HEADING or by "
            "position with --column FILE:lat=2, or set gps: false"
        )


def is_whole(table: Table) -> bool:
    """Whether it has rows: if GPS, with a fix and not from a spare; if an IMU, with gravity."""
    series, kind = table.series, table.offer.match.kind
    if kind is GPS:
        return any(fix.status != NO_FIX for fix in fixes(series.names, series)) and not (
            "in_use" in series.names and _is_spare(table)
        )
    if kind is IMU:
        return has_gravity(series.read(0, _ROWS_TO_JUDGE)[1][:, :3])
    return series.count > 0


def _is_spare(receiver: Table) -> bool:
    """Whether the autopilot went by another receiver for most of the time."""
    series = receiver.series
    column = series.names.index("in_use")
    return sum(int((rows[:, column] == 0).sum()) for _, rows in series.blocks()) * 2 > series.count


def _is_usual(file: File, kind: Kind) -> bool:
    stems = (feed.usual_name for feed in FEEDS if feed.kind is kind)
    return file.plain_name.lower() in (stem + end for stem in stems for end in TABLE_SUFFIXES)


def _words_of(offer: Offer) -> str:
    return f"{offer.sheet.title} {offer.match.prefix}"


def _stem(offer: Offer) -> tuple[str, str]:
    return offer.sheet.title, PurePosixPath(offer.sheet.file.name).name


def _kinship(offer: Offer, other: Offer) -> int:
    """How many words their names share: run2_imu goes with run2_gps, as does imu_run2."""
    names = (o._replace(sheet=o.sheet._replace(instance="")).name for o in (offer, other))
    ours, theirs = (set(re.findall(r"[^\W_]+", name.lower())) for name in names)
    return len(ours & theirs)
