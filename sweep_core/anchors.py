"""Points that are kept relative to a recorded pose, and so follow its corrections."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, kernel
from sweep_core.geometry import between_each, transform_each

_MOST_TRIED = 400  # poses for each point, spread over those that may have seen it


class Viewpoints(NamedTuple):
    """Poses from which landmarks were seen."""

    poses: Array
    """(n, 3) in the frame that the landmarks are given in, oldest first."""
    numbers: Array
    """(n,) under which they were recorded."""

    @staticmethod
    def of_all(poses: Array) -> "Viewpoints":
        """Every recorded pose, for landmarks in the map frame."""
        return Viewpoints(poses, np.arange(len(poses)))


def anchor(points: Array, seen_from: Viewpoints, firsts: Array | int = 0) -> tuple[Array, Array]:
    """For each of `points` (n, 2): the nearest viewpoint's number, and the point in its frame.

    Viewpoints before the rows `firsts` are left out: they may be near only through drift.
    """
    rows = _nearest(points, seen_from.poses, np.zeros(len(points), dtype=np.int64) + firsts)
    inverses = between_each(seen_from.poses[rows], np.zeros((1, 3)))
    return seen_from.numbers[rows], transform_each(inverses, points)


@kernel
def _nearest(points: Array, poses: Array, firsts: Array) -> Array:
    rows, last = np.empty(len(points), dtype=np.int64), len(poses) - 1
    for i in range(len(points)):
        first, least = min(firsts[i], last), math.inf
        for row in range(last, first - 1, -1 - (last - first) // _MOST_TRIED):
            squared = (poses[row, 0] - points[i, 0]) ** 2 + (poses[row, 1] - points[i, 1]) ** 2
            if squared < least:
                rows[i], least = row, squared
    return rows
