"""One filter in two and in three dimensions, with measured acceleration as the control input.

F, B and H come from one call, so all three order the state alike: positions, then velocities.
"""

import numpy as np
from plotting import new_figure, save

from kf_fusion.filters import (
    KalmanFilter,
    correlated_noise,
    dead_reckon,
    held_acceleration_noise,
    motion_matrices,
)

DT, ACCEL_SIGMA, GPS_SIGMAS = 0.1, 0.2, (1.5, 1.5, 3.0)

random = np.random.default_rng(0)
time = np.arange(400) * DT
spiral = np.column_stack((-1.8 * np.sin(0.3 * time), 1.8 * np.cos(0.3 * time), 0.05 + 0 * time))

figure = new_figure(5)
for axes in (2, 3):
    F, B, H = motion_matrices(DT, axes)
    R = correlated_noise(GPS_SIGMAS[:axes], correlation=0.3)
    start = np.array([(0, 0, 0), (6.5, 0, 0.5)])[:, :axes].ravel()
    truth = dead_reckon(start, F, B, spiral[:, :axes]) @ H.T
    gps = truth + random.multivariate_normal(np.zeros(axes), R, len(time))
    accelerometer = random.normal(spiral[:, :axes], ACCEL_SIGMA)

    Q = held_acceleration_noise(DT, ACCEL_SIGMA, axes)
    kf = KalmanFilter(x=np.zeros(2 * axes), P=25 * np.eye(2 * axes), F=F, B=B, Q=Q, H=H, R=R)
    track = np.empty_like(truth)
    for step, (u, z) in enumerate(zip(accelerometer, gps, strict=True)):
        kf.predict(u)
        kf.update(z)
        track[step] = H @ kf.x

    for name, positions in (("GPS", gps), ("filter", track)):
        error = np.linalg.norm(positions - truth) / np.sqrt(len(time))
        print(f"{axes}D {name} error: {error:.2f} m")
    panel = figure.add_subplot(1, 2, axes - 1, projection="3d" if axes == 3 else None)
    panel.plot(*gps.T, ".", color="silver", label="GPS")
    panel.plot(*truth.T, "k", label="truth")
    panel.plot(*track.T, label="filter")
    panel.set(title=f"{axes}D", xlabel="east (m)", ylabel="north (m)")
figure.axes[0].set_aspect("equal")
figure.axes[0].legend(loc="center")
figure.axes[1].set(zlabel="up (m)")
save(figure)
