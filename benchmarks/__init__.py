"""Measurements beside the alternatives. Run them with `python -m benchmarks`."""
