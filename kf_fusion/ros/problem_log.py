"""What goes in the log: each problem once, and each outage with its recovery."""

from collections.abc import Iterable, Mapping
from typing import Any

from kf_fusion.fusion.health import Level, Notice


class ProblemLog:
    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._told: set[str] = set()

    def write(self, notice: Notice) -> None:
        self._told.add(notice.key)
        # rclpy allows each line of code only one severity.
        if notice.level == Level.OK:
            self._logger.info(notice.text)
        elif notice.level == Level.WARN:
            self._logger.warning(notice.text)
        else:
            self._logger.error(notice.text)

    def write_new(self, problems: Iterable[Notice]) -> None:
        for problem in problems:
            if problem.key not in self._told:
                self.write(problem)

    def write_recoveries(self, remaining: Iterable[Notice], texts: Mapping[str, str]) -> None:
        """The next outage of the same kind is then news again."""
        ended = self._told - {problem.key for problem in remaining}
        for key, text in texts.items():
            if key in ended:
                self._told.remove(key)
                self._logger.info(text)
