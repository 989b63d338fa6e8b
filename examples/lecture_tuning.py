"""The run of lecture_1d.py when Q or R is a thousand times too large."""

from lecture_1d import Q, R, gps, rms_error, run_filter, time, truth
from plotting import new_figure, save

TUNINGS = {"True Q and R": (Q, R), "1000 Q": (1000 * Q, R), "1000 R": (Q, 1000 * R)}

figure = new_figure(7)
panels = figure.subplots(3, sharex=True, sharey=True)
for panel, (name, noises) in zip(panels, TUNINGS.items(), strict=True):
    states, sigmas = run_filter(*noises)
    print(f"{name}, error: {rms_error(states[:, 0]):.2f} m")
    print(f"{name}, final sigma: {sigmas[-1, 0]:.2f} m")
    panel.plot(time, gps, ".", color="silver", label="GPS")
    panel.plot(time, truth[:, 0], "k", label="truth")
    panel.plot(time, states[:, 0], label="filter")
    panel.set(title=name, ylabel="position (m)")
panels[0].legend(ncol=3)
panels[-1].set(xlabel="time (s)")
save(figure)
