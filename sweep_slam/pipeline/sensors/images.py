"""Reads the pixels of Image and CompressedImage messages."""

from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_core.errors import InputError

MAX_PIXELS = 64_000_000

_CHANNELS = {"mono8": 1, "8UC1": 1, "rgb8": 3, "bgr8": 3, "8UC3": 3, "rgba8": 4, "bgra8": 4}
_LUMA_BYTE = {"yuv422": 1, "uyvy": 1, "yuv422_yuy2": 0, "yuyv": 0}
_WIDE = {"mono16": "u2", "16UC1": "u2", "32FC1": "f4"}


class UnreadableImageError(InputError):
    """One image is damaged or in an unknown encoding."""


def grey_pixels(message: Any) -> Array:
    """The (rows, columns) uint8 grey levels of a raw or compressed image."""
    data = np.frombuffer(message.data, dtype=np.uint8)
    if not hasattr(message, "encoding"):
        return decode_image(data)
    height, width, encoding = message.height, message.width, message.encoding
    _check_size(height, width)
    if encoding in _WIDE:
        dtype = np.dtype((">" if message.is_bigendian else "<") + _WIDE[encoding])
        values = _rows(data, message, dtype.itemsize).copy().view(dtype)
        top = 65535.0 if dtype.kind == "u" else 1.0
        return (np.clip(np.nan_to_num(values), 0, top) * (255 / top)).round().astype(np.uint8)
    if encoding in _LUMA_BYTE:
        return _rows(data, message, 2)[:, _LUMA_BYTE[encoding] :: 2].copy()
    if encoding in ("nv21", "nv12") or (encoding.startswith("bayer") and encoding.endswith("8")):
        return _rows(data, message, 1).copy()
    if encoding not in _CHANNELS:
        raise UnreadableImageError(f"Images encoded as '{encoding}' cannot be read. Use mono8.")
    channels = _CHANNELS[encoding]
    pixels = _rows(data, message, channels).reshape(height, width, channels)
    return pixels[:, :, min(1, channels - 1)].copy()  # green is the second channel in either order


def decode_image(data: Array) -> Array:
    """The grey levels in the bytes of a PNG, JPEG or PGM file."""
    import io

    import cv2
    from PIL import Image

    try:  # Pillow reads the size from the header alone, before any memory is taken.
        width, height = Image.open(io.BytesIO(data.tobytes())).size
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise UnreadableImageError("An image is damaged or too large.") from error
    _check_size(height, width)
    pixels = cv2.imdecode(data, cv2.IMREAD_GRAYSCALE | cv2.IMREAD_IGNORE_ORIENTATION)
    if pixels is None:
        raise UnreadableImageError("An image is damaged.")
    return pixels


def _check_size(height: int, width: int) -> None:
    if not 0 < height * width <= MAX_PIXELS:
        raise UnreadableImageError(
            f"An image of {width} by {height} is empty or over the limit of {MAX_PIXELS:,} pixels."
        )


def _rows(data: Array, message: Any, pixel_size: int) -> Array:
    used = message.width * pixel_size
    step = max(message.step, used)
    if len(data) < message.height * step:
        raise UnreadableImageError("An image holds fewer bytes than its size needs.")
    return data[: message.height * step].reshape(message.height, step)[:, :used]
