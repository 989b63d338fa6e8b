"""In a table that sensors share, telling a new reading from an old one that is written again."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from kf_fusion.filters.kalman import Array
from kf_fusion.recordings.tables.series import Block

_NEVER_ZERO = ("lat", "lon", "antenna_heading", "mx", "my", "mz", "pressure")


class Repeats:
    """A reading is new if its stamp is, or where it has no stamp of its own, if its place is."""

    def __init__(self, names: Sequence[str], by_stamp: bool, by_place: bool) -> None:
        self.rows_seen = 0
        self._by_stamp, self._by_place = by_stamp, by_place
        # A logger writes zeros until its first reading, and an autopilot while it has no heading.
        self._never_zero = [at for at, name in enumerate(names) if name in _NEVER_ZERO]
        self._last: Block | None = None

    def removed(self, stamps: NDArray[np.int64], values: Array, is_dense: bool) -> Block:
        """`is_dense` says that most lines of the file had this sensor's cells filled."""
        self.rows_seen += len(stamps)
        is_given = ~np.isnan(values[:, 0])
        is_dense &= is_given.mean() > 0.5 if len(stamps) else False
        if self._never_zero:
            is_given &= values[:, self._never_zero].any(axis=1)
        stamps, values = stamps[is_given], values[is_given]
        if not len(stamps):
            return stamps, values
        last, self._last = self._last, (stamps[-1:], values[-1:])
        is_new = np.ones(len(stamps), bool)
        if self._by_stamp:
            is_new[1:] = stamps[1:] != stamps[:-1]
            is_new[0] = last is None or stamps[0] != last[0][0]
        elif self._by_place and is_dense:
            # Height and speed come in other sentences, so may change on other rows.
            places = np.r_[last[1] if last else values[:1], values][:, :2]
            is_new = (places[1:] != places[:-1]).any(axis=1)
            is_new[0] |= last is None
        return stamps[is_new], values[is_new]
