# The drive of sim.launch.py.
/**:
  ros__parameters:
    trajectory: figure_eight  # or circle, stop_and_go, straight, spin, lecture
    duration: 300.0  # s
    rest_time: 2.0  # s
    gps_sigma: 1.0  # m
    gps_latency: 0.1  # s
    # outages: [60.0, 70.0]  # s: start, end
