"""One IMU from an accelerometer, gravity and a gyro that were each sampled at their own times."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
from numpy.typing import NDArray

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import SECOND
from kf_fusion.recordings.layouts.kinds import ACCELERATION, GYRO, RATE
from kf_fusion.recordings.tables.loading import Table
from kf_fusion.recordings.tables.series import Series

_LONGEST_GAP_NS = SECOND // 2
_LOSS_TO_WARN = 0.1


def joined(parts: Sequence[Table], notices: Notices, resources: ExitStack) -> Series:
    """At the stamps of the fastest part. Accelerations are added up; the first part is one."""
    if len(parts) == 1:
        return parts[0].series
    rates = [part.series for part in parts if RATE[0] in part.columns][:1]
    forces = [part.series for part in parts if part.offer.match.kind is not GYRO]
    fastest = max((part.series for part in parts), key=lambda series: series.count)
    whole = Series((*ACCELERATION, *RATE * len(rates)))
    resources.callback(whole.close)
    with np.errstate(all="ignore"):
        for stamps, _ in fastest.blocks():
            force = np.sum([_at(stamps, series, 0) for series in forces], axis=0)
            turn = (_at(stamps, series, series.names.index(RATE[0])) for series in rates)
            values = np.hstack([force, *turn])
            is_covered = ~np.isnan(values).any(axis=1)
            whole.append(stamps[is_covered], values[is_covered])
    if whole.count < (1 - _LOSS_TO_WARN) * fastest.count:
        names = " and ".join(dict.fromkeys(part.offer.name for part in parts))
        notices.warn(
            "imu_parts",
            f"the IMU's sensors, in {names}, share {whole.count / fastest.count:.0%} of their "
            "time: check that they are whole, and from one recording and one clock",
        )
    return whole if whole.count else parts[0].series


def _at(stamps: NDArray[np.int64], series: Series, first: int) -> Array:
    """Three of its columns, interpolated; NaN outside it and in its gaps."""
    known, values = series.around(int(stamps[0]), int(stamps[-1]))
    values = values[:, first : first + 3]
    after = known.searchsorted(stamps).clip(max=len(known) - 1)
    before = np.where(known[after] == stamps, after, (after - 1).clip(min=0))
    span = known[after] - known[before]
    share = ((stamps - known[before]) / span.clip(min=1))[:, None]
    found: Array = values[before] + share * (values[after] - values[before])
    found[(stamps < known[0]) | (stamps > known[-1]) | (span > _LONGEST_GAP_NS)] = np.nan
    return found
