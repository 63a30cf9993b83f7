"""Decompresses as much as can be had of data that may be cut short, and never too much."""

import bz2
import lzma
import sys
import zlib
from collections.abc import Callable
from typing import Any

import lz4.frame

from sweep_slam.recordings.storage.streams import DamageError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_BLOCK_BYTES = 1 << 30
"""The largest chunk or message."""

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
ERRORS = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zstd.ZstdError)
"""What the decompressors raise on damaged data."""

open_zstd = zstd.ZstdFile

_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}
_PIECE = 1 << 20


def decompressed(data: bytes, method: str) -> bytes:
    """The content of a chunk or a message, up to where it is cut off."""
    if method in ("", "none"):
        return data
    if method not in _DECOMPRESSORS:
        raise DamageError(f"has a chunk with the unknown compression {method[:20]!r}")
    decompressor, pieces = _DECOMPRESSORS[method](), list[bytes]()
    try:
        while not decompressor.eof and (piece := decompressor.decompress(data, _PIECE)):
            data = b""
            pieces.append(piece)
            if len(pieces) * _PIECE > MAX_BLOCK_BYTES:
                raise DamageError(f"has a chunk over the limit of {MAX_BLOCK_BYTES:,} bytes")
    except ERRORS as error:
        raise DamageError("has a chunk that does not decompress") from error
    return b"".join(pieces)
