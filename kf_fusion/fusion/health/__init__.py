"""Counts, notices, and the snapshot that is made of them."""

from kf_fusion.fusion.health.notices import Level, Notice, Notices
from kf_fusion.fusion.health.snapshot import Health, InputHealth

__all__ = ["Health", "InputHealth", "Level", "Notice", "Notices"]
