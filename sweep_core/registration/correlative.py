"""Finds where points fit a grid best within any window, by branch and bound.

The bound is that of Hess, Kohler, Rapp and Andor, "Real-Time Loop Closure in 2D LIDAR SLAM": a
block of shifts can score no more than the points do on a grid of that block's greatest values.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.geometry import between, compose, inverse, transform_points
from sweep_core.maps import FREE, OCCUPIED, Raster

# What a point earns on each kind of cell. Unknown space neither bears out a pose nor refutes it.
_ON_WALL, _BESIDE_WALL, _ON_UNKNOWN = 250, 170, 60
_DEEPEST = 6  # the largest block is 2**6 cells wide


class Fit(NamedTuple):
    """A pose, and how well the points fit there."""

    pose: Pose
    score: float
    """From 0, all in free space, to 1, all on walls. All in unknown space scores 0.24."""


class CorrelativeSearch:
    """A grid made ready for searching. Cells of 0.1 to 0.2 m suit a building."""

    def __init__(self, grid: Raster, reach: float = math.inf) -> None:
        """`reach` is the widest half-window, in metres, that will be searched."""
        self._resolution = grid.resolution
        depth = int(np.clip(math.log2(max(min(reach / grid.resolution, 1e9), 1)), 1, _DEEPEST))
        self._bounds = _bounding_grids(grid.cells, depth)
        padding = -(2**depth) * grid.resolution
        self._origin = compose(grid.origin, np.array([padding, padding, 0.0]))

    def best(
        self,
        points: Array,
        centre: Pose,
        reach: float,
        turn: float,
        least: float = 0.0,
        apart_from: tuple[Pose, float, float] | None = None,
    ) -> Fit | None:
        """The best pose for `points` (n, 2), if one scores above `least`.

        The window is `reach` metres along each of the grid's axes and `turn` radians either side
        of `centre`. `apart_from` leaves out a pose's surroundings, in metres and radians: a rival
        found that way shows that the best fit is ambiguous.
        """
        if not len(points):
            return None
        scale = np.array([self._resolution, self._resolution, 1.0])
        cells = points / self._resolution
        start = between(self._origin, centre) / scale
        # One step of the angle moves nearly all points by less than a cell.
        step = min(1 / max(np.percentile(np.hypot(*cells.T), 90), 1.0), 0.05)
        steps = math.ceil(min(turn, math.pi) / step)
        angles = start[2] + step * np.arange(-steps, steps + 1)
        hole = np.zeros(5)
        if apart_from is not None:
            pose, distance, angle = apart_from
            hole[:] = *(between(self._origin, pose) / scale), distance / self._resolution, angle
        size = np.array(self._bounds.shape[:0:-1])
        low = np.maximum(np.floor(start[:2] - reach / self._resolution), 0).astype(np.int64)
        high = np.minimum(np.ceil(start[:2] + reach / self._resolution), size).astype(np.int64)
        floor = int(least * _ON_WALL * len(points))
        total, angle, column, row = _search(self._bounds, cells, angles, low, high, floor, hole)
        if total <= floor:
            return None
        found = compose(self._origin, np.array([column + 0.5, row + 0.5, angles[angle]]) * scale)
        return Fit(found, total / (_ON_WALL * len(points)))

    def shares(self, points: Array, pose: Pose) -> tuple[float, float]:
        """The shares of `points`, placed at `pose`, that lie at walls and in free space."""
        local = transform_points(compose(inverse(self._origin), pose), points) / self._resolution
        height, width = self._bounds.shape[1:]
        columns, rows = np.clip(np.floor(local), 0, (width - 1, height - 1)).astype(np.int64).T
        values = self._bounds[0, rows, columns]
        return float(np.mean(values >= _BESIDE_WALL)), float(np.mean(values == 0))


@kernel
def _bounding_grids(cells: Array, depth: int) -> Array:
    """Level d holds, at each cell, the greatest value in the block of side 2**d from there on."""
    pad = 2**depth
    height, width = cells.shape[0] + pad + 2, cells.shape[1] + pad + 2
    bounds = np.full((depth + 1, height, width), _ON_UNKNOWN, dtype=np.uint8)
    values = bounds[0]
    for row in range(cells.shape[0]):
        for column in range(cells.shape[1]):
            if cells[row, column] == FREE and values[row + pad, column + pad] == _ON_UNKNOWN:
                values[row + pad, column + pad] = 0
            elif cells[row, column] == OCCUPIED:
                for r in range(row + pad - 1, row + pad + 2):
                    for c in range(column + pad - 1, column + pad + 2):
                        values[r, c] = max(values[r, c], _BESIDE_WALL)
                values[row + pad, column + pad] = _ON_WALL
    for level in range(1, depth + 1):
        half = 2 ** (level - 1)
        for row in range(height):
            near, far = bounds[level - 1, row], bounds[level - 1, min(row + half, height - 1)]
            near_on, far_on, result = near[half:], far[half:], bounds[level, row]
            for column in range(width - half):
                result[column] = max(near[column], far[column], near_on[column], far_on[column])
            for column in range(width - half, width):
                result[column] = max(near[column], far[column], _ON_UNKNOWN)
    return bounds


@kernel
def _block_score(bound: Array, offsets: Array, column: int, row: int) -> int:
    total = 0
    for i in range(len(offsets)):
        # Unsigned, a negative index is a huge one: one test covers both ends.
        c, r = np.uint64(offsets[i, 0] + column), np.uint64(offsets[i, 1] + row)
        total += bound[r, c] if r < bound.shape[0] and c < bound.shape[1] else _ON_UNKNOWN
    return total


@kernel
def _search(
    bounds: Array, points: Array, angles: Array, low: Array, high: Array, floor: int, hole: Array
) -> tuple[int, int, int, int]:
    """The best total above `floor`, with its angle's index, column and row."""
    depth = len(bounds) - 1
    offsets = np.empty((len(angles), len(points), 2), dtype=np.int32)
    for a in range(len(angles)):
        c, s = math.cos(angles[a]), math.sin(angles[a])
        for i in range(len(points)):
            offsets[a, i, 0] = math.floor(c * points[i, 0] - s * points[i, 1] + 0.5)
            offsets[a, i, 1] = math.floor(s * points[i, 0] + c * points[i, 1] + 0.5)
    # A block is (-bound, level, angle, column, row): the heap gives the most promising first.
    blocks = [(-floor, 0, 0, 0, 0)]
    for a in range(len(angles)):
        for row in range(low[1], high[1] + 1, 2**depth):
            for column in range(low[0], high[0] + 1, 2**depth):
                total = _block_score(bounds[depth], offsets[a], column, row)
                if total > floor:
                    heapq.heappush(blocks, (-total, depth, a, column, row))
    while True:
        negated, level, a, column, row = heapq.heappop(blocks)
        if level == 0:
            return -negated, a, column, row
        half = 2 ** (level - 1)
        turned = abs((angles[a] - hole[2] + math.pi) % (2 * math.pi) - math.pi)
        for r in range(row, min(row + half, high[1]) + 1, half):
            for c in range(column, min(column + half, high[0]) + 1, half):
                away = math.hypot(c + 0.5 * half - hole[0], r + 0.5 * half - hole[1])
                if turned < hole[4] and away + 0.71 * (half - 1) < hole[3]:
                    continue
                total = _block_score(bounds[level - 1], offsets[a], c, r)
                if total > floor:
                    heapq.heappush(blocks, (-total, level - 1, a, c, r))
