# A raw accelerometer and gyro. Finds its own attitude, biases and clock offset.
/**:
  ros__parameters:
    model: inertial
    vehicle: free  # or wheeled, if it does not slide sideways
    # The defaults suit a MEMS IMU on a vehicle; kf_fusion tune fits these to a recording.
    # accel_noise: 0.02  # m/s²/√Hz
    # gyro_noise: 0.001  # rad/s/√Hz
