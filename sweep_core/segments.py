"""Pieces of lines. Every function can be called from Python and from a kernel.

A segment is float64 (2, 2): its two ends as rows. Lines are as in `sweep_core.lines`.
"""

import math

import numpy as np

from sweep_core.arrays import Array, kernel
from sweep_core.lines import along, point_on


@kernel
def extent_on(line: Array, points: Array) -> tuple[float, float]:
    """The lowest and highest place along `line` of `points` (n, 2), such as a segment's ends."""
    low, high = math.inf, -math.inf
    for i in range(len(points)):
        place = along(line, points[i, 0], points[i, 1])
        low, high = min(low, place), max(high, place)
    return low, high


@kernel
def segment_between(line: Array, low: float, high: float) -> Array:
    """The segment of `line` between two places along it."""
    segment = np.empty((2, 2))
    segment[0, 0], segment[0, 1] = point_on(line, low)
    segment[1, 0], segment[1, 1] = point_on(line, high)
    return segment


@kernel
def segment_on(line: Array, points: Array) -> Array:
    """The shortest segment of `line` that covers the projections of `points` (n, 2)."""
    low, high = extent_on(line, points)
    return segment_between(line, low, high)


@kernel
def line_through(segment: Array) -> Array:
    """The segment's line. Seen from the side that its normal leaves, it runs from right to left."""
    alpha = math.atan2(segment[0, 0] - segment[1, 0], segment[1, 1] - segment[0, 1])
    return np.array((segment[0, 0] * math.cos(alpha) + segment[0, 1] * math.sin(alpha), alpha))


@kernel
def segment_length(segment: Array) -> float:
    """Metres from end to end."""
    return math.hypot(segment[1, 0] - segment[0, 0], segment[1, 1] - segment[0, 1])


@kernel
def overlap(line: Array, a: Array, b: Array) -> float:
    """The length that two segments share along `line`. If negative, the gap between them."""
    a_low, a_high = extent_on(line, a)
    b_low, b_high = extent_on(line, b)
    return min(a_high, b_high) - max(a_low, b_low)
