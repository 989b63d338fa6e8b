"""What the IMU really sends, and how it is mounted."""
