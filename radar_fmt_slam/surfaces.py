"""Finds the near edges of echoes that are too broad to have a peak, such as a shore's.

A point on an edge says where the surface is, and nothing of the place along it. Its covariance is
therefore long along the surface, which makes pairing it a point-to-line constraint.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sweep_core.arrays import Array

_WIDTH, _DEPTH = (
    math.radians(13.0),
    0.035,
)  # of the least such echo; the second a share of the reach
_SMOOTHING = 1.5  # cells, before an edge's direction is taken
_ACROSS, _ALONG = 0.5, 4.0  # cells of deviation
_GRAZING = 0.3  # cosine; an edge that lies more along the beam is that of a shadow


class Edges(NamedTuple):
    """Points on them, in no order."""

    rows: Array
    bins: Array
    """(n,) with a fraction."""
    covariances: Array
    """(n, 2, 2) in metres, across the beam in the direction of the rows, and along it."""


def broad_echoes(strength: Array, step: float) -> Array:
    """The mask of their cells. `step` is the radians from row to row."""
    size = (max(round(_WIDTH / step), 7) | 1, max(round(_DEPTH * strength.shape[1]), 5) | 1)
    bright = (strength > 1.0).view(np.uint8)
    return cv2.morphologyEx(bright, cv2.MORPH_OPEN, np.ones(size, np.uint8)).view(bool)


def near_edges(strength: Array, broad: Array, ranges: Array, step: float) -> Edges:
    """Where each beam rises to half the strength of the `broad` echoes that it meets."""
    level = max(0.5 * float(np.median(strength[broad])), 1.0)
    beside = cv2.dilate(broad.view(np.uint8), np.ones((5, 5), np.uint8)).view(bool)
    is_over = strength > level
    # A dip within an echo is no edge: the beam must come from darkness.
    is_dark = np.roll(strength, 3, axis=1) < 0.5 * level
    rows, bins = np.nonzero(is_over[:, 1:] & ~is_over[:, :-1] & (beside & is_dark)[:, 1:])
    below, above = strength[rows, bins], strength[rows, bins + 1]
    depth, widths = ranges[1] - ranges[0], step * ranges[bins]
    smooth = cv2.GaussianBlur(np.minimum(strength, 2 * level), (0, 0), _SMOOTHING)
    by_row, by_bin = (gradient[rows, bins] for gradient in np.gradient(smooth))
    normals = np.column_stack([by_row / widths, by_bin / depth])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12
    across = _ACROSS**2 * ((normals[:, 0] * widths) ** 2 + (normals[:, 1] * depth) ** 2)
    along = (_ALONG * np.maximum(widths, depth)) ** 2
    facing = normals[:, :, None] * normals[:, None]
    covariances = across[:, None, None] * facing + along[:, None, None] * (np.eye(2) - facing)
    kept = normals[:, 1] > _GRAZING
    return Edges(rows[kept], (bins + (level - below) / (above - below))[kept], covariances[kept])
