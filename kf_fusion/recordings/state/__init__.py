"""What the engine knows, kept in a file from one run to the next."""

from kf_fusion.recordings.state.file import read_state, write_state
from kf_fusion.recordings.state.keeper import StateKeeper
from kf_fusion.recordings.state.news import is_worth_writing

__all__ = ["StateKeeper", "is_worth_writing", "read_state", "write_state"]
