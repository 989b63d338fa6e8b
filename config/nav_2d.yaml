# East and north, driven by the IMU's acceleration. Needs an IMU with a true orientation;
# without one it runs on GPS alone and says so.
/**:
  ros__parameters:
    model: nav_2d
    control_noise: 0.2  # m/s²/√Hz, error of the acceleration in ENU
    motion_noise: 1.5  # m/s²/√Hz, acceleration that nothing measures
    gps_sigma: 2.0  # m, for fixes that carry no covariance
