# GPS alone, for long spells of speeding up and slowing down.
/**:
  ros__parameters:
    model: constant_acceleration
    jerk_noise: 1.0  # m/s³/√Hz, how fast the acceleration changes
    gps_sigma: 2.0  # m, for fixes that carry no covariance
