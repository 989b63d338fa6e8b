"""The simulator and two fusion nodes over real ROS 2: inertial and nav_2d through a GPS outage."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from matplotlib.figure import Figure
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from sensor_msgs.msg import NavSatFix

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.readings import SECOND
from kf_fusion.sim import Scenario, truth_at
from kf_fusion.wire.messages import stamp_ns
from scripts.loopback import Process, confine, executable, ros_arguments

PLOT = Path("out/demo.png")
OUTAGE = (70.0, 90.0)
DRIVE: dict[str, Any] = {
    "duration": 110.0,
    "rest_time": 5.0,
    "start_heading": 20.0,
    "gps_latency": 0.1,
    "outages": list(OUTAGE),
    "accel_bias": [0.08, -0.05, 0.1],
    "gyro_bias": [0.002, -0.001, 0.003],
}
SCENARIO = Scenario(**DRIVE)
COLOURS = {"GPS": "#999999", "nav_2d": "#d55e00", "inertial": "#0072b2"}
MODELS = ("nav_2d", "inertial")
REAL_TIME_FACTOR = 7
PATIENCE_S = 50


def drive() -> dict[str, Array]:
    """Rows of time, east and north, as each topic gave them."""
    node = rclpy.create_node("demo")
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    rows: dict[str, list[tuple[float, float, float]]] = {name: [] for name in COLOURS}
    datum = SCENARIO.datum

    def record(name: str, message_type: Any, topic: str, place: Callable[[Any], Any]) -> None:
        def on_message(message: Any) -> None:
            east, north = place(message)[:2]
            rows[name].append(((stamp_ns(message) - SCENARIO.start_ns) / SECOND, east, north))

        node.create_subscription(message_type, topic, on_message, 1000)

    record("GPS", NavSatFix, "gps/fix", lambda m: datum.to_map(m.latitude, m.longitude, m.altitude))
    commands = []
    for model in MODELS:
        record(model, Odometry, model, lambda m: (m.pose.pose.position.x, m.pose.pose.position.y))
        arguments = ros_arguments(
            *("-r", f"__node:={model}", "-r", f"odometry/filtered:={model}"),
            model=model,
            imu_orientation="trust" if model == "nav_2d" else "ignore",
            vehicle="wheeled",
            datum=list(SCENARIO.origin),
            output_rate=20,
            tf_mode="none",
            use_sim_time=True,
        )
        commands.append([executable("fusion_node"), *arguments])
    pace = {"real_time_factor": REAL_TIME_FACTOR, "wait_for_subscribers": len(COLOURS)}
    simulator = [executable("sim_node"), *ros_arguments(publish_clock=True, **pace, **DRIVE)]
    reporting: set[str] = set()
    node.create_subscription(
        DiagnosticArray, "/diagnostics", lambda m: reporting.add(m.status[0].hardware_id), 10
    )
    deadline = time.monotonic() + PATIENCE_S

    def spin_until(is_done: Callable[[], bool]) -> None:
        while not is_done():
            if time.monotonic() > deadline or any(p.child.poll() for p in processes):
                sys.exit("".join(p.log for p in processes) + "the demo did not finish: see above")
            executor.spin_once(timeout_sec=0.1)

    with ExitStack() as stack:
        processes = [stack.enter_context(Process(command)) for command in commands]
        # The simulator waits for its own subscribers, and cannot know whether the nodes have ours.
        spin_until(lambda: reporting >= set(MODELS))
        processes.append(stack.enter_context(Process(simulator)))
        spin_until(lambda: all(r and r[-1][0] > SCENARIO.duration - 0.5 for r in rows.values()))
    executor.shutdown()
    node.destroy_node()
    return {name: np.array(each) for name, each in rows.items()}


def truth(times: Array) -> Array:
    stamps = (SCENARIO.start_ns + round(t * SECOND) for t in times.tolist())
    return np.array([truth_at(SCENARIO, stamp).position[:2] for stamp in stamps])


def errors(track: Array) -> Array:
    return np.asarray(np.linalg.norm(track[:, 1:] - truth(track[:, 0]), axis=1))


def in_outage(track: Array, and_after_s: float = 0.0) -> Any:
    return (track[:, 0] >= OUTAGE[0]) & (track[:, 0] < OUTAGE[1] + and_after_s)


def report(tracks: dict[str, Array]) -> None:
    outage = f"worst in a {OUTAGE[1] - OUTAGE[0]:g} s outage"
    print(f"\n{'Horizontal error':<18}{'RMS with GPS':>14}{outage:>26}")
    for name, track in tracks.items():
        error, blind = errors(track), in_outage(track, 1.0)
        rms = math.sqrt(np.mean(error[~blind] ** 2))
        worst = "no fixes" if name == "GPS" else f"{error[blind].max():.2f} m"
        print(f"{name:<18}{rms:>12.2f} m{worst:>26}")


def plot(tracks: dict[str, Array]) -> None:
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    top_view, over_time = figure.subplots(1, 2)
    route = truth(np.arange(0, SCENARIO.duration, 0.1))
    top_view.plot(*route.T, color="black", linewidth=0.7, label="truth")
    for name, track in tracks.items():
        style: dict[str, Any] = {"color": COLOURS[name], "label": name}
        if name == "GPS":
            style |= {"linestyle": "", "marker": ".", "markersize": 3}
        shown = track if name == "GPS" else track[in_outage(track)]
        top_view.plot(*shown[:, 1:].T, linewidth=2, **style)
        over_time.plot(track[:, 0], errors(track), **style)
    over_time.axvspan(*OUTAGE, color="#eeeeee", zorder=0, label="no GPS")
    top_view.set(title="The tracks during the outage", xlabel="east (m)", ylabel="north (m)")
    top_view.set_aspect("equal", adjustable="datalim")
    over_time.set(title="Horizontal error", xlabel="time (s)", ylabel="error (m)", ylim=(0, None))
    top_view.legend()
    over_time.legend(loc="upper left")
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=100)


def main() -> None:
    print(
        f"Driving a figure of eight for {SCENARIO.duration:g} s at {REAL_TIME_FACTOR} times real "
        f"time, with {SCENARIO.gps_sigma:g} m GPS and a biased IMU.\n"
        "nav_2d is given the true orientation; inertial finds its own.",
        flush=True,
    )
    confine()
    rclpy.init(args=[])
    try:
        tracks = drive()
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        rclpy.try_shutdown()
    report(tracks)
    plot(tracks)
    print(f"\nThe plot is in {PLOT}")


if __name__ == "__main__":
    main()
