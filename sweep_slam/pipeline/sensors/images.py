"""Reads the pixels of Image and CompressedImage messages."""

from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.pipeline.malformed import MalformedError

MAX_PIXELS = 64_000_000

_CHANNELS = {"mono8": 1, "8UC1": 1, "rgb8": 3, "bgr8": 3, "8UC3": 3, "rgba8": 4, "bgra8": 4}
_LUMA_BYTE = {"yuv422": 1, "uyvy": 1, "yuv422_yuy2": 0, "yuyv": 0}
_WIDE = {
    **dict.fromkeys(("mono16", "16UC1"), ("u2", 1)),
    **dict.fromkeys(("rgb16", "bgr16", "16UC3"), ("u2", 3)),
    **dict.fromkeys(("rgba16", "bgra16"), ("u2", 4)),
    "32FC1": ("f4", 1),
}


class UnreadableImageError(MalformedError):
    """One image is damaged or in an unknown encoding."""


def grey_pixels(message: Any, stretch: bool = False) -> Array:
    """The (rows, columns) uint8 grey levels of a raw or compressed image.

    Cameras put 10, 12 or 14 bits in 16. With `stretch`, white is the top of the bits in use.
    """
    data = np.frombuffer(message.data, dtype=np.uint8)
    if not hasattr(message, "encoding"):
        return decode_image(data, stretch)
    height, width, encoding = message.height, message.width, message.encoding
    _check_size(height, width)
    if encoding.startswith("bayer") and encoding.endswith(("8", "16")):
        import cv2

        mosaic = _plane(data, message, "u1" if encoding.endswith("8") else "u2")
        # Every 2 by 2 block holds all the colours, and this is the mean of four such blocks.
        return _narrowed(cv2.GaussianBlur(mosaic, (3, 3), 0), stretch)
    if encoding in _WIDE:
        kind, channels = _WIDE[encoding]
        return _narrowed(_plane(data, message, kind, channels), stretch)
    if encoding in _LUMA_BYTE:
        return _rows(data, message, 2)[:, _LUMA_BYTE[encoding] :: 2].copy()
    if encoding in ("nv21", "nv12"):
        return _rows(data, message, 1).copy()
    if encoding not in _CHANNELS:
        raise UnreadableImageError(f"Images encoded as '{encoding}' cannot be read. Use mono8.")
    channels = _CHANNELS[encoding]
    pixels = _rows(data, message, channels).reshape(height, width, channels)
    return pixels[:, :, min(1, channels - 1)].copy()  # green is the second channel in either order


def decode_image(data: Array, stretch: bool = False) -> Array:
    """The grey levels in the bytes of a PNG, JPEG or PGM file."""
    import io

    import cv2
    from PIL import Image

    try:  # Pillow reads the size from the header alone, before any memory is taken.
        width, height = Image.open(io.BytesIO(data.tobytes())).size
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        raise UnreadableImageError("An image is damaged or too large.") from error
    _check_size(height, width)
    depth = cv2.IMREAD_ANYDEPTH if stretch else cv2.IMREAD_GRAYSCALE
    pixels = cv2.imdecode(data, depth | cv2.IMREAD_IGNORE_ORIENTATION)
    if pixels is None:
        raise UnreadableImageError("An image is damaged.")
    return _narrowed(pixels, stretch)


def _plane(data: Array, message: Any, kind: str, channels: int = 1) -> Array:
    """The one channel, or the green one, as numbers of that `kind` in this machine's order."""
    dtype = np.dtype((">" if message.is_bigendian else "<") + kind)
    values = _rows(data, message, channels * dtype.itemsize).copy().view(dtype)
    return values[:, min(1, channels - 1) :: channels].astype(kind)


def _narrowed(values: Array, stretch: bool) -> Array:
    if values.dtype == np.uint8:
        return values
    top = 1.0 if values.dtype.kind == "f" else 65535.0
    if stretch and top > 1.0:
        top = 2.0 ** max(int(values.max()).bit_length(), 8) - 1
    return (np.clip(np.nan_to_num(values), 0, top) * (255 / top)).round().astype(np.uint8)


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
