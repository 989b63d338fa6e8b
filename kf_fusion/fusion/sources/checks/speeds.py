"""Setting one odometry's speed against another's.

Each is taken as its miss of the filter's speed. The filter drops out of the difference, so one
that fades too slowly for the IMU to notice shows here.
"""

import math
from typing import NamedTuple

from kf_fusion.fusion.readings import SECOND
from kf_fusion.fusion.sources.measurement import OwnVelocity

OF_GPS = 9  # the rank of a receiver's own velocity

_FRESH_NS = SECOND * 3 // 2
_MOVING = 0.02  # m/s
_MEMORY = 25  # measurements over which the noise is learnt
_MEAN_OVER_S = 0.5
_LEAST_TOLERANCE, _TOLERANCE_SPREADS = 0.1, 5.0  # m/s, and times the usual miss
_LEAST_PLAY, _PLAY_SIGMAS = 0.01, 2.0  # m/s, and times its noise and its scale's doubt
_PLAY_IN_TURNS_M, _PLAY_LATENCY_S = 0.15, 0.1  # times the rate of turn, and the acceleration
_UNFELT_LAG_S = 0.6  # of the speed of a filter that has no accelerometer


class Misses:
    """By how much one odometry's forward speed misses the filter's, in m/s."""

    def __init__(self, sigma: float) -> None:
        self.stamp_ns = 0
        self.mean = self.step = 0.0  # of late, and from the one before to the last
        self.noise, self._usual = 0.0, sigma**2  # both squared
        self._last = self._forward = self._expected = self._acceleration = 0.0

    def tolerance(self, forward: float) -> float:
        """The most that the next should miss by. A little latency makes one of any change."""
        change, self._forward = abs(forward - self._forward), forward
        return max(_LEAST_TOLERANCE, _TOLERANCE_SPREADS * math.sqrt(self._usual)) + change / 2

    def add(self, measured: OwnVelocity, miss: float, was_used: bool) -> None:
        seconds = max(measured.stamp_ns - self.stamp_ns, 1) / SECOND
        expected = measured.velocity[0] - miss
        lasting = self._acceleration * math.exp(-seconds * SECOND / _FRESH_NS)
        self._acceleration = max(abs(expected - self._expected) / seconds, lasting)
        self._expected = expected
        self.mean += (miss - self.mean) * min(seconds / _MEAN_OVER_S, 1.0)
        self.stamp_ns, self.step, self._last = measured.stamp_ns, miss - self._last, miss
        if abs(measured.velocity[0]) > _MOVING:
            self.noise += (min(self.step**2 / 2, 9 * measured.variance) - self.noise) / _MEMORY
            seen = miss * miss if was_used else self._usual
            self._usual = max(self._usual + (seen - self._usual) / _MEMORY, self.noise / 2)

    def play(self, scale_sigma: float, turn_rate: float, feels_push: bool) -> float:
        """How much of the mean its noise and its calibration explain."""
        doubt = math.sqrt(self.noise) / 2 + scale_sigma * abs(self._expected)
        lag_s = _PLAY_LATENCY_S if feels_push else _UNFELT_LAG_S
        motion = _PLAY_IN_TURNS_M * turn_rate + lag_s * self._acceleration
        return _LEAST_PLAY + _PLAY_SIGMAS * doubt + motion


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
        by_rank = (other.rank == OF_GPS or not filter_knows) and other.rank != own.rank
        loses = other.rank > own.rank if by_rank else abs(other.miss) < abs(own.miss)
        return own.miss - other.miss if majority > 0 or loses else 0.0
