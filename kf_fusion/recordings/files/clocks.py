"""Putting sensors that stamp by different clocks on one, by when their rows were written."""

from collections.abc import Sequence

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import SECOND
from kf_fusion.recordings.tables.loading import Table
from kf_fusion.recordings.tables.series import Series

_LONGEST_DELAY_NS = 2 * SECOND
_ZONE_STEP_NS = 900 * SECOND
_UNIX_TIMES_NS = 10**9 * SECOND  # from 2001


def overlap(gps: Series, other: Series, offset_ns: int) -> bool:
    return other.first_ns <= gps.last_ns + offset_ns and gps.first_ns + offset_ns <= other.last_ns


def align(
    of_gps: Sequence[Table], others: Sequence[Table], offset_ns: int, notices: Notices
) -> None:
    """`of_gps` are the receiver's tables, the fixes first. `offset_ns` is added to them later."""
    gps = of_gps[0]
    gps_lag_ns = gps.lag_ns or 0
    if all(_agrees(gps, table, offset_ns) for table in others):
        return
    # A receiver's clock differs from a good local one by a time zone, or by whole days.
    zone_ns = round(gps_lag_ns / _ZONE_STEP_NS) * _ZONE_STEP_NS
    gps_lag_ns = zone_ns if abs(gps_lag_ns - zone_ns) < _LONGEST_DELAY_NS else gps_lag_ns
    rows_ahead_ns = gps_lag_ns if gps.series.first_ns > _UNIX_TIMES_NS else 0
    lags = [(table, gps_lag_ns) for table in of_gps]
    for table in others:
        lag_ns = table.lag_ns or 0
        # Sensors of one device share a clock, so they move together.
        alike = (lag for _, lag in [(gps, 0), *lags] if abs(lag - lag_ns) < _LONGEST_DELAY_NS)
        lags.append((table, next(alike, lag_ns)))
    for table, lag_ns in lags:
        if (shift_ns := lag_ns - rows_ahead_ns) and abs(table.series.last_ns + shift_ns) < 2**62:
            table.series.shift_ns = shift_ns
            notices.mention(
                f"clock_{table.offer.match.kind.label}",
                f"{table.offer.match.kind.label} has a clock of its own, so its stamps are moved "
                f"by {shift_ns / SECOND:.3f} s, going by when the rows were written",
            )


def _agrees(gps: Table, other: Table, offset_ns: int) -> bool:
    if gps.lag_ns is None or other.lag_ns is None:
        return overlap(gps.series, other.series, offset_ns)
    return abs(other.lag_ns + offset_ns - gps.lag_ns) < _LONGEST_DELAY_NS
