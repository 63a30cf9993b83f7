"""An occupancy grid drawn by counting where beams ended and where they passed."""

import math

import numpy as np

from sweep_core.arrays import Array, inlined, kernel
from sweep_core.errors import InputError
from sweep_core.maps import FREE, OCCUPIED, UNKNOWN, Raster

MAX_CELLS = 200_000_000
"""The largest grid: a square of 700 m at 5 cm."""

_GROWTH = 64  # cells added beyond need, so that growing is rare
_HIT_WEIGHT = 4  # beams graze walls far more often than they end in open space
_GAP = 0.1  # metres
_FULL = 60_000  # a count saturates here, within uint16


class MapTooLargeError(InputError):
    """A grid cannot be drawn at its resolution."""


def check_size(width: int, height: int, resolution: float) -> None:
    """Refuse a grid of more cells than memory should be asked for."""
    if width * height > MAX_CELLS:
        raise MapTooLargeError(
            f"The map would be {width * resolution:.0f} m by {height * resolution:.0f} m, over "
            f"the limit of {MAX_CELLS:,} cells. Set map.resolution above {resolution:g}."
        )


class CountingGrid:
    """Counts of hits and passes on a grid that grows in any direction."""

    def __init__(self, resolution: float) -> None:
        self.resolution = resolution
        self._corner = np.zeros(2, dtype=np.int64)  # column and row of cell (0, 0), from the origin
        self._counts = np.zeros((0, 0, 2), dtype=np.uint16)

    def cover(self, low: Array, high: Array) -> None:
        """Grow to hold the box between two corners (2,), in metres."""
        first = np.floor(low / self.resolution + 0.5).astype(np.int64) - 1
        last = np.floor(high / self.resolution + 0.5).astype(np.int64) + 2
        old_first, old_last = self._corner, self._corner + self._counts.shape[1::-1]
        if self._counts.size:
            if (first >= old_first).all() and (last <= old_last).all():
                return
            first = np.where(first < old_first, first - _GROWTH, old_first)
            last = np.where(last > old_last, last + _GROWTH, old_last)
        width, height = (last - first).tolist()
        check_size(width, height, self.resolution)
        counts = np.zeros((height, width, 2), dtype=np.uint16)
        if self._counts.size:
            (left, bottom), (right, top) = old_first - first, old_last - first
            counts[bottom:top, left:right] = self._counts
        self._corner, self._counts = first, counts

    def count(self, sensor: Array, points: Array, weight: int = 1) -> None:
        """Count beams from `sensor` (2,) to returns at `points` (n, 2), all within the covered box.

        A weight of -1 takes back what the same call with 1 added.
        """
        _count_beams(self._counts, self._corner, self.resolution, sensor, points, weight)

    def cells(self) -> Raster:
        """What the returns show, over the whole box. The map's origin is the middle of a cell."""
        x, y = (self._corner - 0.5) * self.resolution
        return Raster(_classify(self._counts), self.resolution, np.array([x, y, 0.0]))


def extent_of(points: Array) -> tuple[Array, Array]:
    """The corners of the box round `points` (n, 2). NumPy is slow to reduce along a first axis."""
    x, y = points.T
    return np.array((x.min(), y.min())), np.array((x.max(), y.max()))


def clear_open_space(grid: Raster, beams: Array) -> None:
    """Mark unknown cells free along `beams` (n, 2, 2) that had no return, up to the first obstacle.

    Such a beam may have met a surface and lost its echo, so it is no evidence against one.
    """
    ends = (beams - grid.origin[:2]) / grid.resolution
    _clear_beams(grid.cells, ends, round(_GAP / grid.resolution))


def known_lines(cells: Array) -> tuple[Array, Array]:
    """The indices of the rows, and of the columns, that hold any cell that is not unknown."""
    rows, columns = (cells.max(axis, initial=UNKNOWN) > UNKNOWN for axis in (1, 0))
    return np.flatnonzero(rows), np.flatnonzero(columns)


def cropped(grid: Raster) -> Raster:
    """Cut to what is known, with a margin of one cell."""
    cells = grid.cells
    rows, columns = known_lines(cells)
    if not len(rows):
        return Raster(np.full((1, 1), UNKNOWN, dtype=np.int8), grid.resolution, np.zeros(3))
    cut = cells[rows[0] - 1 : rows[-1] + 2, columns[0] - 1 : columns[-1] + 2].copy()
    corner = np.round(grid.origin / grid.resolution + 0.5) + np.array((columns[0], rows[0], 0))
    return Raster(cut, grid.resolution, (corner - 1.5) * grid.resolution * (1, 1, 0) + 0.0)


@kernel
def _clear_beams(cells: Array, ends: Array, gap: int) -> None:
    for i in range(len(ends)):
        x0, y0, x1, y1 = ends[i, 0, 0], ends[i, 0, 1], ends[i, 1, 0], ends[i, 1, 1]
        steps = max(math.ceil(max(abs(x1 - x0), abs(y1 - y0))), 1)
        dx, dy = (x1 - x0) / steps, (y1 - y0) / steps
        for step in range(steps):
            column, row = int(x0 + step * dx), int(y0 + step * dy)
            if cells[row, column] == OCCUPIED:
                break
            if cells[row, column] == FREE:
                continue
            # A wall that few beams have reached has gaps, through which this one must not slip.
            if has_obstacle_near(cells, row, column, gap):
                break
            cells[row, column] = FREE


@inlined
def has_obstacle_near(cells: Array, row: int, column: int, reach: int) -> bool:
    """Whether any cell within `reach` cells along both axes is occupied."""
    for r in range(max(row - reach, 0), min(row + reach + 1, cells.shape[0])):
        for c in range(max(column - reach, 0), min(column + reach + 1, cells.shape[1])):
            if cells[r, c] == OCCUPIED:
                return True
    return False


@kernel
def _count_beams(
    counts: Array,
    corner: Array,
    resolution: float,
    sensor: Array,
    points: Array,
    weight: int,
) -> None:
    x0, y0 = sensor[0] / resolution + 0.5, sensor[1] / resolution + 0.5
    for i in range(len(points)):
        x1, y1 = points[i, 0] / resolution + 0.5, points[i, 1] / resolution + 0.5
        steps = max(math.ceil(max(abs(x1 - x0), abs(y1 - y0))), 1)
        dx, dy = (x1 - x0) / steps, (y1 - y0) / steps
        end_column, end_row = math.floor(x1) - corner[0], math.floor(y1) - corner[1]
        for step in range(steps):
            column = math.floor(x0 + step * dx) - corner[0]
            row = math.floor(y0 + step * dy) - corner[1]
            if (column != end_column or row != end_row) and counts[row, column, 1] < _FULL:
                counts[row, column, 1] += weight
        if counts[end_row, end_column, 0] < _FULL:
            counts[end_row, end_column, 0] += weight


@kernel
def _classify(counts: Array) -> Array:
    cells = np.empty(counts.shape[:2], dtype=np.int8)
    for row in range(counts.shape[0]):
        for column in range(counts.shape[1]):
            hits, passes = counts[row, column, 0], counts[row, column, 1]
            if hits * _HIT_WEIGHT > passes:
                cells[row, column] = OCCUPIED
            else:
                cells[row, column] = FREE if passes else UNKNOWN
    return cells
