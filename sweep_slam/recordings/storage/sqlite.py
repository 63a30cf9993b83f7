"""Walks through the pages of a rosbag2 database, and of its write-ahead log.

SQLite reaches rows through inner pages that it often writes after them, so it can lose a whole
table with the file's tail. Each leaf page still holds whole rows, told apart by their columns.
"""

import io
import struct
from collections.abc import Iterator
from typing import IO, Any

from sweep_slam.recordings.storage.compression import MAX_BLOCK_BYTES
from sweep_slam.recordings.storage.streams import DamageError, Record, Stream

MAGIC = b"SQLite format 3\0"

_TABLE_LEAF = 13
_INTEGER_SIZES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)  # by serial type
_LOG_HEADER, _FRAME_HEADER = 32, 24


class SqliteWalker:
    """A `Walker` whose blocks are pages. The first page holds only the schema."""

    def __init__(self, file: IO[bytes], log: IO[bytes] | None) -> None:
        self._file, self._log = file, log
        self._page_size, self._declared_pages = page_layout(file)
        self.start = self._page_size
        self._logged = dict(self._frames(log)) if log else {}
        self._size = file.seek(0, io.SEEK_END)
        self._pages = max(-(-self._size // self._page_size), *self._logged, 0)
        self._topics: dict[int, tuple[str, str, str]] = {}
        self._definitions: dict[str, str] = {}

    @property
    def streams(self) -> dict[int, Stream]:
        """See `Walker`."""
        return {
            number: Stream(number, topic, kind, encoding, self._definitions.get(kind, ""))
            for number, (topic, kind, encoding) in self._topics.items()
        }

    def after(self, position: int) -> int | None:
        """See `Walker`."""
        if position < self._pages * self._page_size:
            return position + self._page_size
        if self._size < max(self._declared_pages, 1) * self._page_size and not self._logged:
            raise DamageError("is cut short")
        raise DamageError("was not closed properly" if self._logged else "is damaged, or no bag")

    def records(self, position: int) -> Iterator[Record]:
        """See `Walker`."""
        page = self._page(position // self._page_size + 1)
        if not page or page[0] != _TABLE_LEAF:
            return
        (count,) = struct.unpack_from(">H", page, 3)
        for offset in struct.unpack_from(f">{count}H", page, 8):
            try:
                number, columns = self._row(page, offset)
            except (IndexError, struct.error):
                continue  # this row is cut off, but rows fill a page from its end
            match columns:
                case [None, int(stream), int(time), bytes(data)]:
                    yield Record(time, stream, data)
                case [None, str(kind), "ros2msg" | "ros2idl", str(definition), *_]:
                    self._definitions[kind] = definition
                case [None, str(topic), str(kind), str(encoding), *_] if "/" in kind:
                    self._topics[number] = (topic, kind, encoding)

    def _frames(self, log: IO[bytes]) -> Iterator[tuple[int, int]]:
        """The number of each page in the log, and where it is. Later ones are newer."""
        salt = log.read(_LOG_HEADER)[16:24]
        stride, size = _FRAME_HEADER + self._page_size, log.seek(0, io.SEEK_END)
        most_pages = (size + self._file.seek(0, io.SEEK_END)) // self._page_size
        for position in range(_LOG_HEADER, size - stride + 1, stride):
            log.seek(position)
            number, own_salt = struct.unpack(">I4x8s", log.read(16))
            if own_salt != salt:
                return  # left over from before the log was last emptied
            if 0 < number <= max(most_pages, self._declared_pages):
                yield number, position + _FRAME_HEADER

    def _page(self, number: int) -> bytes:
        if self._log and number in self._logged:
            self._log.seek(self._logged[number])
            return self._log.read(self._page_size)
        self._file.seek((number - 1) * self._page_size)
        return self._file.read(self._page_size)

    def _row(self, page: bytes, offset: int) -> tuple[int, list[Any]]:
        size, offset = _varint(page, offset)
        number, offset = _varint(page, offset)
        if size > min(MAX_BLOCK_BYTES, self._pages * self._page_size):
            raise IndexError
        local = _bytes_in_page(size, self._page_size)
        pieces, link = [page[offset : offset + local]], page[offset + local : offset + local + 4]
        for _ in range(local, size, self._page_size - 4):
            if not (following := struct.unpack(">I", link)[0]):
                raise IndexError
            overflow = self._page(following)
            link = overflow[:4]
            pieces.append(overflow[4:])
        payload = b"".join(pieces)
        if len(payload) < size:
            raise IndexError
        return number, _columns(payload)


def page_layout(file: IO[bytes]) -> tuple[int, int]:
    """The size of a page, and the number of pages that the header declares."""
    file.seek(0)
    size, pages = struct.unpack(">16xH10xI", file.read(32).ljust(32, b"\0"))
    return 65_536 if size == 1 else size if size >= 512 else 4096, pages


def _bytes_in_page(size: int, page_size: int) -> int:
    """How much of a row stays in its leaf, by the rule in SQLite's file format."""
    most, least = page_size - 35, (page_size - 12) * 32 // 255 - 23
    if size <= most:
        return size
    remainder = least + (size - least) % (page_size - 4)
    return remainder if remainder <= most else least


def _columns(payload: bytes) -> list[Any]:
    header_end, offset = _varint(payload, 0)
    start, columns = header_end, list[Any]()
    while offset < header_end:
        serial, offset = _varint(payload, offset)
        size = _INTEGER_SIZES[serial] if serial < 12 else (serial - 12) // 2
        data, start = payload[start : start + size], start + size
        if serial >= 12:
            columns.append(data.decode(errors="replace") if serial % 2 else data)
        elif serial in (8, 9):
            columns.append(serial - 8)
        else:
            columns.append(int.from_bytes(data, "big", signed=True) if serial else None)
    return columns


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    """The variable-length integer at `offset`, and the offset after it."""
    value = 0
    for index in range(offset, offset + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[offset + 8], offset + 9
