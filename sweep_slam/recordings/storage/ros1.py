"""Walks through a ROS 1 bag. Each record is a header and its data, both led by their length."""

import io
import struct
from collections.abc import Iterator
from typing import IO

from rosbags.typesys.msg import normalize_msgtype

from sweep_slam.recordings.storage.compression import MAX_BLOCK_BYTES, decompressed
from sweep_slam.recordings.storage.streams import DamageError, Record, Stream

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"
_LONGEST_HEADER = 1 << 20

_Fields = dict[bytes, bytes]


class Ros1Walker:
    """A `Walker` whose blocks are the records outside chunks.

    A chunk that was being written says that it is empty, and its content follows it.
    """

    start = len(MAGIC)

    def __init__(self, file: IO[bytes]) -> None:
        self.streams: dict[int, Stream] = {}
        self._file = file
        self._size = file.seek(0, io.SEEK_END)

    def after(self, position: int) -> int | None:
        """See `Walker`."""
        if position == self._size:
            # Only a bag whose index could not be read is walked through.
            raise DamageError("was not closed properly")
        _, length = self._head(position)
        return self._file.tell() + length

    def records(self, position: int) -> Iterator[Record]:
        """See `Walker`."""
        header, length = self._head(position)
        if header[b"op"] != _CHUNK:
            if record := self._take(header, _exactly(self._file, length)):
                yield record
            return
        content = decompressed(self._file.read(length), header[b"compression"].decode())
        chunk = io.BytesIO(content)
        while chunk.tell() < len(content):
            header, length = _record_head(chunk)
            if record := self._take(header, _exactly(chunk, length)):
                yield record

    def _head(self, position: int) -> tuple[_Fields, int]:
        self._file.seek(position)
        header, length = _record_head(self._file)
        if header[b"op"] == _BAG_HEADER and header.get(b"encryptor"):
            raise DamageError("is encrypted (use 'rosbag decrypt')")
        if header[b"op"] == _CHUNK and not length and header.get(b"compression") != b"none":
            length = min(self._size - self._file.tell(), MAX_BLOCK_BYTES)
        return header, length

    def _take(self, header: _Fields, data: bytes) -> Record | None:
        if header[b"op"] == _MESSAGE:
            seconds, nanoseconds = struct.unpack("<II", header[b"time"])
            return Record(seconds * 10**9 + nanoseconds, _number(header[b"conn"]), data)
        if header[b"op"] == _CONNECTION:
            number, details = _number(header[b"conn"]), _fields(data)
            kind = normalize_msgtype(details[b"type"].decode())
            definition = details.get(b"message_definition", b"").decode(errors="replace")
            self.streams[number] = Stream(
                number, header[b"topic"].decode(), kind, "ros1", definition
            )
        return None


def _record_head(file: IO[bytes]) -> tuple[_Fields, int]:
    """The header of the next record, and the length of the data that follows."""
    length = _number(_exactly(file, 4))
    header = _fields(_exactly(file, length)) if length <= _LONGEST_HEADER else {}
    if b"op" not in header or (length := _number(_exactly(file, 4))) > MAX_BLOCK_BYTES:
        raise DamageError("is cut short or damaged")
    return header, length


def _fields(data: bytes) -> _Fields:
    fields, offset = {}, 0
    while offset < len(data):
        end = offset + 4 + _number(data[offset : offset + 4])
        name, _, fields[name] = data[offset + 4 : end].partition(b"=")
        offset = end
    return fields


def _exactly(file: IO[bytes], length: int) -> bytes:
    data = file.read(length)
    if len(data) < length:
        raise DamageError("is cut short")
    return data


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")
