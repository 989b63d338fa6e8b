"""An error-state EKF that finds its own attitude from a raw IMU and GPS."""
