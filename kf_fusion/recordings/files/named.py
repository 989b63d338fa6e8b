"""The tables of the inputs that the setting `inputs` names."""

from contextlib import ExitStack
from pathlib import Path

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.settings.named import NamedInput
from kf_fusion.recordings.files.plausibility import is_usable
from kf_fusion.recordings.files.survey import Survey, is_called, listed
from kf_fusion.recordings.layouts.kinds import FEEDS, GPS, VELOCITY, Feed
from kf_fusion.recordings.layouts.spellings import bare_name
from kf_fusion.recordings.recording import RecordingError, warn_of_absence
from kf_fusion.recordings.tables.loading import Offer, Table, load


def named_tables(
    survey: Survey, settings: Settings, notices: Notices, resources: ExitStack
) -> dict[str, tuple[Feed, Table]]:
    """What they take is withdrawn from the survey, so that no standard input takes it too."""
    found = {}
    for named in settings.named_inputs():
        try:
            feed, offer = _choice(survey, named)
            table = load(offer, notices, resources)
            if not table.series.count:
                raise RecordingError(f"{offer.name} has no {feed.kind.label} readings")
            is_sound = is_usable(table, notices)
            if not is_sound or (
                feed.kind is VELOCITY and not table.columns.keys() & {"ve", "speed"}
            ):
                raise RecordingError(f"{offer.name} has no usable {feed.kind.label}")
        except RecordingError as error:
            warn_of_absence(named.name, error, notices)
        else:
            found[named.name] = feed, table
    for feed, table in found.values():
        survey.withdraw(table.offer, feed.kind.input)
    return found


def _choice(survey: Survey, named: NamedInput) -> tuple[Feed, Offer]:
    """That of its topic, as a path, a part of a log or an exported topic; or else of its name."""
    feeds = {feed.kind: feed for feed in FEEDS if feed.kind.input == named.kind}
    kinds = list(feeds)
    if VELOCITY in feeds:
        feeds[GPS] = feeds[VELOCITY]
    for word in filter(None, (named.topic, named.name)):
        file = next((f for f in survey.files if _is_file_of(f.plain_name, word)), None)
        offers = [o for o in survey.offers if is_called(o, word) or o.sheet.file == file]
        if not offers and not file:
            file, offers = survey.further_file(word)
        for offer in offers:
            if offer.match.kind in feeds:
                return feeds[offer.match.kind], offer
        if file:
            raise survey.why_unusable(file, kinds)
    names = [o.name for o in survey.offers if o.match.kind in kinds and not o.match.kind.is_by_name]
    raise RecordingError(
        f"{survey.path} has no {named.name}.csv{named.topic and f', and no {named.topic}'}: "
        + (f"give one of {listed(names)}" if names else "give the path of a file")
    )


def _is_file_of(file_name: str, word: str) -> bool:
    """Programs that export topics put dashes or _slash_ for the slashes of their names."""
    return bare_name(Path(file_name).stem.replace("_slash_", "")) == bare_name(word)
