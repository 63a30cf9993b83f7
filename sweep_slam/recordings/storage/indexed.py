"""Storage files that were closed properly, read through their own index."""

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from sweep_slam.recordings.storage.streams import DamageError, Record, Stream


class RosbagsStorage:
    """A ROS 1 bag or an MCAP file."""

    def __init__(self, path: Path, ros1: bool, cleanup: ExitStack) -> None:
        opener: Any = rosbag1.Reader if ros1 else rosbag2.Reader
        self._reader = cleanup.enter_context(opener(path))
        self.streams: dict[int, Stream] = {}
        self.sizes: dict[int, int] = {}
        for c in self._reader.connections:
            encoding = "ros1" if ros1 else c.ext.serialization_format
            self.streams[c.id] = Stream(c.id, c.topic, c.msgtype, encoding, c.msgdef.data)
            self.sizes[c.id] = c.msgcount
        if not ros1 and not any(self.sizes.values()):  # MCAP need not count its messages
            raise DamageError("has an index that lists no message")
        if any("/" not in stream.type for stream in self.streams.values()):
            raise DamageError("has an index without all types")  # nor need it repeat its schemas
        self.span = (self._reader.start_time, self._reader.end_time)

    def records(self, streams: Collection[int]) -> Iterator[Record]:
        """The records of these streams, in time order."""
        connections = [c for c in self._reader.connections if c.id in streams]
        for connection, time, data in self._reader.messages(connections):
            yield Record(time, connection.id, data)


class SqliteStorage:
    """A rosbag2 database of any schema version."""

    def __init__(self, path: Path, cleanup: ExitStack) -> None:
        # An immutable database takes no lock and makes no file beside itself.
        address = f"{path.absolute().as_uri()}?mode=ro&immutable=1"
        database = sqlite3.connect(address, uri=True, check_same_thread=False)
        self._query = cleanup.enter_context(closing(database)).execute
        definitions = {}
        if self._query("PRAGMA table_info(message_definitions)").fetchall():
            definitions = dict(
                self._query(
                    "SELECT topic_type, encoded_message_definition FROM message_definitions"
                )
            )
        self.streams = {
            number: Stream(number, str(topic), str(kind), str(encoding), definitions.get(kind, ""))
            for number, topic, kind, encoding in self._query(
                "SELECT id, name, type, serialization_format FROM topics"
            )
        }
        tally = self._query(
            "SELECT topic_id, count(*), min(timestamp), max(timestamp) FROM messages GROUP BY 1"
        ).fetchall()
        self.sizes = {row[0]: row[1] for row in tally}
        times = [int(time) for row in tally for time in row[2:]] or [0]
        self.span = (min(times), max(times))

    def records(self, streams: Collection[int]) -> Iterator[Record]:
        """The records of these streams, in time order."""
        rows = self._query(
            f"SELECT timestamp, topic_id, data FROM messages "
            f"WHERE topic_id IN ({', '.join('?' * len(streams))}) ORDER BY timestamp",
            list(streams),
        )
        # In a corrupt row a column can hold anything: int() raises, and salvage takes over.
        return (Record(int(time), stream, data) for time, stream, data in rows)
