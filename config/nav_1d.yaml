# Position and velocity along one line: a rail, a lift, a test track.
/**:
  ros__parameters:
    model: nav_1d
    direction: [1.0, 0.0, 0.0]  # east, north, up
    control_noise: 0.2  # m/s²/√Hz, error of the acceleration in ENU
    gps_sigma: 2.0  # m, for fixes that carry no covariance
