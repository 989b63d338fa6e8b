"""A zip as a temporary folder, and a compressed file as a temporary file."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.files.listing import MAX_ENTRIES, is_worth_a_look
from kf_fusion.recordings.logs.damage import warn_of_damage
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables.sheet import File

if TYPE_CHECKING:
    from zipfile import ZipFile, ZipInfo

MAX_UNPACKED_BYTES = 8 * 2**30
# Numbers as text pack about five times, and a sparse table some tens of times.
MAX_RATIO, MAX_BYTES_AT_ANY_RATIO = 200, 256 * 2**20

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_OF_SPREADSHEETS = {"[Content_Types].xml", "mimetype"}
_BLOCK_BYTES = 1 << 16


def is_zip(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")


@contextmanager
def unpacked(path: Path, notices: Notices) -> Iterator[Path]:
    """The folder that holds its files. Links in it become plain files."""
    from zipfile import BadZipFile, ZipFile

    try:
        archive = ZipFile(path)
    except (BadZipFile, ValueError, NotImplementedError):
        raise RecordingError(
            f"{path} is a zip that was cut off or damaged: copy it again, or mend it with zip -FF"
        ) from None
    with tempfile.TemporaryDirectory(prefix="kf_fusion_") as scratch:
        folder = Path(scratch)
        with archive:
            for member in _members(archive, path, shutil.disk_usage(folder).free):
                if not _copy(archive, member, folder.joinpath(*_parts(member))):
                    notices.warn(
                        "damaged_zip",
                        f"{member.filename} in {path} is damaged, or packed in an unusual way: "
                        "using all that can be read of it",
                    )
        while len(inside := list(folder.iterdir())) == 1 and inside[0].is_dir():
            folder = inside[0]
        yield folder


def compressed_start(path: Path, size: int) -> bytes | None:
    """The first bytes that it unpacks to, or None if it is not compressed."""
    if not (compression := _compression(path)):
        return None
    start = b""
    # Each compression has errors of its own.
    with suppress(Exception), import_module(compression).open(path) as source:
        while len(start) < size and (block := source.read1(size - len(start))):
            start += block
    return start


@contextmanager
def decompressed(file: File, notices: Notices) -> Iterator[File]:
    with tempfile.TemporaryDirectory(prefix="kf_fusion_") as scratch:
        target = Path(scratch, "content")
        with target.open("wb") as copy:
            for block, packed_bytes in _blocks(file, notices):
                copy.write(block)
                _check_size(file.source, copy.tell(), packed_bytes)
        yield file._replace(path=target, compressed=file.path)


def _compression(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(8)
    return next((name for magic, name in _COMPRESSIONS.items() if start.startswith(magic)), "")


def _blocks(file: File, notices: Notices) -> Iterator[tuple[bytes, int]]:
    """Each with how much of the file it has taken so far."""
    with file.path.open("rb") as raw, import_module(_compression(file.path)).open(raw) as source:
        try:
            while block := source.read1(_BLOCK_BYTES):
                yield block, raw.tell()
        except Exception:  # each compression has errors of its own
            warn_of_damage(file, notices)


def _check_size(source: Path | str, size: int, packed_size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES >> 30} GiB"
    elif size > max(MAX_BYTES_AT_ANY_RATIO, MAX_RATIO * packed_size):
        limit = f"{MAX_RATIO} times its size, so is mostly padding"
    else:
        return
    raise RecordingError(f"{source} unpacks to over {limit}: unpack it yourself, and give that")


def _members(archive: "ZipFile", path: Path, free_bytes: int) -> list["ZipInfo"]:
    if _OF_SPREADSHEETS & set(archive.namelist()):
        raise RecordingError(f"{path} is a spreadsheet: save or export it as CSV")
    members = [
        member
        for member in archive.infolist()
        if not member.filename.endswith(("/", "\\")) and is_worth_a_look(_parts(member))
    ]
    # zipfile stops at the size that a member declares, so the sum cannot be exceeded.
    size = sum(member.file_size for member in members)
    _check_size(path, size, sum(member.compress_size for member in members))
    if len(members) > MAX_ENTRIES:
        raise RecordingError(f"{path} has over {MAX_ENTRIES} files: zip only one recording")
    if size > free_bytes:
        raise RecordingError(f"there is no room to unpack {path}: set TMPDIR to a larger disk")
    if any(member.flag_bits & 1 for member in members):
        raise RecordingError(f"{path} needs a password: unpack it yourself, and give the folder")
    return members


def _parts(member: "ZipInfo") -> list[str]:
    """Its name, less whatever could lead out of the folder."""
    parts = member.filename.replace("\\", "/").replace(":", "_").split("/")
    return [part for part in parts if part.strip(".")]


def _copy(archive: "ZipFile", member: "ZipInfo", target: Path) -> bool:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with archive.open(member) as source, target.open("wb") as file:
            shutil.copyfileobj(source, file, _BLOCK_BYTES)
    except Exception:  # each compression has errors of its own
        return False
    return True
