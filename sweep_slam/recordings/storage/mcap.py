"""Walks through an MCAP file. Each record is an opcode, a 64-bit length and its content."""

import struct
import zlib
from collections.abc import Iterator
from typing import IO

from rosbags.typesys.msg import normalize_msgtype

from sweep_slam.recordings.storage.compression import MAX_BLOCK_BYTES, decompressed
from sweep_slam.recordings.storage.streams import DamageError, Record, Stream

MAGIC = b"\x89MCAP0\r\n"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6
_PREFIX = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel and log time
_CHUNK_HEAD = struct.Struct("<16xQI")  # size and checksum of the content


class McapWalker:
    """A `Walker` whose blocks are the records outside chunks."""

    start = len(MAGIC)

    def __init__(self, file: IO[bytes]) -> None:
        self.streams: dict[int, Stream] = {}
        self._file = file
        self._schemas: dict[int, tuple[str, str]] = {}

    def after(self, position: int) -> int | None:
        """See `Walker`."""
        opcode, length = self._prefix(position)
        return None if opcode == _FOOTER else position + _PREFIX.size + length

    def records(self, position: int) -> Iterator[Record]:
        """See `Walker`."""
        opcode, length = self._prefix(position)
        if opcode not in (_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK):
            return
        content = self._file.read(length)
        if opcode == _CHUNK:
            yield from self._chunk(content, whole=len(content) == length)
        elif len(content) == length and (record := self._take(opcode, content)):
            yield record

    def _prefix(self, position: int) -> tuple[int, int]:
        self._file.seek(position)
        prefix = self._file.read(_PREFIX.size)
        if len(prefix) < _PREFIX.size:
            raise DamageError("is cut short")
        opcode, length = _PREFIX.unpack(prefix)
        if not opcode or length > MAX_BLOCK_BYTES:
            raise DamageError(f"is cut short or damaged at byte {position:,}")
        return opcode, length

    def _chunk(self, chunk: bytes, whole: bool) -> Iterator[Record]:
        size, checksum = _CHUNK_HEAD.unpack_from(chunk)
        method, offset = _text(chunk, _CHUNK_HEAD.size)
        content = decompressed(chunk[offset + 8 :], method)
        if whole and checksum and zlib.crc32(content) != checksum:
            raise DamageError("has a chunk that fails its checksum")
        offset = 0
        while offset < size:
            opcode, length = _PREFIX.unpack_from(content, offset)
            offset += _PREFIX.size + length
            if not opcode or offset > len(content):
                raise DamageError("has a damaged chunk")
            if record := self._take(opcode, content[offset - length : offset]):
                yield record

    def _take(self, opcode: int, content: bytes) -> Record | None:
        if opcode == _MESSAGE:
            channel, time = _MESSAGE_HEAD.unpack_from(content)
            return Record(time, channel, content[_MESSAGE_HEAD.size :])
        if opcode == _SCHEMA:
            name, offset = _text(content, 2)
            definition, _ = _text(content, _text(content, offset)[1])
            self._schemas[struct.unpack_from("<H", content)[0]] = (name, definition)
        elif opcode == _CHANNEL:
            number, schema = struct.unpack_from("<HH", content)
            topic, offset = _text(content, 4)
            encoding, _ = _text(content, offset)
            name, definition = self._schemas.get(schema, ("unknown", ""))
            kind = normalize_msgtype(name) if encoding == "ros1" else name
            self.streams[number] = Stream(number, topic, kind, encoding, definition)
        return None


def _text(content: bytes, offset: int) -> tuple[str, int]:
    """The string at `offset`, and the offset after it."""
    end = offset + 4 + struct.unpack_from("<I", content, offset)[0]
    return content[offset + 4 : end].decode(errors="replace"), end
