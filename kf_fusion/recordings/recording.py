"""What every kind of recording has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from kf_fusion.fusion.health import Notice
from kf_fusion.fusion.readings import Reading

Listener = Callable[[Notice], None]

WITH_MOTION = {"gps", "imu", "wheel", "external", "pose", "twist"}  # a track needs one of these


class RecordingError(ValueError):
    """A file that cannot be read or written. The message names the cause and the cure."""


def without_motion(path: Path) -> RecordingError:
    return RecordingError(
        f"{path} has no GPS, IMU, odometry or map pose that is known as such: "
        "name one with --imu, --wheel or --external, or with --pose or --twist"
    )


class MissingPackage(RecordingError):
    """The cure is to install `package`, in a way that the command line works out."""

    def __init__(self, cause: str, package: str) -> None:
        super().__init__(cause)
        self.package = package


class Topics(NamedTuple):
    """The topic or file of each input. None has it found; "none" leaves the input out."""

    gps: str | None = None
    imu: str | None = None
    gps_velocity: str | None = None
    wheel: str | None = None
    heading: str | None = None
    external: str | None = None
    pose: str | None = None
    twist: str | None = None
    magnetometer: str | None = None
    pressure: str | None = None


class Recording(ABC):
    """Iterates (arrival_ns, reading) in order of arrival, as often as asked, in constant memory."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: list[Path] = []  # all that it is made of
        self.sources: dict[str, str] = {}  # the topic or file of each input, named as in Topics
        self.count = 0  # roughly how many readings there are, to show progress
        self.resources = ExitStack()  # that end with it

    @abstractmethod
    def __iter__(self) -> Iterator[tuple[int, Reading]]: ...

    def close(self) -> None:
        self.resources.close()

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
