"""Three models follow a target through a left and a right turn, from its positions alone."""

import numpy as np
from plotting import new_figure, save

from kf_fusion import Engine, Position, Settings
from kf_fusion.filters.kalman import Array

DT, SPEED, GPS_SIGMA = 0.2, 15.0, 2.0
LEGS = [(20, 0.0), (25, 0.2), (15, 0.0), (20, -0.25), (15, 0.0)]  # seconds, rad/s to the left
MODELS = ("constant_velocity", "constant_acceleration", "coordinated_turn")

turn_rate = np.concatenate([np.full(round(seconds / DT), rate) for seconds, rate in LEGS])
time = np.arange(1, len(turn_rate) + 1) * DT
heading = np.cumsum(turn_rate) * DT
truth = np.cumsum(np.column_stack((np.cos(heading), np.sin(heading))), axis=0) * SPEED * DT
gps = np.random.default_rng(0).normal(truth, GPS_SIGMA)


def follow(model: str) -> Array:
    # The fixes' error is known to be white, so the engine need not allow for any that wanders.
    engine = Engine(Settings(model=model, gps_sigma=GPS_SIGMA, gps_wander=0.0))
    fixes = (Position(round(t * 1e9), (x, y, 0.0)) for t, (x, y) in zip(time, gps, strict=True))
    return np.array([estimate.position[:2] for estimate in map(engine.feed, fixes) if estimate])


def report(name: str, positions: Array) -> Array:
    """Print the RMS errors, and give the squared error at each step."""
    squared: Array = np.sum((positions - truth) ** 2, axis=1)
    for part, steps in (("straight", (turn_rate == 0) & (time > 5)), ("turning", turn_rate != 0)):
        print(f"{name}, {part}: {np.sqrt(squared[steps].mean()):.2f} m")
    return squared


figure = new_figure(4.5)
plan, error = figure.subplots(1, 2)
plan.plot(*gps.T, ".", color="silver", label="GPS")
report("GPS", gps)
for model in MODELS:
    track = follow(model)
    recent = np.sqrt(np.convolve(report(model, track), np.ones(25) / 25, mode="valid"))
    plan.plot(*track.T, linewidth=1)
    error.plot(time[12:-12], recent, label=model)
error.fill_between(time, 0, 4 * (turn_rate != 0), color="k", alpha=0.07, label="turning")
plan.set(xlabel="east (m)", ylabel="north (m)", aspect="equal", title="A manoeuvring target")
plan.legend()
error.set(xlabel="time (s)", ylabel="RMS error over 5 s (m)", ylim=(0, 4))
error.legend(loc="upper left")
save(figure)
