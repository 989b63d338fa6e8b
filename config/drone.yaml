# A multirotor or aeroplane. Feed it the receiver's raw fixes, not the autopilot's fused ones.
/**:
  ros__parameters:
    model: inertial
    vehicle: free
    output_rate: 100.0  # Hz
    accel_noise: 0.05  # m/s²/√Hz, raised for the motors' vibration
    gyro_noise: 0.003  # rad/s/√Hz, likewise
    gyro_bias_sigma: 0.03  # rad/s
    motion_noise: 3.0  # m/s²/√Hz, for whenever it runs on GPS alone
