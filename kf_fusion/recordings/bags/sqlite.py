"""The .db3 files of ROS 2."""

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from kf_fusion.fusion.health import Notices
from kf_fusion.recordings.bags.sqlite_pages import SqlitePages, is_cut_off
from kf_fusion.recordings.bags.storage import Message, Storage
from kf_fusion.recordings.recording import RecordingError

MAGIC = b"SQLite format 3\0"


class SqliteStorage(Storage):
    def __init__(self, path: Path, notices: Notices) -> None:
        super().__init__(path, notices)
        self._pages: SqlitePages | None = None
        with closing(self._connect()) as database:
            try:
                for channel, topic, kind in database.execute("SELECT id, name, type FROM topics"):
                    self.channels[channel] = (str(topic), str(kind))
            except sqlite3.DatabaseError as error:
                if not self.channels:
                    raise RecordingError(
                        f"{path} has no readable list of topics ({error}): give a ROS 2 bag"
                    ) from None
            if not is_cut_off(path):
                with suppress(sqlite3.DatabaseError):
                    self.counts.update(
                        channel for (channel,) in database.execute("SELECT topic_id FROM messages")
                    )
                    return
        self.counts = self._salvaged().counts

    def messages(self, channels: Collection[int]) -> Iterator[Message]:
        last_ns = -1
        if self._pages is None:
            marks = ",".join("?" * len(channels))
            query = (
                "SELECT timestamp, topic_id, data FROM messages "
                f"WHERE topic_id IN ({marks}) ORDER BY timestamp"
            )
            with suppress(sqlite3.DatabaseError), closing(self._connect()) as database:
                for message in database.execute(query, tuple(channels)):
                    last_ns = message[0]
                    yield message
                return
        yield from (found for found in self._salvaged().messages(channels) if found[0] > last_ns)

    def _connect(self) -> sqlite3.Connection:
        # Immutable, so that nothing is written beside the bag.
        database = sqlite3.connect(f"{self.path.resolve().as_uri()}?immutable=1", uri=True)
        # Without this, SQLite will not look at a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        return database

    def _salvaged(self) -> SqlitePages:
        if self._pages is None:
            self._warn_damaged()
            self._pages = SqlitePages(self.path, self._notices, self.channels)
        return self._pages
