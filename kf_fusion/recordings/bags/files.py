"""Which files make up a bag, and opening each of them."""

import re
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.bags import mcap, ros1, sqlite
from kf_fusion.recordings.bags.storage import ZSTD_MAGIC, Storage, zstd
from kf_fusion.recordings.recording import RecordingError

MAX_METADATA_BYTES = 20_000_000
METADATA = "metadata.yaml"

_STORAGE_NAME = re.compile(r"[^.].*\.(db3|mcap|bag|bag\.active)(\.zstd)?", re.IGNORECASE)
_FORMATS: dict[bytes, Callable[[Path, Notices], Storage]] = {
    mcap.MAGIC: mcap.McapStorage,
    ros1.MAGIC: ros1.Ros1Storage,
    sqlite.MAGIC: sqlite.SqliteStorage,
}
_SPARE_DISK_BYTES = 200_000_000


def is_bag(path: Path) -> bool:
    """Going by the names of a folder's files, or the name or first bytes of a file."""
    if path.is_dir():
        return bool(_present(path))
    is_named = path.name == METADATA or _STORAGE_NAME.fullmatch(path.name)
    return bool(is_named) or _magic(path).startswith((*_FORMATS, ZSTD_MAGIC))


def storage_files(path: Path, notices: Notices) -> list[Path]:
    """In the order in which they were recorded."""
    if path.name == METADATA:
        path = path.parent
    if not path.is_dir():
        if _magic(path).startswith(sqlite.MAGIC) or _magic(path).startswith(mcap.MAGIC):
            is_part = (path.parent / METADATA).exists() and len(_present(path.parent)) > 1
            notices.warn(
                "bare_bag",
                f"reading {path.name} alone, without a {METADATA}"
                + (": give its folder to read the whole bag" if is_part else ""),
            )
        return [path]
    present = _present(path)
    if not present:
        raise RecordingError(f"{path} has no bag files: give the folder of one recording")
    listed = _listed(path / METADATA)
    if listed is None:
        if not all(".bag" in file.suffixes for file in present):
            notices.warn(
                "no_metadata",
                f"{path} has no readable {METADATA}, as when a recording is interrupted: "
                "reading the bag files that are there",
            )
        return present
    by_name = {file.name.removesuffix(".zstd"): file for file in present}
    if missing := [name for name in listed if name not in by_name]:
        notices.warn("missing_files", f"{path} lacks {', '.join(missing)}: reading the rest")
    return [by_name[name] for name in listed if name in by_name] or present


def open_storage(path: Path, scratch: Path, notices: Notices) -> Storage:
    """`scratch` is an empty folder, for a file that must be unpacked or mended first."""
    original = path
    if _magic(path).startswith(ZSTD_MAGIC):
        path = _unpacked(path, scratch, notices)
    magic = _magic(path)
    if magic.startswith(sqlite.MAGIC):
        path = _with_journal_applied(path, scratch)
    for start, storage in _FORMATS.items():
        if magic.startswith(start):
            return storage(path, notices)
    raise RecordingError(
        f"{original} is {'not a bag' if magic else 'empty'}: give a ROS 1 or ROS 2 bag"
    )


def _magic(path: Path) -> bytes:
    if not path.is_file():
        raise RecordingError(f"{path} is not a plain file: give a recording that is on disk")
    with path.open("rb") as file:
        return file.read(16)


def _present(folder: Path) -> list[Path]:
    files = {file.name: file for file in folder.iterdir() if _STORAGE_NAME.fullmatch(file.name)}
    # Compression that was interrupted leaves both forms, and the plain one is whole.
    names = [name for name in files if not (name.endswith(".zstd") and name[:-5] in files)]
    names.sort(key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
    return [files[name] for name in names if files[name].is_file()]


def _listed(metadata: Path) -> list[str] | None:
    """The files that the metadata names. All else in it is found in the files themselves."""
    import yaml

    if not metadata.is_file() or metadata.stat().st_size > MAX_METADATA_BYTES:
        return None
    events = yaml.parse(metadata.read_bytes(), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    names: list[str] | None = None
    with suppress(yaml.YAMLError):
        for event in events:
            if isinstance(event, yaml.ScalarEvent):
                if names is not None:
                    names.append(re.split(r"[/\\]", event.value)[-1].removesuffix(".zstd"))
                elif event.value == "relative_file_paths":
                    names = []
            elif isinstance(event, yaml.SequenceEndEvent) and names is not None:
                return list(dict.fromkeys(names))
    return None


def _unpacked(path: Path, scratch: Path, notices: Notices) -> Path:
    target = scratch / path.name.removesuffix(".zstd")
    room = shutil.disk_usage(scratch).free - _SPARE_DISK_BYTES
    with zstd().open(path) as packed, target.open("wb") as file:
        try:
            while block := packed.read1(1 << 20):
                if file.write(block) + file.tell() > room:
                    raise RecordingError(
                        f"there is no room to unpack {path}: set TMPDIR to a larger disk"
                    )
        except (EOFError, zstd().ZstdError):
            notices.warn(
                f"damaged_{target.name}",
                f"{path.name} is cut off or damaged: using all that can be read of it",
            )
    return target


def _with_journal_applied(path: Path, scratch: Path) -> Path:
    """A recorder that was killed may leave its last messages in a journal beside the file."""
    journals = [Path(f"{path}{suffix}") for suffix in ("-wal", "-journal")]
    journals = [journal for journal in journals if journal.is_file() and journal.stat().st_size]
    if not journals:
        return path
    for file in (path, *journals):
        shutil.copyfile(file, scratch / file.name)
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(scratch / path.name)) as database:
        database.execute("PRAGMA journal_mode = DELETE")
    return scratch / path.name
