"""Decompresses a stream on another core, while the caller works on what came before."""

import io
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

_CHUNK = 1 << 18  # bytes
_BLOCK, _BLOCKS_AHEAD = 1 << 20, 3


class ReadAhead(io.RawIOBase):
    """Gives the same bytes as `stream`, and its error once those before it have been read."""

    def __init__(self, stream: io.BufferedIOBase) -> None:
        self._stream, self._worker = stream, ThreadPoolExecutor(1, "reading")
        self._blocks: deque[Future[bytes]] = deque()
        self._rest = memoryview(b"")
        self._error: Exception | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._rest:
            while len(self._blocks) < _BLOCKS_AHEAD:
                self._blocks.append(self._worker.submit(self._read))
            self._rest = memoryview(self._blocks.popleft().result())
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)
        super().close()

    def _read(self) -> bytes:
        block = bytearray()
        try:
            while not self._error and len(block) < _BLOCK and (chunk := self._stream.read1(_CHUNK)):
                block += chunk
        except Exception as error:
            self._error = error
        if self._error and not block:
            raise self._error
        return bytes(block)
