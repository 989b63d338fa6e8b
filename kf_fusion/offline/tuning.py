"""Noise settings by maximum likelihood: those under which the fixes are least surprising.

The search is over the logarithm of each noise, on the first two thirds of the readings.
"""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from kf_fusion.filters.kalman import Array
from kf_fusion.fusion.engine import Engine
from kf_fusion.fusion.estimate import FixOutcome
from kf_fusion.fusion.frames import MapFrame
from kf_fusion.fusion.health import Level, Notice, Notices
from kf_fusion.fusion.health.record import Record
from kf_fusion.fusion.readings import SECOND, Imu
from kf_fusion.fusion.settings import Settings
from kf_fusion.fusion.sources.imu import ImuSamples
from kf_fusion.offline.checking import gps_noise_cure
from kf_fusion.offline.observing import Observation
from kf_fusion.recordings.recording import Arrival, Listener, RecordingError

Readings = Sequence[Arrival]
Scorer = Callable[[list[Settings]], Array]

_MOST_SECONDS, _MOST_READINGS, _FEWEST_FIXES = 600, 100_000, 60
_MOST_STEPS, _MOST_WORKERS = 5, 4
_STEP, _REACH = 0.15, 5.0  # in the logarithm: for the gradient, and the furthest from the start
_POLISH = (0.4, 0.55, 0.7, 0.85, 1.0, 1.2, 1.45, 1.8)
_HOPELESS_NOISE = 30.0
_MEDIAN_CHANGE = 0.954  # between two samples of unit white noise
_OUTLIER_NIS = 10.0  # a fix costs no more than this, so that spikes do not set the noise
_TELLING, _DECISIVE = 1.0, 5.0  # differences of log-likelihood
_NOISES = {
    "inertial": ("accel_noise", "gyro_noise", "accel_bias_walk", "gyro_bias_walk"),
    "constant_velocity": ("motion_noise",),
    "constant_acceleration": ("jerk_noise",),
    "coordinated_turn": ("turn_accel_noise", "turn_noise"),
}
_LEFT_ALONE = "not identifiable from this recording: left alone"

_worker_readings: Readings = ()


class Tuned(NamedTuple):
    settings: Settings
    verdicts: dict[str, str]  # what became of each noise
    validation: tuple[float, float]  # log-likelihood per held-back fix, before and after


def excerpt(recording: Iterable[Arrival], on_notice: Listener) -> Readings:
    """As much of the start of a recording as is worth running a hundred times."""
    readings: list[Arrival] = []
    first_ns = None
    for arrival_ns, reading, input_name in recording:
        if first_ns is None and hasattr(reading, "stamp_ns"):
            first_ns = arrival_ns
        seconds = 0 if first_ns is None else (arrival_ns - first_ns) / SECOND
        if seconds > _MOST_SECONDS or len(readings) == _MOST_READINGS:
            on_notice(Notice(Level.OK, "excerpt", f"tuning on the first {seconds:.0f} s"))
            break
        readings.append((arrival_ns, reading, input_name))
    return readings


def tune(
    readings: Readings, start: Settings, on_notice: Listener, progress: Callable[..., Any]
) -> Tuned:
    """The result is `start` itself unless it does better on the last third."""
    split = len(readings) * 2 // 3
    seen = Observation(readings[:split], start)
    held_back = _log_likelihoods(readings, start, split)
    fixes = len(seen.fixes.table(6))
    if fixes < _FEWEST_FIXES or len(held_back) < _FEWEST_FIXES // 2:
        raise RecordingError(
            f"there are {fixes} usable fixes to fit and {len(held_back)} to validate, but tuning "
            f"needs {_FEWEST_FIXES} and {_FEWEST_FIXES // 2}: record a longer drive"
        )
    for notice in seen.notices.values():
        if notice.level > Level.OK and notice.key != "high_nis":
            on_notice(notice)

    # The engine adapts to the fixes' scatter, which flattens the likelihood of their sigma.
    measured = gps_noise_cure(seen, 1.25)
    verdicts = dict.fromkeys(measured, "measured from the fixes' scatter") or {
        "gps_sigma_scale" if seen.has_covariance else "gps_sigma": "covers the scatter: left alone"
    }
    workers = min(os.cpu_count() or 1, _MOST_WORKERS)
    with multiprocessing.get_context("spawn").Pool(workers, _keep, (readings[:split],)) as pool:
        rounds = progress(range(_MOST_STEPS + 6), _MOST_STEPS + 6, "tuning")

        def score(candidates: list[Settings]) -> Array:
            next(rounds, None)
            return np.array(pool.map(_fit_score, candidates, 1)) * fixes

        def score_unrivalled(candidates: list[Settings]) -> Array:
            # A fall-back to GPS alone would be scored in place of the IMU's own predictions.
            return score([c.changed({"motion_noise": _HOPELESS_NOISE}) for c in candidates])

        tuned, names = start.changed(measured), _noises(seen)
        sampled: dict[str, float] = {}
        # The engine adapts to a noisy gyro too, so that noise is measured, and only then fitted.
        if "gyro_noise" in names and (gyro := _gyro_noise_cure(readings[:split], start)):
            without, raised = score_unrivalled([tuned, tuned.changed(gyro)])
            if raised > without - _TELLING:
                tuned, sampled = tuned.changed(gyro), gyro
                verdicts["gyro_noise"] = "measured from the samples' scatter"
        for scorer, group in (
            (score_unrivalled, [name for name in names if name != "motion_noise"]),
            (score, [name for name in names if name == "motion_noise"]),
        ):
            if group:
                best, fitted = _fit(scorer, tuned, group)
                for name in group:
                    verdicts.setdefault(name, _LEFT_ALONE)
                # A fit is good to a factor of two, so within that the samples know better.
                kept = {n: v for n, v in sampled.items() if v / 2 < getattr(best, n) < 2 * v}
                tuned = best.changed(kept)
                verdicts |= {name: text for name, text in fitted.items() if name not in kept}

    before = float(np.mean(held_back))
    after = float(np.mean(_log_likelihoods(readings, tuned, split) or [-np.inf]))
    if after >= before:
        return Tuned(tuned, verdicts, (before, after))
    for name in verdicts:
        if getattr(tuned, name) != getattr(start, name):
            verdicts[name] = f"the fit, {getattr(tuned, name):.3g}, validated worse: left alone"
    return Tuned(start, verdicts, (before, before))


def _noises(seen: Observation) -> list[str]:
    model = seen.health.model
    names = _NOISES.get(model, ("control_noise",))
    if model not in _NOISES or model == "inertial":
        if "imu" not in seen.timings:
            return ["motion_noise"]
        names += ("motion_noise",) * seen.health.gps_only
    if model == "inertial" and seen.settings.vehicle == "wheeled":
        names += ("sideslip_noise",)
    return [name for name in names if getattr(seen.settings, name) > 0]


def _gyro_noise_cure(readings: Readings, start: Settings) -> dict[str, float]:
    """The white noise that the change from sample to sample shows, if it is well above ours."""
    source = ImuSamples("imu", start, Notices(None), Record(), MapFrame())
    checked = (source.check(reading) for _, reading, _ in readings if isinstance(reading, Imu))
    samples = [sample for sample in checked if isinstance(sample, Imu) and sample.angular_rate]
    if len(samples) < _FEWEST_FIXES:
        return {}
    step_s = np.median(np.diff([sample.stamp_ns for sample in samples])) / SECOND
    changes = np.abs(np.diff([sample.angular_rate for sample in samples], axis=0))
    sigma = np.median(changes) / _MEDIAN_CHANGE
    density = float(f"{sigma * abs(step_s) ** 0.5:.3g}")
    return {"gyro_noise": density} if 1.25 * start.gyro_noise < density <= 1 else {}


def _fit(score: Scorer, start: Settings, names: list[str]) -> tuple[Settings, dict[str, str]]:
    """Search the noises that matter, then keep those that the data pin down, with a verdict."""
    verdicts: dict[str, str] = {}
    here, *probes = score([start, *(_scaled(start, {n: k}) for n in names for k in (0.2, 5.0))])
    changes = np.reshape(probes, (-1, 2)) - here
    # A noise that can only grow worse from here has an upper bound, and nothing more.
    free = [
        name
        for name, change in zip(names, changes, strict=True)
        if change.max() > _TELLING or change.max() < -_TELLING
    ]
    if not free:
        return start, verdicts
    best = _search(score, start, free)
    # Gates and heading hypotheses roughen the likelihood, and a gradient search stalls on that.
    for name in free:
        nearby = [_scaled(best, {name: factor}) for factor in _POLISH]
        best = nearby[int(score(nearby).argmax())]
    trials = [best]
    for name in free:
        undone = best.changed({name: getattr(start, name)})
        trials += [_scaled(best, {name: 0.5}), _scaled(best, {name: 2.0}), undone]
    peak, *others = score(trials)
    kept = {}
    losses = peak - np.reshape(others, (-1, 3))
    for name, (halved, doubled, undoing) in zip(free, losses, strict=True):
        is_pinned = min(halved, doubled) > _TELLING
        if is_pinned or undoing > _DECISIVE:
            kept[name] = float(f"{getattr(best, name):.3g}")
            verdicts[name] = "fitted" if is_pinned else "clearly better, but only roughly known"
    return start.changed(kept), verdicts


def _search(score: Scorer, start: Settings, names: list[str]) -> Settings:
    from scipy.optimize import minimize

    tried: list[tuple[float, Settings]] = []
    steps = np.eye(len(names)) * _STEP

    def cost_and_slope(logs: Array) -> tuple[float, Array]:
        has_settled = len(tried) > 2 and np.ptp([cost for cost, _ in tried[-2:]]) < _TELLING / 4
        if has_settled or len(tried) == _MOST_STEPS:
            raise StopIteration
        points = np.exp(np.vstack((logs, logs + steps, logs - steps)))
        candidates = [_scaled(start, dict(zip(names, row, strict=True))) for row in points]
        costs = -score(candidates)
        tried.append((costs[0], candidates[0]))
        above, below = costs[1:].reshape(2, -1)
        return costs[0], (above - below) / (2 * _STEP)

    # Unbounded, the first step is of unit length; with bounds it would leap to one of them.
    with suppress(StopIteration):
        minimize(
            lambda logs: cost_and_slope(logs.clip(-_REACH, _REACH)),
            np.zeros(len(names)),
            jac=True,
            method="L-BFGS-B",
            options={"gtol": 0.5},
        )
    return min(tried, key=lambda trial: trial[0])[1]


def _scaled(settings: Settings, factors: dict[str, float]) -> Settings:
    specs, values = settings.specs(), {}
    for name, factor in factors.items():
        low, high = specs[name].limits or (0.0, np.inf)
        values[name] = min(max(getattr(settings, name) * factor, low), high)
    return settings.changed(values)


def _log_likelihoods(readings: Readings, settings: Settings, first: int = 0) -> list[float]:
    """Of each fix from reading number `first` on. The filter runs from the start.

    It does not learn its noises, which would hide what the settings are worth.
    """
    fixes: list[FixOutcome] = []
    engine = Engine(settings.changed({"output_rate": 0.01, "adaptive": False}), on_fix=fixes.append)
    for number, (arrival_ns, reading, input_name) in enumerate(readings):
        if number == first:
            fixes.clear()
        engine.feed(reading, arrival_ns, input_name)
    return [
        fix.log_likelihood + max(fix.nis - _OUTLIER_NIS, 0) * min(len(fix.innovation), 2) / 2
        for fix in fixes
    ]


def _keep(readings: Readings) -> None:
    global _worker_readings
    _worker_readings = readings
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the workers


def _fit_score(settings: Settings) -> float:
    return float(np.mean(_log_likelihoods(_worker_readings, settings) or [-1e6]))
