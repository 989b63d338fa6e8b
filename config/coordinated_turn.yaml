# GPS alone, for long, even turns.
/**:
  ros__parameters:
    model: coordinated_turn
    turn_noise: 0.1  # rad/s²/√Hz, how fast the turn rate changes
    turn_accel_noise: 0.5  # m/s²/√Hz, acceleration that the turn does not explain
    gps_sigma: 2.0  # m, for fixes that carry no covariance
