"""The filter on GPS alone and the one with the IMU: starting them, and choosing between them."""
