"""Tells which axis of a polar image is azimuth, by the fact that azimuth wraps round.

Its two ends are the same direction. So one turn's last line goes on in the next one's first, and
the two ends are about as bright. The ends of the range axis are neither.
"""

import numpy as np

from sweep_core.arrays import Array

_SIDE = 96  # pixels that an image is shrunk to
_ENOUGH, _MOST_IMAGES = 6, 40
_CLEAR = 0.35


class AxisEvidence:
    """Give it the images of one radar, as they come."""

    def __init__(self) -> None:
        self._images = 0
        self._contrasts = np.zeros(2)  # between the ends; if the rows are azimuths, and if not
        self._seams = np.zeros((2, 3))  # sums of the products of those two lines
        self._last: list[Array] = []

    def add(self, pixels: Array) -> None:
        """Take the next image."""
        if self._images >= _MOST_IMAGES or min(pixels.shape) < 8:
            return
        self._images += 1
        import cv2  # here and below, so that a laser's run does without it

        small = cv2.resize(pixels, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA).astype(float)
        echoes, third = np.maximum(small - np.median(small), 0.0) ** 2 + 1e-6, _SIDE // 3
        for axis in range(2):
            lines = echoes.mean(axis=1 - axis) + 0.02 * echoes.mean() + 1.0
            self._contrasts[axis] += np.log(lines[:third].mean() / lines[-third:].mean())
            first = _detail(pixels.take(0, axis))
            if self._last and len(last := self._last[axis]) == len(first):
                self._seams[axis] += first @ last, first @ first, last @ last
        self._last = [_detail(pixels.take(-1, axis)) for axis in range(2)]

    @property
    def lead(self) -> float:
        """Positive if the rows are azimuths, and negative if they are ranges."""
        contrasts = np.abs(self._contrasts) / max(self._images, 1)
        seams = self._seams[:, 0] / (np.sqrt(self._seams[:, 1] * self._seams[:, 2]) + 1e-9)
        return float(contrasts[1] - contrasts[0] + 2 * (seams[0] - seams[1]))

    @property
    def is_clear(self) -> bool:
        """Whether the `lead` can be relied on."""
        return self._images >= _ENOUGH and abs(self.lead) > _CLEAR


def _detail(line: Array) -> Array:
    """Its echoes, without what changes slowly along it."""
    values = line.astype(np.float32)[None]
    import cv2

    detail: Array = cv2.blur(values, (3, 1)) - cv2.blur(values, (max(len(line) // 8, 5), 1))
    return detail[0].astype(float)
