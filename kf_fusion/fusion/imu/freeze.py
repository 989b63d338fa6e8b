"""Telling an IMU that has frozen from one that has no noise."""

import math
from collections import deque
from itertools import pairwise

from kf_fusion.fusion.readings import SECOND, Imu

_REMEMBERED = 40  # distinct samples
_LEAST_FREEZE_NS = SECOND // 4
_CHANCE = 1e-9  # that a working IMU repeats itself so often
_LEAST_NOISE = 1e-3  # m/s² from sample to sample
_SIMULATED_REST = 1e-4  # rad/s: a physics engine that has gone to sleep


class Freeze:
    def __init__(self) -> None:
        self.is_frozen = False
        self.repeats = 0  # of the last distinct sample
        self._distinct: deque[Imu] = deque([Imu(0, None)], maxlen=_REMEMBERED)
        self._repeats_before: deque[int] = deque(maxlen=_REMEMBERED)
        self._is_settled = False

    def holds(self, sample: Imu) -> bool:
        last = self._distinct[-1]
        if sample.acceleration != last.acceleration or sample.angular_rate != last.angular_rate:
            self._distinct.append(sample)
            self._repeats_before.append(self.repeats)
            self.repeats, self.is_frozen, self._is_settled = 0, False, False
            return False
        self.repeats += 1
        if not self._is_settled and sample.stamp_ns - last.stamp_ns > _LEAST_FREEZE_NS:
            # The median, so that one earlier freeze does not excuse the next.
            usual = sorted(self._repeats_before)[len(self._repeats_before) // 2] + 0.5
            if (usual / (usual + 1)) ** self.repeats < _CHANCE:
                self.is_frozen, self._is_settled = self._was_noisy(), True
        return self.is_frozen

    def _was_noisy(self) -> bool:
        """Noise changes direction from sample to sample, where motion runs on."""
        forces = [sample.acceleration for sample in self._distinct if sample.acceleration]
        rate = self._distinct[-1].angular_rate
        if len(forces) < _REMEMBERED or (rate and math.hypot(*rate) < _SIMULATED_REST):
            return False
        steps = [after[2] - before[2] for before, after in pairwise(forces)]
        reversals = sum(a * b < -(_LEAST_NOISE**2) for a, b in pairwise(steps))
        return reversals > len(steps) / 5
