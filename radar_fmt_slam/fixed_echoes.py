"""Learns the echoes that travel with the sensor: its leakage, its vehicle and that one's wake.

They are the cells that stay bright while the rest of the scene changes. No pose is needed for
that, so it works even if they would hold the tracker in place.
"""

import math

import cv2
import numpy as np

from sweep_core.arrays import Array

_SECTORS = 120
_SUSPECT, _NEAR = 0.03, 0.25  # of the reach: fixed until seen dark, and fixed if long bright
_CHANGED = 0.5  # of the bright cells, that must be new for a sweep to be another view
_VIEWS, _MEMORY = 12, 60
_FIXED = 0.7  # share of the views


class FixedEchoes:
    """Give it every sweep of one radar."""

    def __init__(self) -> None:
        self._shares: Array = np.zeros((_SECTORS, 0), np.float32)  # of the views, by sector and bin
        self._last = np.zeros((_SECTORS, 0), bool)
        self._views = 0

    def remove(self, strength: Array, azimuths: Array) -> None:
        """Learn from `strength` (rows, bins), in which 1 is the threshold; then dim it in place."""
        sectors = np.floor(azimuths * (_SECTORS / math.tau)).astype(int) % _SECTORS
        rows, bins = np.divmod(np.flatnonzero(strength > 1.0), strength.shape[1])
        bright = np.zeros((_SECTORS, strength.shape[1]), bool)
        bright[sectors[rows], bins] = True
        self._learn(bright)
        width = math.ceil(strength.shape[1] * (_NEAR if self._views >= _VIEWS else _SUSPECT))
        fixed = _widened(self._shares[:, :width] > _FIXED)
        strength[:, :width][fixed[sectors]] = 0.0

    def _learn(self, bright: Array) -> None:
        if bright.shape != self._last.shape:  # the first sweep, or another range scale
            self._shares, self._views = np.zeros(bright.shape, np.float32), 0
        else:
            far = slice(math.ceil(bright.shape[1] * _SUSPECT), None)
            if (bright & ~self._last)[:, far].sum() <= _CHANGED * bright[:, far].sum():
                return
        self._views, self._last = self._views + 1, bright
        self._shares += (bright - self._shares) / min(self._views, _MEMORY)


def _widened(cells: Array) -> Array:
    """By one cell, so that no rim of an echo is left to be taken for a peak."""
    return cv2.dilate(cells.astype(np.uint8), np.ones((3, 3), np.uint8)).astype(bool)
