"""The extended filter on a damped pendulum, of which only the sideways displacement is seen."""

import numpy as np
from plotting import new_figure, save

from kf_fusion.filters import ExtendedKalmanFilter, identity_noise
from kf_fusion.filters.kalman import Array

MASS, LENGTH, FRICTION, GRAVITY, DT = 1.0, 0.5, 0.5, 9.81, 0.01
Q, R, START = identity_noise(2, 1e-4), 0.25, (1.6, 0.0)


def swing(x: Array) -> Array:
    angle, rate = x
    return x + DT * np.array([rate, -GRAVITY / LENGTH * np.sin(angle) - FRICTION / MASS * rate])


def swing_jacobian(x: Array) -> Array:
    return np.eye(2) + DT * np.array([[0, 1], [-GRAVITY / LENGTH * np.cos(x[0]), -FRICTION / MASS]])


def displacement(x: Array) -> float:
    return float(LENGTH * np.sin(x[0]))


def displacement_jacobian(x: Array) -> list[float]:
    return [LENGTH * np.cos(x[0]), 0]


def main() -> None:
    random = np.random.default_rng(0)
    P = identity_noise(2, 0.01)
    ekf = ExtendedKalmanFilter(
        x=START, P=P, f=swing, F=swing_jacobian, Q=Q, h=displacement, H=displacement_jacobian, R=R
    )
    state, rows = random.multivariate_normal(START, P), []
    for step in range(1, 1501):
        state = random.multivariate_normal(swing(state), Q)
        z = random.normal(displacement(state), np.sqrt(R))
        ekf.predict()
        nis = ekf.update(z).nis
        rows.append((step * DT, z, state[0], ekf.x[0], ekf.sigma[0], nis))
    time, measured, angle, estimate, sigma, nis = np.transpose(rows)
    print(f"Angle error: {np.sqrt(np.mean((estimate - angle) ** 2)):.3f} rad")
    print(f"Angle sigma: {np.sqrt(np.mean(sigma**2)):.3f} rad")
    print(f"NIS: {nis.mean():.2f} (1 is honest)")

    figure = new_figure()
    seen, found = figure.subplots(2, sharex=True)
    seen.plot(time, measured, ".", color="silver", label="measured")
    seen.plot(time, LENGTH * np.sin(angle), "k", label="truth")
    seen.set(ylabel="displacement (m)", title="A damped pendulum")
    seen.legend(ncol=2)
    found.fill_between(time, estimate - 3 * sigma, estimate + 3 * sigma, alpha=0.2, label="3σ")
    found.plot(time, angle, "k", label="truth")
    found.plot(time, estimate, label="filter")
    found.set(xlabel="time (s)", ylabel="angle (rad)")
    found.legend(ncol=3)
    save(figure)


if __name__ == "__main__":
    main()
