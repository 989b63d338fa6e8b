"""What each of a recording's files has to offer, going by its start."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.files.choices import Choices
from kf_fusion.recordings.files.formats import offers_in, readable, why_unusable
from kf_fusion.recordings.layouts.kinds import FEEDS, Kind
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables.loading import Offer
from kf_fusion.recordings.tables.sheet import File
from kf_fusion.wire.inputs import source_flag

_NAMES_SHOWN = 6


class Survey:
    def __init__(
        self,
        path: Path,
        files: Sequence[File],
        choices: Choices,
        notices: Notices,
        resources: ExitStack,
    ) -> None:
        self.path, self._choices, self._notices = path, choices, notices
        self._resources = resources
        self.faults: dict[File, RecordingError] = {}
        self.taken: set[File] = set()  # those that named inputs read
        self._numbered: list[File] = []  # those to which loose positions were applied
        looks = [self._look_into(file, is_alone=len(files) == 1) for file in files]
        self.files = [file for file, _ in looks]
        self.offers = [offer for _, offers in looks for offer in offers]

    def named(self, name: str, text: str) -> list[Offer]:
        """The offers that the user means for an input: of files or topics, with commas between."""
        if text == "none":
            return []
        kinds = [feed.kind for feed in FEEDS if feed.kind.input == name]
        found = []
        for word in [text] if Path(text).is_file() else text.split(","):
            offers = [offer for offer in self.offers if is_called(offer, word)]
            file = next((file for file in self.files if word in (file.name, file.source)), None)
            if not offers and not file:
                file, offers = self.further_file(word)
            if suitable := [offer for offer in offers if offer.match.kind.input == name]:
                found += suitable
            elif file and kinds:
                raise self.why_unusable(file, kinds)
            else:
                names = [offer.name for offer in self.offers if offer.match.kind.input == name]
                fix = f"give one of {listed(names)}" if names else "give the path of a file"
                raise RecordingError(
                    f"{self.path} has no file or topic {word} for {source_flag(name)}: {fix}"
                )
        return found

    def withdraw(self, offer: Offer, name: str) -> None:
        """A named input has taken it, so it is no longer on offer for this standard one."""
        self.taken.add(offer.sheet.file)
        self.offers = [o for o in self.offers if (o.name, o.match.kind.input) != (offer.name, name)]

    def further_file(self, name: str) -> tuple[File | None, list[Offer]]:
        """One that was not surveyed, in the recording's folder or anywhere."""
        if path := next(filter(Path.is_file, (self.path / name, Path(name))), None):
            return self._look_into(File(path, path.name, str(path)), is_alone=False)
        return None, []

    def why_unusable(self, file: File, kinds: Sequence[Kind]) -> RecordingError:
        return self.faults.get(file) or why_unusable(file, kinds, self._choices.of(file))

    def _look_into(self, file: File, is_alone: bool) -> tuple[File, list[Offer]]:
        choices, offers = self._choices, []
        try:
            file = readable(file, self._notices, self._resources)
            offers = offers_in(file, choices.of(file, is_alone), self._notices)
            is_known = any(offer.match.has_time for offer in offers)
            if choices.loose_positions and not is_alone and not is_known:
                offers = offers_in(file, choices.of(file), self._notices)
        except RecordingError as error:
            self.faults[file] = error
        except OSError as error:
            self.faults[file] = RecordingError(
                f"cannot read {file.source} ({error.strerror}): check the file"
            )
        else:
            if offers and (is_alone or not is_known):
                self._check_positions_are_clear(file)
        return file, offers

    def _check_positions_are_clear(self, file: File) -> None:
        """Tables may well all have the time first, but no other column is in all of them."""
        self._numbered.append(file)
        for name, spelling in self._choices.loose_positions.items():
            if name != "t" and len(self._numbered) > 1:
                first = self._numbered[0].name
                raise RecordingError(
                    f"--column {name}={spelling.name} could mean {first} or {file.name}: say "
                    f"which file each position is in, as in --column {first}:{name}={spelling.name}"
                )


def offers_beside(files: Sequence[File]) -> list[Offer]:
    """Of files that are no part of the recording, so whose faults are no news."""
    offers = []
    for file in files:
        with suppress(RecordingError, OSError):
            offers += offers_in(file, {}, Notices(None))
    return offers


def listed(names: Sequence[str]) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:_NAMES_SHOWN]) + (", ..." if names[_NAMES_SHOWN:] else "")


def is_called(offer: Offer, word: str) -> bool:
    sheet = offer.sheet
    names = (offer.name, sheet.name, sheet.file.name, sheet.file.source, sheet.part)
    return bool(word) and word.strip("/") in (n.strip("/") for n in (*names, offer.match.prefix))
