"""When odometry takes the lead from a silent IMU, and when the IMU may have it back."""

from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.timing.clock import IMU_GAP_NS

_STAND_IN_AFTER_NS = SECOND * 7 // 10  # sooner, a dropout of the IMU is better bridged


class ImuSilence:
    def __init__(self) -> None:
        self.sample: Imu | None = None  # the newest
        self.since_ns: int | None = None  # the first odometry since the last sample that was used
        self._stand_in: tuple[str, int] | None = None  # which input last did, and when

    def has_lasted(self, name: str, odometry_ns: int) -> bool:
        """Whether this input is to stand in. Of several, the one that began does while it can."""
        other, other_ns = self._stand_in or (name, 0)
        if other != name and abs(odometry_ns - other_ns) < IMU_GAP_NS // 2:
            return False
        self._stand_in = name, odometry_ns
        if self.since_ns is None or odometry_ns < self.since_ns:
            self.since_ns = odometry_ns
        return odometry_ns - self.since_ns >= _STAND_IN_AFTER_NS

    def outlasts(self, sample: Imu) -> bool:
        """Whether it comes too long after the last to be integrated."""
        last, self.sample = self.sample, sample
        return last is None or sample.stamp_ns - last.stamp_ns > IMU_GAP_NS

    def end(self, sample: Imu) -> None:
        self.sample, self.since_ns = sample, None
