"""Bags and CSV files, in and out."""

from kf_fusion.recordings.opening import open_recording, write_recording
from kf_fusion.recordings.recording import Recording, RecordingError, Topics

__all__ = ["Recording", "RecordingError", "Topics", "open_recording", "write_recording"]
