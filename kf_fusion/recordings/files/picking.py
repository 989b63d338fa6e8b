"""Which of the tables on offer are the raw sensors, going by their layouts, names and values."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path, PurePosixPath

import numpy as np

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.files.formats import offers_in, why_unusable
from kf_fusion.recordings.files.listing import TABLE_SUFFIXES
from kf_fusion.recordings.layouts.kinds import FEEDS, GPS, IMU, Kind
from kf_fusion.recordings.layouts.matching import Chosen
from kf_fusion.recordings.layouts.programs import LAYOUTS
from kf_fusion.recordings.layouts.readings import NO_FIX, fixes
from kf_fusion.recordings.names import DERIVED
from kf_fusion.recordings.recording import RecordingError, Topics
from kf_fusion.recordings.tables.loading import Offer, Table, load
from kf_fusion.recordings.tables.sheet import File
from kf_fusion.wire.inputs import source_flag

_LEAST_GRAVITY = 0.5
_NAMES_SHOWN = 6


class Picker:
    """Looks into the start of every file, and reads no more of one unless it is picked."""

    def __init__(
        self,
        path: Path,
        files: Sequence[File],
        topics: Topics,
        needs_gps: bool,
        chosen: Chosen,
        notices: Notices,
        resources: ExitStack,
    ) -> None:
        self._path, self._chosen, self._notices, self._resources = path, chosen, notices, resources
        self._vital = {IMU.input, GPS.input} if needs_gps else {IMU.input}
        self._faults: dict[File, RecordingError] = {}
        self._files = list(files)
        self._offers = [offer for file in files for offer in self._offers_in(file)]
        self._asked = {
            name: self._named(name, text) for name, text in topics._asdict().items() if text
        }

    def gps(self) -> Table | None:
        self._insist(GPS)
        table = self.best(GPS, None)
        if GPS.input in self._vital:
            self._check_has_fixes(table)
        if table:
            self._check_is_one_recording(table.offer)
        if "imu" not in self._asked:
            self._insist(IMU)
        for file, fault in self._faults.items():
            self._notices.mention("unread_file", f"{file.name} is passed over: {fault}")
        return table if table and table.series.count else None

    def _check_has_fixes(self, table: Table | None) -> None:
        if not table:
            raise self._why_no_gps()
        if not table.series.count:
            sheet = table.offer.sheet
            has = f"no fixes in {sheet.part}" if sheet.part else "a header but no rows"
            has = "no fixes" if sheet.about else has
            raise RecordingError(f"{sheet.file.source} has {has}: record some fixes")

    def best(self, kind: Kind, near: Table | None) -> Table | None:
        """`near` is a table that is already picked: a folder may hold several devices' files."""
        fallback = None
        for offer in sorted(self._fit(kind), key=lambda offer: self._rank(offer, near)):
            is_wanted = self._is_usual(offer.sheet.file, kind) or kind.input in self._asked
            try:
                table = load(offer, self._notices, self._resources)
            except RecordingError as error:
                if kind is GPS or kind.input in self._asked or (is_wanted and kind is IMU):
                    raise
                self._notices.warn(f"unread_{kind.input}", f"{kind.label} is not used: {error}")
                continue
            if is_wanted and kind is not GPS and not table.series.count:
                self._notices.warn(
                    f"empty_{kind.input}",
                    f"{offer.name} has no {kind.label} readings: check that they were recorded",
                )
            if self._is_usual(offer.sheet.file, kind) or is_whole(table):
                return table
            if table.series.count and not (fallback and fallback.series.count):
                fallback = table
            elif kind is GPS:
                fallback = fallback or table
        return fallback

    def passed_over(self, kind: Kind, picked: Table | None) -> str:
        """The other tables of this kind, for the user."""
        others = [
            offer.name + (f" ({doubt})" if (doubt := self._doubt(offer)) else "")
            for offer in self._offers
            if offer.match.kind is kind and not (picked and _is_beside(offer, picked.offer))
        ]
        if not others or kind.input in self._asked or kind.is_by_name:
            return ""
        return f"not {_listed(others)}; {source_flag(kind.input)} picks another"

    def unknown_tables(self) -> str:
        known = {offer.sheet.file for offer in self._offers if not self._is_by_chance(offer)}
        names = (file.name for file in self._files if file not in known)
        return _listed([name for name in names if name.lower().endswith(TABLE_SUFFIXES)])

    def warn_of_doubts(self, table: Table) -> None:
        offer = table.offer
        if caution := offer.match.layout.caution:
            self._notices.warn(f"caution_{offer.match.kind.label}", f"{offer.name}: {caution}")
        if doubt := self._doubt(offer):
            self._notices.warn("doubtful_file", f"{offer.name} is used though it is {doubt}")

    def _offers_in(self, file: File) -> list[Offer]:
        try:
            return offers_in(file, self._chosen, self._notices)
        except RecordingError as error:
            self._faults[file] = error
        except OSError as error:
            self._faults[file] = RecordingError(
                f"cannot read {file.source} ({error.strerror}): check the file"
            )
        return []

    def _named(self, name: str, text: str) -> list[Offer]:
        """The offers that the user means: of files or topics, with commas between."""
        if text == "none":
            return []
        kinds = [feed.kind for feed in FEEDS if feed.kind.input == name]
        found = []
        for word in [text] if Path(text).is_file() else text.split(","):
            offers = [offer for offer in self._offers if _is_called(offer, word)]
            file = next((file for file in self._files if word in (file.name, file.source)), None)
            path = next(filter(Path.is_file, (self._path / word, Path(word))), None)
            if not offers and not file and path:
                file = File(path, path.name, str(path))
                offers = self._offers_in(file)
            if suitable := [offer for offer in offers if offer.match.kind.input == name]:
                found += suitable
            elif file and kinds:
                raise self._faults.get(file) or why_unusable(file, kinds, self._chosen)
            else:
                names = [offer.name for offer in self._offers if offer.match.kind.input == name]
                cure = f"give one of {_listed(names)}" if names else "give the path of a file"
                raise RecordingError(
                    f"{self._path} has no file or topic {word} for {source_flag(name)}: {cure}"
                )
        return found

    def _fit(self, kind: Kind) -> list[Offer]:
        offers = [offer for offer in self._offers if offer.match.kind is kind]
        if kind.input not in self._asked:
            return [offer for offer in offers if not self._is_unfit(offer)]
        asked = self._asked[kind.input]
        named = [offer for offer in asked if offer.match.kind is kind]
        # Naming an accelerometer's file need not name the gyro's.
        is_part = bool(asked) and all(feed.kind is not kind for feed in FEEDS)
        return named or [offer for offer in offers if is_part and not self._is_unfit(offer)]

    def _rank(self, offer: Offer, near: Table | None) -> tuple[float, ...]:
        file = offer.sheet.file
        return (
            not self._is_usual(file, offer.match.kind),
            not offer.match.has_time,
            bool(self._doubt(offer)),
            near is not None and file != near.offer.sheet.file,
            offer.match.kind is IMU and "gx" not in offer.match.columns,
            -_kinship(offer, near.offer) if near else 0,
            LAYOUTS.index(offer.match.layout),
            -file.path.stat().st_size,
        )

    def _is_usual(self, file: File, kind: Kind) -> bool:
        stems = (feed.usual_name for feed in FEEDS if feed.kind is kind)
        return file.name.lower() in (stem + end for stem in stems for end in TABLE_SUFFIXES)

    def _doubt(self, offer: Offer) -> str:
        """Of a file that the user has singled out, there is none."""
        kind, name = offer.match.kind, f"{offer.sheet.title} {offer.match.prefix}"
        is_alone = len(self._files) == 1 and offer.name == offer.sheet.file.name
        if is_alone or kind.input in self._asked or self._is_usual(offer.sheet.file, kind):
            return ""
        if offer.match.layout.is_estimate:
            return f"{offer.match.layout.program}'s own estimate"
        return "named like an estimate or a reference" if DERIVED.search(name) else ""

    def _is_unfit(self, offer: Offer) -> bool:
        """A doubtful name is a last resort for GPS and the IMU, and too little for the rest."""
        is_vital = offer.match.kind.input in self._vital
        is_doubted = bool(self._doubt(offer)) and (offer.match.layout.is_estimate or not is_vital)
        return is_doubted or self._is_by_chance(offer)

    def _is_by_chance(self, offer: Offer) -> bool:
        """Whether it only has the columns of a kind that is taken by name."""
        kind = offer.match.kind
        is_named = self._is_usual(offer.sheet.file, kind) or offer in self._asked.get(
            kind.input, ()
        )
        return kind.is_by_name and not is_named

    def mention_misnamed(self, kind: Kind) -> None:
        """A file that has an optional input's usual name and not its columns."""
        try:
            self._insist(kind)
        except RecordingError as error:
            self._notices.mention(f"unread_{kind.input}", f"{kind.label} is not used: {error}")

    def _insist(self, kind: Kind) -> None:
        """A file with the usual name must be what the name says."""
        for file in self._files if kind.input not in self._asked else ():
            has = (o.match.kind.input for o in self._offers if o.sheet.file == file)
            if self._is_usual(file, kind) and kind.input not in has:
                raise self._faults.get(file) or why_unusable(file, [kind], self._chosen)

    def _check_is_one_recording(self, picked: Offer) -> None:
        def place(offer: Offer) -> PurePosixPath:
            return PurePosixPath(offer.sheet.file.name)

        twins = {str(place(o).parent) for o in self._fit(GPS) if _stem(o) == _stem(picked)}
        if len(twins) > 1 and not self._doubt(picked):
            raise RecordingError(
                f"{self._path} has recordings in {_listed(sorted(twins))}: give the folder of one, "
                "or all the folders as separate inputs"
            )

    def _why_no_gps(self) -> RecordingError:
        if self._faults:
            return next(iter(self._faults.values()))
        if others := self.passed_over(GPS, None):
            return RecordingError(f"{self._path} has no receiver's own fixes: {others}")
        if len(self._files) == 1:
            if any(offer.match.kind.input == IMU.input for offer in self._offers):
                error = why_unusable(self._files[0], [GPS], self._chosen)
                return RecordingError(f"{error}; if the fixes are apart, add --gps FILE")
            return why_unusable(self._files[0], [GPS], self._chosen)
        has = f" (it has {_listed([file.name for file in self._files])})" if self._files else ""
        return RecordingError(
            f"{self._path} has no bag, and no log or table with latitude and longitude{has}: "
            "give the folder of one recording, name the columns with --column lat=HEADING, "
            "or set gps: false"
        )


def is_whole(table: Table) -> bool:
    """Whether it has rows: with a fix among them if GPS, and with gravity if an IMU."""
    series, kind = table.series, table.offer.match.kind
    if kind is GPS:
        return any(fix.status != NO_FIX for fix in fixes(series.names, series))
    if kind is IMU and series.count:
        return bool(np.median(np.abs(series.read(0, 100)[1][:, :3]).max(axis=1)) > _LEAST_GRAVITY)
    return series.count > 0


def _is_beside(offer: Offer, picked: Offer) -> bool:
    """Whether it has the same name, or is a part of the same log, which may well be empty."""
    return (offer.sheet.file, offer.match.prefix) == (picked.sheet.file, picked.match.prefix)


def _is_called(offer: Offer, word: str) -> bool:
    sheet = offer.sheet
    names = (offer.name, sheet.name, sheet.file.name, sheet.file.source, sheet.part)
    return bool(word) and word.strip("/") in (n.strip("/") for n in (*names, offer.match.prefix))


def _stem(offer: Offer) -> tuple[str, str]:
    return offer.sheet.title, PurePosixPath(offer.sheet.file.name).name


def _kinship(offer: Offer, other: Offer) -> int:
    """How many words their names share: run2_imu goes with run2_gps, as does imu_run2."""
    ours, theirs = (set(re.findall(r"[^\W_]+", o.name.lower())) for o in (offer, other))
    return len(ours & theirs)


def _listed(names: Sequence[str]) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:_NAMES_SHOWN]) + (", ..." if names[_NAMES_SHOWN:] else "")
