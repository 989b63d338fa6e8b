"""GPS and IMU fusion."""
