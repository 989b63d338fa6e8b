"""Kalman filter mathematics. Knows nothing of navigation."""
