# nav_2d with height. Needs an IMU with a true orientation.
/**:
  ros__parameters:
    model: nav_3d
    control_noise: 0.2  # m/s²/√Hz, error of the acceleration in ENU
    gps_sigma: 2.0  # m, for fixes that carry no covariance
    gps_vertical_sigma: 4.0  # m, likewise
