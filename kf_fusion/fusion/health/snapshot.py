"""How the inputs and the filter are doing, in the form that diagnostics and replays show."""

from dataclasses import dataclass, field

from kf_fusion.fusion.health.notices import Level, Notice
from kf_fusion.models.rotations import Vector


@dataclass(frozen=True)
class InputHealth:
    """One input. Every reading of it is counted as used, or as dropped under a reason."""

    used: int
    dropped: dict[str, int]
    rate_hz: float | None
    latency_s: float | None  # arrival less stamp, where arrival times are given
    status: str = "used"  # of late; or waiting, rejected, ignored or silent
    learnt: dict[str, tuple[float, float]] = field(default_factory=dict)  # each with its sigma
    solution: str = ""  # of a receiver, such as "RTK fixed", if its messages tell


@dataclass(frozen=True)
class Health:
    """A snapshot of the engine. A figure that the running model lacks is None."""

    model: str
    gps_only: bool  # whether the published estimate is made without the IMU
    inputs: dict[str, InputHealth]  # imu, gps and the named ones; the others once they are heard
    problems: tuple[Notice, ...]  # those that hold now, the worst first
    heading: str  # unknown, searching or known
    nis: float | None  # of recent fixes, per degree of freedom
    since_fix_s: float | None
    resets: int
    clock_offset_s: float
    clock_offset_sigma_s: float | None = None
    accel_bias: Vector | None = None
    gyro_bias: Vector | None = None
    wheel_scale: float | None = None
    gps_scatter_m: float | None = None  # white noise seen from fix to fix, per axis
    # What no topic brings, such as a standstill, once it has applied.
    pseudo_measurements: dict[str, InputHealth] = field(default_factory=dict)
    mode: str = "waiting"  # dead reckoning, seeking heading, navigating or GPS only
    ready: bool = False  # whether the pose in the map is fit to drive by
    waiting_for: tuple[str, ...] = ()  # what it lacks to be ready

    @property
    def level(self) -> Level:
        return max((problem.level for problem in self.problems), default=Level.OK)

    def filter_figures(self) -> dict[str, str]:
        """The filter's figures as text, by label."""
        figures = {
            "model": self.model + (" (on GPS alone)" if self.gps_only else ""),
            "mode": self.mode,
            "ready": "yes" if self.ready else f"no, waiting for {' and '.join(self.waiting_for)}",
            "heading": self.heading,
            "NIS": _shown(self.nis, "{:.2f}"),
            "time since last fix": _shown(self.since_fix_s, "{:.1f} s"),
            "resets": str(self.resets),
            "clock offset": f"{self.clock_offset_s:+.3f} s",
            "clock offset sigma": _shown(self.clock_offset_sigma_s, "{:.3f} s"),
            "accel bias": _shown(self.accel_bias, "{0[0]:+.3f} {0[1]:+.3f} {0[2]:+.3f} m/s^2"),
            "gyro bias": _shown(self.gyro_bias, "{0[0]:+.4f} {0[1]:+.4f} {0[2]:+.4f} rad/s"),
            "wheel scale": _shown(self.wheel_scale, "{:.3f}"),
            "GPS scatter": _shown(self.gps_scatter_m, "{:.2f} m"),
        }
        return {label: text for label, text in figures.items() if text}

    def input_figures(self, name: str) -> dict[str, str]:
        """One input's figures as text, by label."""
        source = self.inputs[name]
        figures = {
            "status": source.status,
            "solution": source.solution,
            "rate": _shown(source.rate_hz, "{:.1f} Hz"),
            "latency": _shown(source.latency_s, "{:.3f} s"),
            "used": str(source.used),
            "dropped": str(sum(source.dropped.values())),
            **{f"dropped, {reason}": str(count) for reason, count in source.dropped.items()},
            **{label: f"{x:.5g} ± {sigma:.2g}" for label, (x, sigma) in source.learnt.items()},
        }
        return {label: text for label, text in figures.items() if text}


def _shown(value: object, form: str) -> str:
    return "" if value is None else form.format(value)
