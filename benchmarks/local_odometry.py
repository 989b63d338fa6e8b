"""Local odometry on a real Husky with GPS withheld, beside that robot's own wheel odometry."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.measuring import heading, row, shared
from kf_fusion import Datum, Engine, Fix, Settings, StaticTransform
from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import SECOND
from kf_fusion.recordings import open_recording
from kf_fusion.recordings.reference import Points, load_reference, points
from kf_fusion.wire.local_output import LocalOutput

# The bag has no TF. This is the mounting that is published with it.
_HUSKY = Settings(
    gps=False, vehicle="wheeled", imu_rotation=(90, 0, -90), imu_position=(0, -0.3, 0.52)
)


def tracks(bag: Path) -> Sequence[Points]:
    """The fixes, our local track made without them, and the poses that the wheels gave."""
    engine, rows = Engine(_HUSKY), []
    odometry = LocalOutput(engine)
    with open_recording(bag) as recording:
        for arrival_ns, reading in recording:
            if not isinstance(reading, Fix | StaticTransform):
                local = odometry.after(reading.stamp_ns, engine.feed(reading, arrival_ns))
                rows += [(local.stamp_ns, local.position)] if local else []
        fixes, wheels = (
            load_reference(recording.sources[name], recording, Notices(None)).points
            for name in ("gps", "wheel")
        )
    return fixes, points(rows, is_geodetic=False), wheels


def aligned_rms(track: Points, fixes: Points) -> float:
    """Horizontal, after the turn and shift that fit the track to the fixes best."""
    true = fixes.in_map(Datum(*fixes.places[0])) @ (1, 1j)
    times, own_times = ((each.stamps_ns - fixes.stamps_ns[0]) / SECOND for each in (fixes, track))
    ours = np.interp(times, own_times, track.in_map(None) @ (1, 1j))
    true, ours = true - true.mean(), ours - ours.mean()
    turn = np.exp(1j * np.angle(np.vdot(ours, true)))
    return float(np.sqrt(np.mean(abs(ours * turn - true) ** 2)))


def run(quick: bool) -> None:
    fixes, *both = tracks(shared("bags/ros1_husky"))
    ours, wheels = (aligned_rms(track, fixes) for track in both)
    heading("Local odometry on ros1_husky, GPS withheld", beside="its wheels")
    what = "RMS from the fixes, rigidly aligned"
    row(what, f"{ours:.2f} m", f"{wheels:.2f} m", ours / wheels, "under 1", ours < wheels)
