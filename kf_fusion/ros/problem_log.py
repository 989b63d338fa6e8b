"""What goes in the log: each problem once, and each outage with its recovery."""

from collections.abc import Iterable
from typing import Any

from kf_fusion.fusion.health import Level, Notice

_RECOVERIES = {
    "sensors_lost": "recovered: sensor data is arriving again",
    "gps_topic_silent": "GPS messages have begun to arrive",
    "imu_topic_silent": "IMU messages have begun to arrive",
    "clock_topic_silent": "/clock has begun to arrive",
    "gps_topic_stopped": "recovered: GPS messages are arriving again",
    "imu_topic_stopped": "recovered: IMU messages are arriving again",
    "gps_silent": "recovered: fixes are usable again",
    "imu_silent": "recovered: the IMU is heard again",
}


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

    def write_recoveries(self, remaining: Iterable[Notice]) -> None:
        """The next outage of the same kind is then news again."""
        ended = self._told - {problem.key for problem in remaining}
        for key, text in _RECOVERIES.items():
            if key in ended:
                self._told.remove(key)
                self._logger.info(text)
