"""Carrying the inertial filter across a dropout of the IMU."""

from kf_fusion.fusion.imu.dropout import Dropout
from kf_fusion.fusion.sources.constraints.standstill import Rest
from kf_fusion.fusion.sources.measurement import TICK_NS
from kf_fusion.fusion.tracking.history import Event, History
from kf_fusion.models.motion import ImuIntegral, ImuMean
from kf_fusion.models.rotations import Vector, add, scaled

LONGEST_BRIDGE_S = 2.0  # after a longer dropout, a new start from what is known does better


def bridge(
    history: History,
    integral: ImuIntegral,
    dropout: Dropout,
    before: ImuMean,
    end_ns: int,
    end_rate: Vector,
) -> None:
    """Carry on as the IMU last felt, with more doubt, and with the turn fading into the new one."""
    start_ns = integral.stamps[-1]
    history.append(Event(start_ns, [Rest(quiet=False)], widening=dropout.widening()))
    for stamp_ns in range(start_ns + TICK_NS, end_ns, TICK_NS):
        share = (stamp_ns - start_ns) / (end_ns - start_ns)
        integral.add(stamp_ns, before.force, add(scaled(before.rate, 1 - share), end_rate, share))
        history.append(Event(stamp_ns, ()))
