"""The Voronoi diagram of the floor seen so far, as far as the robot fits along it."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import sparse

from sweep_core.arrays import Array
from sweep_core.maps import FREE, OCCUPIED, Raster
from voronoi_explorer.thinning import link_cells, thin, without_twigs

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
_SQUARE = np.ones((3, 3), dtype=np.uint8)


@dataclass(frozen=True)
class Diagram:
    """Points a cell apart along the branches, in the map frame."""

    points: Array
    """(n, 2)."""
    clearance: Array
    """(n,) metres to the nearest obstacle."""
    links: sparse.csr_matrix
    """(n, n) metres between neighbours."""
    frontiers: Array
    """Indices of the points where a branch runs into unseen floor."""
    stops: Array
    """Index of the point nearest to each of the stops that were asked for."""
    floor_area: float
    """Square metres in which the robot's centre can be."""

    @property
    def length(self) -> float:
        """Of all branches, in metres."""
        return float(self.links.sum()) / 2


def survey(
    grid: Raster,
    radius: float,
    trail: Array,
    stops: Sequence[Array] = (),
    ignored: Sequence[Array] = (),
    hopeful: bool = False,
) -> Diagram | None:
    """The diagram for a robot of `radius` that has been at the points `trail` (n, 2).

    With `stops`, of which the first is the robot, it holds only what can be reached from there,
    and a branch leads to each. There are no frontiers round the positions in `ignored`.
    If `hopeful`, gaps that are a little too narrow count as open until seen from close by.
    None if the robot fits nowhere. The grid must not be turned.
    """
    floor = _Floor(grid, radius, trail, hopeful)
    if not floor.passable.any():
        return None
    floor.keep_reachable(stops[0][None] if stops else trail)
    frontiers = floor.frontiers(stops[0] if stops else trail[0], ignored)
    pins = np.array([floor.nearest(stop) for stop in stops], dtype=np.int64)
    pinned = np.concatenate([frontiers, pins, floor.widest_spots()])
    floor.fill_holes(even_unseen=not stops)
    cells = thin(floor.passable, floor.heights(), pinned)
    links = link_cells(cells, floor.passable.shape[1]) * grid.resolution
    clearance = floor.clearance.ravel()[cells].astype(np.float64)
    keep = without_twigs(links, clearance, np.searchsorted(cells, pinned))
    cells = cells[keep]
    return Diagram(
        floor.positions(cells),
        clearance[keep],
        links[keep][:, keep],
        np.searchsorted(cells, frontiers),
        np.searchsorted(cells, pins),
        np.count_nonzero(floor.passable) * grid.resolution**2,
    )


class _Floor:
    """Masks over the grid. Cells are named by their flat index."""

    def __init__(self, grid: Raster, radius: float, trail: Array, hopeful: bool) -> None:
        self._cell = grid.resolution
        self._corner = grid.origin[:2] - _BORDER * self._cell
        self._occupied = np.pad(grid.cells == OCCUPIED, _BORDER)
        self.clearance = self._distance_to(self._occupied)
        free = np.pad(grid.cells == FREE, _BORDER).view(np.uint8)
        # Far from the sensor, beams leave specks unseen between them, and then part altogether.
        free = cv2.morphologyEx(free, cv2.MORPH_CLOSE, _SQUARE)
        free = cv2.morphologyEx(free, cv2.MORPH_OPEN, _SQUARE).view(bool)
        # Noise thickens walls, but where the robot has been, it fits.
        trodden = self._squares_at(trail, _TRAIL_WIDTH) & (
            self.clearance >= _TRAIL_SQUEEZE * radius
        )
        roomy = (self.clearance >= radius) | trodden
        if hopeful:
            roomy |= (self.clearance >= radius - _BLUR) & ~self._squares_at(trail, 2 * _CLOSE_BY)
        _, labels, sizes, _ = cv2.connectedComponentsWithStats(
            (roomy & ~free & ~trodden).view(np.uint8), connectivity=4
        )
        large = sizes[:, cv2.CC_STAT_AREA] * self._cell**2 >= _LEAST_UNSEEN
        large[0] = False
        self._unseen = large[labels]
        self.passable = roomy & ~self._unseen
        self.passable[[0, -1]] = self.passable[:, [0, -1]] = False
        self._regions = cv2.connectedComponents(self.passable.view(np.uint8))[1]

    def keep_reachable(self, places: Array) -> None:
        """Drop the floor that is cut off from all of `places` (n, 2)."""
        reached = np.unique(self._regions.ravel()[self._cells_at(places)])
        if not reached.any():
            reached = self._regions.ravel()[[self.nearest(places[-1])]]
        self.passable &= np.isin(self._regions, reached)

    def frontiers(self, robot: Array, ignored: Sequence[Array]) -> Array:
        """The widest cell in sight of a wall, of each stretch that borders on unseen floor."""
        border = cv2.dilate(self._unseen.view(np.uint8), _SQUARE).view(bool) & self.passable
        if ignored:
            border &= ~self._squares_at(np.array(ignored), _IGNORED_WIDTH)
        cells = np.flatnonzero(border)
        labels = cv2.connectedComponents(border.view(np.uint8))[1].ravel()[cells]
        away = np.hypot(*(self.positions(cells) - robot).T)
        clearance = np.minimum(self.clearance.ravel()[cells], OPEN_SPACE)
        merit = -np.abs(clearance - WALL_SIGHT) - 0.005 * away
        order = np.lexsort((-merit, labels))
        return cells[order[np.unique(labels[order], return_index=True)[1]]]

    def widest_spots(self) -> Array:
        """The cell with most clearance in each region: the root that its twigs are pruned to."""
        cells = np.flatnonzero(self.passable)
        regions, clearance = self._regions.ravel()[cells], self.clearance.ravel()[cells]
        present = np.flatnonzero(np.bincount(regions))
        return cells[[np.where(regions == region, clearance, -1).argmax() for region in present]]

    def fill_holes(self, even_unseen: bool) -> None:
        """Only a hole that holds an obstacle makes a loop."""
        count, holes = cv2.connectedComponents((~self.passable).view(np.uint8), connectivity=4)
        empty = np.ones(count, dtype=bool)
        empty[holes[self._occupied]] = empty[holes[0, 0]] = False
        if not even_unseen:
            empty[holes[self._unseen]] = False
        self.passable |= empty[holes]

    def heights(self) -> Array:
        """The surface whose ridge is the diagram."""
        bordering = self._unseen & cv2.dilate(self.passable.view(np.uint8), _SQUARE).view(bool)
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
        marks = np.zeros(self._occupied.shape, dtype=np.uint8)
        marks.flat[self._cells_at(places)] = 1
        side = round(width / self._cell) | 1
        return cv2.dilate(marks, np.ones((side, side), dtype=np.uint8)).view(bool)

    def _distance_to(self, mask: Array) -> Array:
        cells = cv2.distanceTransform((~mask).view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
        return np.minimum(cells, sum(mask.shape)) * np.float32(self._cell)
