"""A robot on a line, with a GPS of sigma 2 m and an accelerometer of sigma 0.1 m/s², at 10 Hz."""

import numpy as np
from plotting import new_figure, save

from kf_fusion.filters import KalmanFilter, dead_reckon, discretise, velocity_noise
from kf_fusion.filters.kalman import Array

DT, GPS_SIGMA, ACCEL_SIGMA = 0.1, 2.0, 0.1
F, B, _ = discretise([[0, 1], [0, 0]], DT, B=[0, 1], method="first_order")
Q, R = velocity_noise(ACCEL_SIGMA * DT), GPS_SIGMA**2

random = np.random.default_rng(0)
time = np.arange(1, 1001) * DT
acceleration = -np.sin(time / 2)
truth = dead_reckon([0, 2], F, B, acceleration)
gps = truth[:, 0] + random.normal(0, GPS_SIGMA, len(time))
accelerometer = acceleration + random.normal(0, ACCEL_SIGMA, len(time))


def run_filter(Q: Array, R: float) -> tuple[Array, Array]:
    """The state and its sigma at each step, from a first guess that is 10 m out."""
    kf = KalmanFilter(x=[10, 2], P=np.eye(2), F=F, B=B, Q=Q, H=[1, 0], R=R)
    states, sigmas = [], []
    for u, z in zip(accelerometer, gps, strict=True):
        kf.predict(u)
        kf.update(z)
        states.append(kf.x)
        sigmas.append(kf.sigma)
    return np.array(states), np.array(sigmas)


def rms_error(positions: Array) -> float:
    """Over the last 80 s, when the first guess no longer matters."""
    return float(np.sqrt(np.mean((positions - truth[:, 0])[200:] ** 2)))


if __name__ == "__main__":
    states, sigmas = run_filter(Q, R)
    reckoned = dead_reckon([0, 2], F, B, accelerometer)[:, 0]
    print(f"GPS error: {rms_error(gps):.2f} m")
    print(f"Dead reckoning error: {rms_error(reckoned):.2f} m")
    print(f"Filter error: {rms_error(states[:, 0]):.2f} m")
    print(f"Steady position sigma: {sigmas[-1, 0]:.3f} m")
    print(f"Steady velocity sigma: {sigmas[-1, 1]:.4f} m/s")

    figure = new_figure()
    track, error = figure.subplots(2, sharex=True, gridspec_kw={"height_ratios": (2, 1)})
    track.plot(time, gps, ".", color="silver", label="GPS")
    track.plot(time, truth[:, 0], "k", label="truth")
    track.plot(time, reckoned, "C1", label="dead reckoning, from the true start")
    track.plot(time, states[:, 0], "C0", label="filter")
    track.set(ylabel="position (m)", title="GPS and an accelerometer on a line")
    track.legend(ncol=4, loc="lower left")
    error.fill_between(time, -3 * sigmas[:, 0], 3 * sigmas[:, 0], alpha=0.2, label="3σ")
    error.plot(time, states[:, 0] - truth[:, 0], label="filter")
    error.set(xlabel="time (s)", ylabel="error (m)", ylim=(-3, 3))
    error.legend(ncol=2)
    save(figure)
