# GPS alone, for steady motion.
/**:
  ros__parameters:
    model: constant_velocity
    motion_noise: 1.5  # m/s²/√Hz, acceleration that nothing measures
    gps_sigma: 2.0  # m, for fixes that carry no covariance
