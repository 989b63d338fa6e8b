"""The state file: `Engine.save()` as JSON, written so that a power cut leaves it whole."""

import errno
import glob
import json
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any
from uuid import uuid4

from kf_fusion.fusion.saving import StateError, restored

MAX_BYTES = 1_000_000  # a usual state has 4,000

State = Mapping[str, Any]

_DRAFT_SUFFIX = ".kf_fusion_draft"


def read_state(path: Path) -> State:
    """Raises StateError unless the engine can restore it, and OSError if it cannot be read."""
    check_is_plain(path)
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise StateError(f"it is over {MAX_BYTES} bytes, which no saved state is")
    try:
        state: State = json.loads(data)
    except (ValueError, RecursionError):
        raise StateError("it is not whole JSON" if data.strip() else "it is empty") from None
    restored(state)
    return state


def write_state(path: Path, state: State) -> None:
    """Once this returns, the state is on the disk. Until then the file is the old one, or the new.

    Raises StateError for a state that could not be read back, and OSError.
    """
    restored(state)
    data = json.dumps(state).encode() + b"\n"
    path = Path(os.path.realpath(path))  # a link stays a link
    check_is_plain(path)
    _make_folder(path.parent)
    draft = path.with_name(f".{path.name}.{uuid4().hex[:8]}{_DRAFT_SUFFIX}")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            with suppress(OSError):  # there is no file yet, or the disk has no modes
                shutil.copymode(path, draft)
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
    _sync_folder(path.parent)


def keep_aside(path: Path) -> Path:
    """Rename a file that cannot be used, to a name that nothing has yet."""
    names = (path.with_name(f"{path.name}.kept-{number}") for number in count(1))
    aside = path.rename(next(name for name in names if not os.path.lexists(name)))
    with suppress(OSError):  # it has moved, and the next write syncs the folder again
        _sync_folder(path.parent)
    return aside


def remove_drafts(path: Path) -> None:
    """Those that writers of this file left when they were killed."""
    with suppress(OSError):
        for draft in path.parent.glob(f".{glob.escape(path.name)}.{'?' * 8}{_DRAFT_SUFFIX}"):
            draft.unlink()


def check_is_plain(path: Path) -> None:
    """A pipe would block, and a folder or a device must be neither moved nor replaced."""
    if path.exists() and not path.is_file():
        raise OSError(errno.EINVAL, "it is not a plain file", str(path))


def _make_folder(folder: Path) -> None:
    if not folder.exists():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _sync_folder(folder.parent)


def _sync_folder(folder: Path) -> None:
    """A new name is not on the disk until its folder is."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # as network file systems answer
            raise
    finally:
        os.close(descriptor)
