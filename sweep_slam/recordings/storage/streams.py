"""What every kind of storage file holds, before any message is decoded."""

from collections.abc import Collection, Iterator
from typing import NamedTuple, Protocol


class Stream(NamedTuple):
    """The messages of one publisher, or of one topic."""

    id: int
    topic: str
    type: str
    encoding: str
    """`cdr`, `ros1`, or one that is not read, such as `json`."""
    definition: str = ""
    """The text of the message type, if the file embeds it."""


class Record(NamedTuple):
    """One message as it is stored."""

    time: int
    """When it was recorded, in nanoseconds."""
    stream: int
    data: bytes


class Storage(Protocol):
    """One open file of a bag."""

    streams: dict[int, Stream]
    sizes: dict[int, int]
    """How many records each stream has."""
    span: tuple[int, int]
    """The times of the first and last record."""

    def records(self, streams: Collection[int]) -> Iterator[Record]:
        """The records of these streams, in time order."""


class DamageError(Exception):
    """Part of a file cannot be read. The text completes "The file ..."."""
