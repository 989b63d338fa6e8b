"""Outputs that appear whole or not at all, and never in the place of an input."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from kf_fusion.recordings.recording import Recording, RecordingError

_PART_OF_RECORDING = re.compile(r"(gps|imu|wheel)\.csv|.*\.(db3|mcap)", re.IGNORECASE)


@contextmanager
def atomically(target: Path, is_folder: bool = False) -> Iterator[Path]:
    """A path to write to, which becomes `target` unless there is an exception.

    A file is replaced. A folder with anything in it never is, since it may be a recording.
    """
    try:
        place = target.resolve()
        _check_replaceable(target, is_folder)
        place.parent.mkdir(parents=True, exist_ok=True)
        # An empty folder is filled, not replaced: it may be a mount, or where the shell is.
        home = place if place.is_dir() else place.parent
        with tempfile.TemporaryDirectory(prefix=".kf_fusion_", dir=home) as scratch:
            draft = Path(scratch, place.name)
            yield draft
            if place.is_file():
                shutil.copymode(place, draft)
            for part in list(draft.iterdir()) if home == place else [draft]:
                part.replace(home / part.name)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise RecordingError(
            f"cannot write {target} ({error.strerror}): choose another place"
        ) from None


def check_apart(targets: Sequence[Path], recording: Recording, others: Iterable[Path] = ()) -> None:
    """Refuse a target that is an input, would become part of one, or is named twice."""
    inputs = [path for path in (recording.path, *recording.files, *others) if path.exists()]
    folders = [path.resolve() for path in inputs if path.is_dir()]
    places = [Path(os.path.realpath(target)) for target in targets]
    for target, place in zip(targets, places, strict=True):
        if place.exists() and any(map(place.samefile, inputs)):
            raise RecordingError(f"{target} is an input, so is not written over: pick another name")
        if place.parent in folders and _PART_OF_RECORDING.fullmatch(place.name):
            raise RecordingError(f"{target} would become part of an input: pick another folder")
        if places.count(place) > 1:
            raise RecordingError(f"{target} is named twice as an output: give each its own name")


def _check_replaceable(target: Path, is_folder: bool) -> None:
    if not target.exists():
        return
    if is_folder and (not target.is_dir() or any(target.iterdir())):
        raise RecordingError(f"{target} already exists: remove it, or name a new folder")
    if not is_folder and not target.is_file():
        raise RecordingError(f"{target} exists and is not a plain file: choose another name")
