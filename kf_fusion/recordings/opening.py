"""Telling a bag from a CSV folder. Each reader is imported only when it is needed."""

from collections.abc import Iterable
from pathlib import Path

from kf_fusion.fusion.estimate import Estimate
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import Reading
from kf_fusion.recordings.recording import Listener, Recording, RecordingError, Topics

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def open_recording(
    path: Path | str,
    topics: Topics = Topics(),  # noqa: B008
    on_notice: Listener | None = None,
    clock_offset_s: float = 0.0,
) -> Recording:
    """Open a bag or a CSV folder, for use in a `with` statement.

    `on_notice` is told which topics were picked, and of anything that could not be read.
    CSV has no times of arrival, so `clock_offset_s` is needed to interleave its files.
    """
    path, notices = Path(path), Notices(on_notice)
    if not path.exists():
        raise RecordingError(f"{path} does not exist: give a bag, or a folder that has gps.csv")
    try:
        if path.is_file() and path.suffix.lower() in _TABLE_SUFFIXES:
            gps: Path | None = path
            if table_in(path.parent, "imu") == path:
                gps = table_in(path.parent, "gps")
        else:
            gps = table_in(path, "gps") if path.is_dir() else None
        if gps:
            from kf_fusion.recordings.csv_folder import CsvFolder

            imu = table_in(gps.parent, "imu") if gps.stem.lower() == "gps" else None
            return CsvFolder(path, gps, imu, topics, notices, clock_offset_s)
        from kf_fusion.recordings.bags.reader import BagRecording

        return BagRecording(path, topics, notices)
    except OSError as error:
        raise RecordingError(
            f"cannot read {error.filename or path} ({error.strerror}): check the file"
        ) from None


def table_in(folder: Path, stem: str) -> Path | None:
    """gps.csv, say, in any letter case."""
    files = {file.name.lower(): file for file in sorted(folder.iterdir())}
    return next(filter(None, (files.get(stem + suffix) for suffix in _TABLE_SUFFIXES)), None)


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
