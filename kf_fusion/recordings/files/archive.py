"""A zip, as a temporary folder."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.files.listing import MAX_ENTRIES, is_worth_a_look
from kf_fusion.recordings.recording import RecordingError

if TYPE_CHECKING:
    from zipfile import ZipFile, ZipInfo

MAX_UNPACKED_BYTES = 8 * 2**30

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
    if size > MAX_UNPACKED_BYTES or len(members) > MAX_ENTRIES:
        raise RecordingError(
            f"{path} unpacks to over {MAX_UNPACKED_BYTES >> 30} GiB or {MAX_ENTRIES} files: "
            "unpack it yourself, and give the folder"
        )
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
