"""Readings, settings and the engine that turns one into estimates under the other."""
