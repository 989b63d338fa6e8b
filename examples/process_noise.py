"""Q = c·I against Q = G·Gᵀ·σ², on a target that random accelerations push about."""

import numpy as np
from plotting import new_figure, save

from kf_fusion.filters import (
    KalmanFilter,
    dead_reckon,
    held_acceleration_noise,
    identity_noise,
    motion_matrices,
)

DT, STEPS, ACCEL_SIGMA, GPS_SIGMA = 0.1, 3000, 0.5, 1.0
F, G, H = motion_matrices(DT)
FORMS = {
    "Q = c I": identity_noise(2, ACCEL_SIGMA**2),
    "Q = G G' sigma^2": held_acceleration_noise(DT, ACCEL_SIGMA),
}

random = np.random.default_rng(0)
time = np.arange(1, STEPS + 1) * DT
truth = dead_reckon([0, 1], F, G, random.normal(0, ACCEL_SIGMA, STEPS))
gps = truth[:, 0] + random.normal(0, GPS_SIGMA, STEPS)

figure = new_figure()
panels = figure.subplots(2, 2, sharex=True, sharey="row")
for column, (name, Q) in zip(panels.T, FORMS.items(), strict=True):
    kf = KalmanFilter(x=[0, 1], P=np.eye(2), F=F, Q=Q, H=H, R=GPS_SIGMA**2)
    errors, sigmas, nees = [], [], []
    for state, z in zip(truth, gps, strict=True):
        kf.predict()
        kf.update(z)
        errors.append(kf.x - state)
        sigmas.append(kf.sigma)
        nees.append(kf.nees(state))
    print(f"{name}, position error: {np.sqrt(np.mean(np.square(errors)[:, 0])):.2f} m")
    print(f"{name}, NEES: {np.mean(nees):.2f} (2 is honest)")
    for panel, error, sigma in zip(column, np.transpose(errors), np.transpose(sigmas), strict=True):
        panel.fill_between(time, -3 * sigma, 3 * sigma, alpha=0.2, label="3σ")
        panel.plot(time, error, linewidth=0.7, label="error")
    column[0].set(title=name)
    column[1].set(xlabel="time (s)")
panels[0, 0].set(ylabel="position (m)")
panels[1, 0].set(ylabel="velocity (m/s)")
panels[0, 1].legend(ncol=2)
save(figure)
