"""Pseudo-measurements: what the vehicle cannot do, or does not."""
