"""What the readers of logs say when part of one is lost."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.recording import RecordingError
from kf_fusion.recordings.tables.sheet import File


def warn_of_damage(file: File, notices: Notices, detail: str = "") -> None:
    notices.warn(
        f"damaged_{file.name}",
        f"{file.source} is cut off or damaged{detail and f' ({detail})'}: "
        "using all that can be read of it",
    )


class Chatter(io.TextIOBase):
    """Stands in for the terminal, which libraries tell of every bad byte."""

    is_heard = False

    def write(self, text: str) -> int:
        self.is_heard = True
        return len(text)


@contextmanager
def library_at_work(file: File) -> Iterator[Chatter]:
    """Gives what it says on standard error."""
    chatter = Chatter()
    try:
        with redirect_stdout(Chatter()), redirect_stderr(chatter):
            yield chatter
    except (ModuleNotFoundError, RecordingError):
        raise
    except Exception as error:  # each library lets many kinds through
        raise RecordingError(
            f"{file.source} is too damaged to read ({str(error)[:80] or type(error).__name__}): "
            "copy it from the device again"
        ) from None
