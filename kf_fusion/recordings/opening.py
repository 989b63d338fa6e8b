"""Telling a bag from other files. Each reader is imported only when it is needed."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import Reading
from kf_fusion.fusion.settings import Settings
from kf_fusion.recordings.bags.files import is_bag
from kf_fusion.recordings.files.archive import is_zip, unpacked
from kf_fusion.recordings.files.listing import usual_file
from kf_fusion.recordings.recording import Listener, Recording, RecordingError, Topics


def open_recording(
    path: Path | str,
    topics: Topics = Topics(),  # noqa: B008
    on_notice: Listener | None = None,
    settings: Settings | None = None,
    columns: Sequence[str] = (),
) -> Recording:
    """Open a bag, a log, a table, or a folder or zip of them, for use in a `with` statement.

    `on_notice` is told what was picked, and of anything that could not be read. `settings` are
    the engine's, for its named inputs, its clock offsets, and whether it needs GPS. Each of
    `columns` is [FILE:]NAME=HEADING[:UNIT].
    """
    path, notices = Path(path), Notices(on_notice)
    if not path.exists():
        raise RecordingError(f"{path} does not exist: give a bag, a log, or a folder of CSV files")
    settings = settings or Settings()
    topics = _without_unusable(topics, settings)
    has_receivers = any(named.kind == "gps" for named in settings.named_inputs())
    if settings.gps and not has_receivers and topics.gps == "none":
        raise RecordingError(
            "a run without GPS needs the parameter gps: false, as in -p gps:=false"
        )
    try:
        with ExitStack() as resources:
            place = resources.enter_context(unpacked(path, notices)) if is_zip(path) else path
            if is_bag(place) and not (place.is_dir() and usual_file(place, "gps")):
                if columns:
                    raise RecordingError(f"{path} is a bag, which has no columns: drop --column")
                from kf_fusion.recordings.bags.reader import BagRecording

                recording: Recording = BagRecording(place, topics, settings, notices)
            else:
                from kf_fusion.recordings.files.reader import FileRecording

                recording = FileRecording(place, path, topics, columns, settings, notices)
            recording.path = path
            recording.resources.enter_context(resources.pop_all())
            return recording
    except OSError as error:
        raise RecordingError(
            f"cannot read {error.filename or path} ({error.strerror}): check the file"
        ) from None


def _without_unusable(topics: Topics, settings: Settings) -> Topics:
    """Many logs have these sensors besides, and only the inertial model takes them."""
    if settings.model in ("auto", "inertial"):
        return topics
    return topics._replace(
        magnetometer=topics.magnetometer or "none", pressure=topics.pressure or "none"
    )


def write_recording(
    path: Path | str,
    stream: Iterable[tuple[int, Reading | Estimate]],
    as_csv: bool = False,
    on_notice: Listener | None = None,
) -> None:
    """Write (arrival_ns, reading) pairs, all or nothing. Estimates are written as ground truth.

    A bag is a single file if `path` ends in .mcap or .db3, and otherwise a folder.
    """
    if as_csv:
        from kf_fusion.recordings.csv_writer import write_csv_folder

        write_csv_folder(Path(path), stream, Notices(on_notice))
    else:
        from kf_fusion.recordings.bags.writer import write_bag

        write_bag(Path(path), stream)
