"""Setting one odometry's speed against another's.

Each is taken as its miss of the filter's speed. The filter drops out of the difference, so one
that fades too slowly for the IMU to notice shows here.
"""

from typing import NamedTuple

from kf_fusion.fusion.readings import SECOND

_FRESH_NS = SECOND


class Report(NamedTuple):
    stamp_ns: int
    miss: float  # m/s, of late
    play: float  # what its noise and its calibration explain
    rank: int  # of two that nothing else can judge, the higher is believed
    is_sound: bool


class Speeds:
    def __init__(self) -> None:
        self._reports: dict[str, Report] = {}

    def report(self, name: str, report: Report) -> None:
        self._reports[name] = report

    def peers(self, name: str, stamp_ns: int) -> list[Report]:
        return [
            report
            for other, report in self._reports.items()
            if other != name and report.is_sound and abs(stamp_ns - report.stamp_ns) < _FRESH_NS
        ]

    def outvoting(self, name: str, own: Report, filter_knows: bool) -> float:
        """By how many m/s the others contradict it, if it loses to them; else 0.

        `filter_knows` is whether something besides odometry holds the filter's speed.
        """
        peers = self.peers(name, own.stamp_ns)
        against = [peer for peer in peers if abs(own.miss - peer.miss) > own.play + peer.play]
        majority = 2 * len(against) - len(peers) - 1
        if not against or majority < 0:
            return 0.0
        other = max(against, key=lambda peer: peer.rank)
        by_rank = not filter_knows and other.rank != own.rank
        loses = other.rank > own.rank if by_rank else abs(other.miss) < abs(own.miss)
        return own.miss - other.miss if majority > 0 or loses else 0.0
