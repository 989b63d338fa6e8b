"""Which files to look into for a recording."""

import os
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables.sheet import File, uncompressed_name

MAX_DEPTH = 6
MAX_ENTRIES = 200_000
MAX_FILES = 1000
TABLE_SUFFIXES = (".csv", ".tsv", ".txt")

_MOST_BESIDE = 50
_OTHER_SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".pgm", ".tif", ".tiff", ".svg", ".pcd", ".ply", ".npy"),
    *(".mp4", ".mov", ".avi", ".m4a", ".wav", ".caf", ".pdf", ".html", ".md", ".py", ".ipynb"),
)
# In KITTI's layout, this file stands for the thousands in the data folder beside it.
_FRAME_TIMES = "timestamps.txt"


def usual_file(folder: Path, stem: str) -> Path | None:
    """gps.csv, say, in any letter case. Failing that, gps.csv.gz."""
    paths = sorted(folder.iterdir(), key=lambda path: (-len(path.name), path))
    files = {uncompressed_name(path.name.lower()): path for path in paths}
    return next(filter(None, (files.get(stem + suffix) for suffix in TABLE_SUFFIXES)), None)


def is_worth_a_look(parts: Sequence[str]) -> bool:
    """Going by the parts of a file's path within the recording."""
    is_hidden = any(part.startswith((".", "__MACOSX")) for part in parts)
    is_near = 0 < len(parts) <= MAX_DEPTH
    if not is_near or is_hidden:
        return False
    return not uncompressed_name(parts[-1].lower()).endswith(_OTHER_SUFFIXES)


def files_of(place: Path, shown: Path, usual_stems: Sequence[str]) -> list[File]:
    """`shown` is what the user calls `place`.

    With gps.csv and imu.csv, or when given one of them, only the usual names count.
    """
    folder, shown = (place, shown) if place.is_dir() else (place.parent, shown.parent)
    usual = {stem: path for stem in usual_stems if (path := usual_file(folder, stem))}
    if not place.is_dir():
        is_usual = "gps" in usual and place in (usual["gps"], usual.get("imu"))
        paths = list(usual.values()) if is_usual else [place]
    elif "gps" in usual and "imu" in usual:
        paths = list(usual.values())
    elif "gps" in usual:
        paths = list(dict.fromkeys([*usual.values(), *islice(_inside(folder), MAX_FILES)]))
    else:
        paths = list(islice(_walk(folder, shown), MAX_FILES + 1))
        if len(paths) > MAX_FILES:
            raise _too_many(shown)
    names = (path.relative_to(folder) for path in paths)
    return [File(folder / name, name.as_posix(), str(shown / name)) for name in names]


def files_beside(place: Path, files: Sequence[File]) -> list[File]:
    """The first of a folder's files that the usual names have kept out."""
    taken = {file.path for file in files}
    others = (path for path in _inside(place) if path not in taken) if place.is_dir() else ()
    return [File(path, path.name, str(path)) for path in islice(others, _MOST_BESIDE)]


def _inside(folder: Path) -> Iterator[Path]:
    return (p for p in sorted(folder.iterdir()) if is_worth_a_look([p.name]) and p.is_file())


def _walk(top: Path, shown: Path) -> Iterator[Path]:
    entries = 0
    for name, folders, files in os.walk(top):
        folder = Path(name)
        parts = folder.relative_to(top).parts
        if (entries := entries + len(folders) + len(files)) > MAX_ENTRIES:
            raise _too_many(shown)
        folders[:] = [
            inner
            for inner in sorted(folders)
            if is_worth_a_look([*parts, inner, "file"])
            and not (inner == "data" and _FRAME_TIMES in files)
        ]
        paths = (folder / file for file in sorted(files) if is_worth_a_look([file]))
        yield from filter(Path.is_file, paths)


def _too_many(folder: Path) -> RecordingError:
    return RecordingError(
        f"{folder} has over {MAX_FILES} files that might be logs, or {MAX_ENTRIES} in all: "
        "give the folder of one recording"
    )
