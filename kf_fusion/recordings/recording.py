"""What every kind of recording has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from kf_fusion.fusion.health import Notice, Notices
from kf_fusion.fusion.readings import Reading

Listener = Callable[[Notice], None]
# A time of arrival, a reading, and the name of its input unless that is the standard one.
Arrival = tuple[int, Reading, str | None]

WITH_MOTION = {"gps", "imu", "wheel", "external", "pose", "twist"}  # a track needs one of these


class RecordingError(ValueError):
    """A file that cannot be read or written. The message names the cause, and what to do."""


def without_motion(path: Path) -> RecordingError:
    return RecordingError(
        f"{path} has no GPS, IMU, odometry or map pose that is known as such: "
        "name one with --imu, --wheel or --external, or with --pose or --twist"
    )


def warn_of_absence(name: str, error: RecordingError, notices: Notices) -> None:
    """It is no refusal, since one parameter file serves the robot and all its recordings."""
    notices.warn(
        f"{name}_silent",
        f"the input {name} is not fused: {error}. -p {name}.topic:=TOPIC|FILE says where it is",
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
    """Gives its readings in order of arrival, as often as asked, in constant memory."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: list[Path] = []  # all that it is made of
        self.sources: dict[str, str] = {}  # the topic or file of each input, by its name
        self.kinds: dict[str, str] = {}  # of the same inputs
        self.count = 0  # roughly how many readings there are, to show progress
        self.resources = ExitStack()  # that end with it

    @abstractmethod
    def arrivals(self) -> Iterator[Arrival]: ...

    def __iter__(self) -> Iterator[tuple[int, Reading]]:
        """Those of the standard inputs, in the form that the simulator gives."""
        return ((arrival_ns, reading) for arrival_ns, reading, name in self.arrivals() if not name)

    def inputs_of(self, *kinds: str) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def close(self) -> None:
        self.resources.close()

    def __enter__(self) -> "Recording":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
