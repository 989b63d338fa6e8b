"""Random robots from our own simulator, and the six rules that any robot is held to.

A seed makes a vehicle, a route and a set of sensors. The robot drives twice: with every sensor
sound, and with a fault that is over well before the end.
"""

import math
from typing import NamedTuple

import numpy as np
from story import (
    SECOND,
    SECOND_RECEIVER,
    change,
    clock_set,
    frozen,
    name_of,
    odometry_scaled,
    seconds,
    silent,
)

import kf_fusion as kf
from kf_fusion.fusion.navigation.modes import TRANSITIONS, Cause, Mode
from kf_fusion.fusion.tracking.observer import Observer
from kf_fusion.models.rotations import add, rotate, scaled, wrap
from kf_fusion.sim import Scenario, simulate, truth_at

END, RECOVERED, FORGIVEN_S = 100, 85, 15
RECEIVERS = {
    "rtk": {"gps_sigma": 0.02, "gps_vertical_sigma": 0.04},
    "plain": {"gps_sigma": 1.3, "gps_wander": 0.9},
    "phone": {"gps_sigma": 4.0, "gps_vertical_sigma": 8.0, "gps_wander": 0.9, "gps_rate": 1},
}
SENSORS = {
    kf.WheelSpeed: {"wheel_rate": 10, "wheel_speed_sigma": 0.02, "wheel_scale": 1.02},
    kf.Velocity: {"gps_velocity": True},
    kf.Heading: {"heading_rate": 2},
    kf.ExternalPose: {"external_rate": 5, "external_scale": 1.01, "external_latency": 0.08},
    kf.MapPose: {"pose_rate": 2, "pose_origin": (30.0, -70.0, 2.0, 115.0), "pose_latency": 0.1},
    kf.BodyVelocity: {"twist_rate": 5, "twist_rotation": (0, 0, 45), "twist_position": (-1, 0, 0)},
    kf.MagneticField: {"magnetometer_rate": 4, "hard_iron": (12, -15, 6)},
    kf.Pressure: {"pressure_rate": 5, "pressure_offset": 700, "pressure_drift": 0.03},
}
ODOMETRY = {kf.WheelSpeed, kf.ExternalPose, kf.BodyVelocity}
LIES = {
    kf.Fix: lambda f: f if name_of(f) else f._replace(latitude=f.latitude + 2e-4),
    kf.WheelSpeed: lambda w: w._replace(speed=2 * w.speed + 0.3),
    kf.Heading: lambda h: h._replace(yaw=h.yaw + 1.3),
    kf.MapPose: lambda p: p._replace(position=add(p.position, (25.0, 0.0, 0.0))),
    kf.BodyVelocity: lambda t: t._replace(velocity=scaled(t.velocity, 0.0)),
    kf.MagneticField: lambda m: m._replace(field=add(m.field, (2e-5, 1e-5, 0.0))),
    kf.Pressure: lambda p: p._replace(pascals=p.pascals + 150),
}


class Fault(NamedTuple):
    name: str
    kind: type | None  # None for all
    start: float
    end: float
    step_s: float = 0.0  # of the clock

    def applied(self, stream):
        name, kind, start, end, step_s = self
        if name == "sets the clock":
            return clock_set(step_s, start)(stream)
        if name == "lies" and kind is kf.ExternalPose:
            fading = odometry_scaled(lambda t: 1 - (start < t < end) * min((t - start) / 5, 1))
            return fading(stream)
        if name == "lies" and kind in LIES:
            return change(kind, LIES[kind], start, end)(stream)
        if name == "is silent":
            return silent(kind or (*SENSORS, kf.Imu, kf.Fix), start, end)(stream)
        return frozen(kind, start, end)(stream)


class Robot:
    def __init__(self, seed):
        rng = np.random.default_rng([seed, 7])

        def pick(*options):
            return options[rng.integers(len(options))]

        rolls, self.receiver = rng.random() < 0.7, pick(*RECEIVERS, "rtk", "plain")
        self.sensors = [
            k for k in SENSORS if rng.random() < (0.7 * rolls if k is kf.WheelSpeed else 0.35)
        ]
        self.has_odometry, arm = bool(ODOMETRY & {*self.sensors}), pick((0, 0, 0), (0.3, 0.1, 0.8))
        drive = {
            "seed": seed,
            "duration": END,
            "trajectory": pick("figure_eight", "stop_and_go") if rolls else "figure_eight",
            "speed": pick(1.0, 2.0, 8.0),
            "rest_time": pick(0, 8),
            "start_heading": rng.uniform(-180, 180),
            "crab_angle": 0 if rolls else rng.uniform(-40, 40),
            "imu_rate": 25,
            "imu_orientation": "absent",
            "accel_noise": 0.01,
            "gyro_noise": 0.0005,
            "accel_bias": tuple(rng.normal(0, 0.05, 3)),
            "gyro_bias": tuple(rng.normal(0, 0.003, 3)),
            "gps_rate": pick(1, 5),
            "gps_latency": 0.06,
            "no_fix_time": rng.uniform(5, 25) if self.has_odometry and rng.random() < 0.4 else 0,
            "wheel_yaw_rate": rng.random() < 0.7,
            "antenna_position": arm,
            "mounting_in_tf": True,
            **RECEIVERS[self.receiver],
        }
        for kind in self.sensors:
            drive |= SENSORS[kind]
        settings = {
            "datum": Scenario().origin,
            "output_rate": 5,
            "vehicle": "wheeled" if rolls else "free",
        }
        if rng.random() < 0.3:
            drive |= {"gps2_rate": 1, "gps2_antenna_position": (-0.8, 0, 0.3), "gps2_sigma": 1.5}
            settings |= SECOND_RECEIVER
        self.scenario, self.settings = Scenario(**drive), kf.Settings().changed(settings)
        self.stream = list(simulate(self.scenario))
        kind, start = pick(kf.Fix, kf.Imu, None, *self.sensors, *self.sensors), rng.uniform(15, 45)
        names = (
            ("is silent", "freezes", "lies", "lies") if kind else ("is silent", "sets the clock")
        )
        name, step_s = pick(*names), pick(-86_400, -3, 86_400)
        self.fault = Fault(
            name, kind, start, start + rng.uniform(2, 15), step_s * (name == "sets the clock")
        )

    def __repr__(self):
        sensors = ", ".join(kind.__name__ for kind in self.sensors)
        vehicle = f"{self.settings.vehicle} at {self.scenario.speed} m/s"
        return f"{vehicle}, {self.receiver}; {sensors}; {self.fault}"


class Run(Observer):
    def __init__(self, robot, fault=None):
        self.fault, self.said, self.transitions = fault, set(), set()
        stream = list(fault.applied(robot.stream)) if fault else robot.stream
        engine = kf.Engine(robot.settings, self._hear, observer=self)
        rows, self.local, now, due, self._stepped_s = [], [], 0.0, 0.0, 0.0
        self.fed = {kf.Fix: set(), "odometry": set(), kf.Imu: set()}  # the seconds that had them
        for arrival_ns, reading in stream:
            if fault and abs(self._true(arrival_ns) - now) > 2 and fault.step_s:
                self._stepped_s = fault.step_s
            now = self._true(arrival_ns)
            if row := engine.feed(reading, arrival_ns, name_of(reading)):
                rows.append(self._beside_truth(row, robot))
            if getattr(reading, "status", 0) == 0:
                self.fed.get("odometry" if type(reading) in ODOMETRY else type(reading), set()).add(
                    int(now)
                )
            if now >= due:
                due = now + 0.5
                if (row := engine.local()) and abs(self._true(row.stamp_ns) - now) < 2:
                    self.local.append(self._beside_truth(row, robot))
                self.standing = {problem.key for problem in engine.health(arrival_ns).problems}
                self.said |= self.standing if now > robot.scenario.no_fix_time + 5 else set()
        self.times = np.array([time for time, _, _ in rows])
        self.misses = np.array([math.dist(row.position[:2], x.position[:2]) for _, row, x in rows])
        self.sigmas = np.sqrt([row.covariance[:2, :2].trace() for _, row, _ in rows])
        self.yaws = np.degrees([abs(wrap(row.yaw - truth.yaw)) for _, row, truth in rows])
        self.yaw_sigmas = np.degrees(np.sqrt([row.covariance[8, 8] for _, row, _ in rows]))

    def on_transition(self, origin, cause, end):
        self.transitions.add((Mode(origin), Cause[cause], Mode(end)))

    def rms(self, values, since):
        return math.sqrt(np.mean(values[self.times > since] ** 2))

    def _hear(self, notice):
        if notice.level:
            self.said.add(notice.key)

    def _true(self, stamp_ns):
        """Seconds into the drive, whatever the clock has been set to."""
        return seconds(stamp_ns) - self._stepped_s

    def _beside_truth(self, row, robot):
        time = self._true(row.stamp_ns)
        return time, row, truth_at(robot.scenario, robot.scenario.start_ns + round(time * SECOND))


def fix_error(robot, since):
    """RMS, of the standard receiver."""
    scenario, misses = robot.scenario, []
    for _, fix in robot.stream:
        if isinstance(fix, kf.Fix) and not name_of(fix) and seconds(fix.stamp_ns) > since:
            truth = truth_at(scenario, fix.stamp_ns)
            antenna = add(truth.position, rotate(truth.orientation, scenario.antenna_position))
            misses.append(math.dist(scenario.datum.to_map(*fix[1:4])[:2], antenna[:2]))
    return math.sqrt(np.mean(np.square(misses)))


def _unanswered(fed, times):
    """Whether readings came for three seconds in a row with no output."""
    dry = sorted(fed - {int(time) for time in times})
    return any(second + 1 in dry and second + 2 in dry and second + 3 in dry for second in dry)


def alive(robot, run):
    if _unanswered(run.fed[kf.Fix], run.times):
        yield "the estimate stops"
    if _unanswered(run.fed["odometry"] & run.fed[kf.Imu], [time for time, _, _ in run.local]):
        yield "local odometry stops"


def honest(robot, run):
    fault, is_asked = run.fault, run.times > 0
    if fault and fault.name != "is silent":
        is_asked = (run.times < fault.start - 1) | (run.times > fault.end + FORGIVEN_S)
    spans = np.minimum(np.diff(run.times, prepend=0), 1)
    for errors, sigmas, least in (run.misses, run.sigmas, 0.5), (run.yaws, run.yaw_sigmas, 10):
        if spans[is_wrong := is_asked & (errors > least) & (errors > 5 * sigmas)].sum() >= 3:
            yield f"{errors[is_wrong].max():.1f} out and sure, from {run.times[is_wrong][0]:.0f} s"


def harmless(robot, run):
    since = robot.scenario.no_fix_time + 40
    if (fused := run.rms(run.misses, since)) > 1.4 * (raw := fix_error(robot, since)) + 0.15:
        yield f"{fused:.2f} m from fixes good to {raw:.2f} m"
    local = run.local[6:] if robot.has_odometry else []
    for start in range(0, len(local) - 40, 10):
        _, rows, truths = zip(*local[start : start + 41], strict=True)
        ours, true = (
            np.array([complex(*p.position[:2]) for p in poses]) for poses in (rows, truths)
        )
        drift = (ours[-1] - ours[0]) / np.exp(1j * rows[0].yaw) - (true[-1] - true[0]) / np.exp(
            1j * truths[0].yaw
        )
        if abs(drift) > 0.05 * abs(np.diff(true)).sum() + 0.3:
            yield f"local odometry drifts {abs(drift):.1f} m from {local[start][0]:.0f} s"


def quiet(robot, run):
    yield from run.said


def outvoted(robot, run):
    is_protected = robot.receiver == "rtk" and run.fault.kind not in (kf.Fix, kf.Imu, None)
    if (
        is_protected
        and (worst := run.misses[run.times > robot.scenario.no_fix_time + 25].max()) > 1
    ):
        yield f"{worst:.1f} m out"


def recovers(robot, run, sound):
    fused, usual = (each.rms(each.misses, RECOVERED) for each in (run, sound))
    if fused > 1.5 * max(usual, fix_error(robot, RECOVERED)) + (0.1 if usual < 0.3 else 0.5):
        yield f"ends {fused:.2f} m out, and the sound drive {usual:.2f} m"
    yaw, usual = (each.rms(each.yaws, RECOVERED) for each in (run, sound))
    if usual < 5 and yaw > 15:
        yield f"ends {yaw:.0f} degrees out"
    yield from (f"{key} still stands" for key in run.standing - sound.standing)


def keeps_to_the_table(run):
    for origin, cause, end in run.transitions:
        if origin not in TRANSITIONS[cause].origins or end not in TRANSITIONS[cause].ends:
            yield f"{cause.name} led from {origin.value} to {end.value}"


def broken_rules(robot):
    sound, run = Run(robot), Run(robot, robot.fault)
    found = [
        f"sound, {r.__name__}: {how}"
        for r in (alive, honest, harmless, quiet)
        for how in r(robot, sound)
    ]
    found += [
        f"{rule.__name__}: {how}" for rule in (alive, honest, outvoted) for how in rule(robot, run)
    ]
    found += [f"recovers: {how}" for how in recovers(robot, run, sound)]
    return [*found, *keeps_to_the_table(sound), *keeps_to_the_table(run)]
