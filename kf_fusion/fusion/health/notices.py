"""What the user is told: each kind of thing once, and which problems still hold."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

WITHDRAWN = "_withdrawn"  # ends the key of a notice that takes back the one of that name


class Level(IntEnum):
    """The levels of diagnostic_msgs. As a notice, OK is plain information."""

    OK = 0
    WARN = 1
    ERROR = 2


class Notice(NamedTuple):
    """Something seen, and what to do about it. `key` names the kind, such as `accel_in_g`."""

    level: Level
    key: str
    text: str


class Notices:
    """Says each kind of thing once, and remembers which problems still hold."""

    def __init__(self, listener: Callable[[Notice], None] | None) -> None:
        self.problems: dict[str, Notice] = {}
        self._listener = listener
        self._said: set[str] = set()

    def announce(self, key: str, text: str, level: Level = Level.OK) -> None:
        """An event, told every time that it happens."""
        if self._listener:
            self._listener(Notice(level, key, text))

    def mention(self, key: str, text: str, level: Level = Level.OK) -> None:
        """Told the first time only."""
        if key not in self._said:
            self._said.add(key)
            self.announce(key, text, level)

    def warn(self, key: str, text: str, level: Level = Level.WARN) -> None:
        """A problem: told the first time, and listed until it is cleared."""
        self.problems[key] = Notice(level, key, text)
        self.mention(key, text, level)

    def clear(self, key: str) -> None:
        self.problems.pop(key, None)

    def withdraw(self, key: str, why: str, if_standing: bool = False) -> None:
        """Take back what was advised, so that nobody acts on it. It may be said again."""
        if key in (self.problems if if_standing else self._said):
            self.clear(key)
            self._said.discard(key)
            self.announce(f"{key}{WITHDRAWN}", f"{why}: disregard the earlier warning")
