"""A model of one's own in nine steps: a battery's charge, and a drain that nobody measures."""

import numpy as np
from plotting import new_figure, save

from kf_fusion.filters import KalmanFilter, correlated_noise

DT = 1 / 60  # hours
# 1. The state: the charge (Ah), and the hidden drain (A).
x = [20.0, 0.0]
# 2. How it moves: the motor's known current and the drain both take charge. The drain holds.
# 3. What disturbs that: each step, both stray a little.
step_sigmas = [0.002, 0.01]
# 4. What is observed: one reading of a charge gauge.
# 5. How that follows from the state: it is the charge.
# 6. What corrupts it:
gauge_sigma = 0.3
# 7. The three covariances.
P, Q, R = correlated_noise([1.0, 2.0]), correlated_noise(step_sigmas), gauge_sigma**2
# 8. Steps 2 and 5 as matrices.
F, B, H = np.array([[1, -DT], [0, 1]]), [-DT, 0], [1, 0]
# 9. The sizes must fit. The filter checks them, and names a matrix that does not.
kf = KalmanFilter(x=x, P=P, F=F, B=B, Q=Q, H=H, R=R)

random = np.random.default_rng(0)
truth, rows = np.array([19.5, 1.2]), []
for minute in range(1, 301):
    motor = 4.0 * (minute % 60 < 30)
    truth = random.normal(kf.F @ truth + kf.B @ [motor], step_sigmas)
    gauge = random.normal(truth[0], gauge_sigma)
    kf.predict(motor)
    kf.update(gauge)
    rows.append((minute * DT, gauge, *truth, *kf.x, kf.sigma[1]))
print(f"True drain: {truth[1]:.2f} A")
print(f"Estimated drain: {kf.x[1]:.2f} A")
print(f"Drain sigma: {kf.sigma[1]:.2f} A")

hours, gauges, true_charge, true_drain, charge, drain, sigma = np.transpose(rows)
figure = new_figure()
top, bottom = figure.subplots(2, sharex=True)
top.plot(hours, gauges, ".", color="silver", label="gauge")
top.plot(hours, true_charge, "k", label="truth")
top.plot(hours, charge, label="filter")
top.set(ylabel="charge (Ah)", title="A battery with a hidden drain")
top.legend()
bottom.fill_between(hours, drain - 3 * sigma, drain + 3 * sigma, alpha=0.2, label="3σ")
bottom.plot(hours, true_drain, "k", hours, drain, "C0")
bottom.set(xlabel="time (h)", ylabel="drain (A)", ylim=(-1, 3))
bottom.legend()
save(figure)
