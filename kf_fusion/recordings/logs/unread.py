"""Telling the user of a sensor that a log holds in a form that is not read."""

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.tables.sheet import File
from kf_fusion.wire.inputs import USUAL, source_flag


def mention_unread(file: File, part: str, source: str, notices: Notices) -> None:
    """`source` is the input that it could serve."""
    notices.mention(
        f"unread_{part}",
        f"{file.name} has {USUAL[source].label} in {part}, which is not read: to fuse it, "
        f"convert it to the columns of {source}.csv and give that with {source_flag(source)}",
    )
