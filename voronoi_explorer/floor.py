"""Where on the grid the robot fits, and where that borders on floor that is not seen yet."""

import math
from collections.abc import Sequence

import cv2
import numpy as np
from scipy import ndimage

from sweep_core.arrays import Array
from sweep_core.maps import FREE, OCCUPIED, Raster
from voronoi_explorer.boundary import Boundary

WALL_SIGHT = 1.8
"""Metres from a wall at which even a short-sighted lidar follows it well."""
OPEN_SPACE = 2.4
"""Metres from every wall beyond which it may not."""

_BORDER = 4  # unknown cells laid round the grid
_LEAST_UNSEEN = 0.05  # m² of floor for the robot's centre that are worth a look
# Unseen floor counts as a wall this far back, and with this slope. In a hall the ridge then runs
# about WALL_SIGHT from the one wall that is known, and the robot keeps it in range.
_UNSEEN_DEPTH, _UNSEEN_SLOPE = 0.8, 0.35
_TRAIL_WIDTH, _TRAIL_SQUEEZE = 0.25, 0.6
_BLUR, _CLOSE_BY = 0.06, 0.9  # metres by which walls seem thicker, beyond this distance
_IGNORED_WIDTH = 1.2


class Floor:
    """Masks over the grid. Cells are named by their flat index."""

    def __init__(
        self, grid: Raster, radius: float, trail: Array, hopeful: bool, boundary: Boundary | None
    ) -> None:
        self._cell = grid.resolution
        self._corner = grid.origin[:2] - _BORDER * self._cell
        self._occupied = np.pad(grid.cells == OCCUPIED, _BORDER)
        self.clearance = self._distance_to(self._occupied)
        self._out_of_sight = self.clearance > (math.inf if boundary is None else boundary.sight)
        if boundary is not None and boundary.radius < math.inf:
            y, x = (np.arange(0.5, n) * self._cell for n in self._occupied.shape)
            room = boundary.room_at(x + self._corner[0], y[:, None] + self._corner[1])
            self.clearance = np.minimum(self.clearance, room.astype(np.float32))
        # Far from the sensor, beams leave specks unseen between them, and then part altogether.
        free = _shaped(
            _shaped(np.pad(grid.cells == FREE, _BORDER), cv2.MORPH_CLOSE), cv2.MORPH_OPEN
        )
        # Noise thickens walls, but where the robot has been, it fits.
        trodden = self._squares_at(trail, _TRAIL_WIDTH) & (
            self.clearance >= _TRAIL_SQUEEZE * radius
        )
        self._out_of_sight &= ~trodden
        roomy = (self.clearance >= radius) | trodden
        if hopeful:
            roomy |= (self.clearance >= radius - _BLUR) & ~self._squares_at(trail, 2 * _CLOSE_BY)
        labels = _labels(roomy & ~free & ~trodden, 4)
        large = np.bincount(labels.ravel()) * self._cell**2 >= _LEAST_UNSEEN
        large[0] = False
        self._unseen = large[labels]
        self.passable = roomy & ~self._unseen & ~self._out_of_sight
        self.passable[[0, -1]] = self.passable[:, [0, -1]] = False
        self._regions = _labels(self.passable, 8)

    def keep_reachable(self, places: Array) -> None:
        """Drop the floor that is cut off from all of `places` (n, 2)."""
        reached = np.unique(self._regions.ravel()[self._cells_at(places)])
        if not reached.any():
            reached = self._regions.ravel()[[self.nearest(places[-1])]]
        self.passable &= np.isin(self._regions, reached)

    def frontiers(self, robot: Array, ignored: Sequence[Array]) -> Array:
        """The widest cell in sight of a wall, of each stretch that borders on unseen floor."""
        border = _shaped(self._unseen, cv2.MORPH_DILATE) & self.passable
        if ignored:
            border &= ~self._squares_at(np.array(ignored), _IGNORED_WIDTH)
        cells = np.flatnonzero(border)
        labels = _labels(border, 8).ravel()[cells]
        away = np.hypot(*(self.positions(cells) - robot).T)
        clearance = np.minimum(self.clearance.ravel()[cells], OPEN_SPACE)
        merit = -np.abs(clearance - WALL_SIGHT) - 0.005 * away
        order = np.lexsort((-merit, labels))
        return cells[order[np.unique(labels[order], return_index=True)[1]]]

    def widest_spots(self) -> Array:
        """The cell with most clearance in each region: the root that its spurs are pruned to."""
        cells = np.flatnonzero(self.passable)
        regions, clearance = self._regions.ravel()[cells], self.clearance.ravel()[cells]
        present = np.flatnonzero(np.bincount(regions))
        return cells[[np.where(regions == region, clearance, -1).argmax() for region in present]]

    def fill_holes(self, even_unseen: bool) -> None:
        """Only a hole that holds an obstacle, or that must not be crossed, makes a loop."""
        holes = _labels(~self.passable, 4)
        empty = np.ones(holes.max() + 1, dtype=bool)
        empty[holes[self._occupied | self._out_of_sight]] = empty[holes[0, 0]] = False
        if not even_unseen:
            empty[holes[self._unseen]] = False
        self.passable |= empty[holes]

    def heights(self) -> Array:
        """The surface whose ridge is the diagram."""
        bordering = self._unseen & _shaped(self.passable, cv2.MORPH_DILATE)
        beyond = _UNSEEN_DEPTH + _UNSEEN_SLOPE * self._distance_to(bordering)
        return np.minimum(self.clearance, beyond)

    def nearest(self, place: Array) -> int:
        """The passable cell nearest to a position (2,)."""
        cell = int(self._cells_at(place[None])[0])
        if self.passable.flat[cell]:
            return cell
        cells = np.flatnonzero(self.passable)
        return int(cells[np.hypot(*(self.positions(cells) - place).T).argmin()])

    def positions(self, cells: Array) -> Array:
        """The middles (n, 2) of cells."""
        rows, columns = np.divmod(cells, self._occupied.shape[1])
        return self._corner + (np.column_stack([columns, rows]) + 0.5) * self._cell

    def _cells_at(self, places: Array) -> Array:
        columns, rows = ((places - self._corner) // self._cell).astype(np.int64).T
        return np.ravel_multi_index((rows, columns), self._occupied.shape, mode="clip")

    def _squares_at(self, places: Array, width: float) -> Array:
        marks = np.zeros_like(self._occupied)
        marks.flat[self._cells_at(places)] = True
        return _shaped(marks, cv2.MORPH_DILATE, round(width / self._cell) | 1)

    def _distance_to(self, mask: Array) -> Array:
        cells = cv2.distanceTransform((~mask).view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
        return np.minimum(cells, sum(mask.shape)) * np.float32(self._cell)


def _shaped(mask: Array, operation: int, side: int = 3) -> Array:
    """A mask after one of OpenCV's morphological operations with a square."""
    square = np.ones((side, side), dtype=np.uint8)
    return cv2.morphologyEx(mask.view(np.uint8), operation, square).view(bool)


def _labels(mask: Array, connectivity: int) -> Array:
    """The number of each cell's connected part; 0 outside the mask."""
    # OpenCV's labelling is faster, but version 4.5 crashes on small images.
    return ndimage.label(mask, np.ones((3, 3)) if connectivity == 8 else None)[0]
