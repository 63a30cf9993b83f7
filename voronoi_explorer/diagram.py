"""The Voronoi diagram of the floor seen so far, as far as the robot fits along it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sweep_core.arrays import Array
from sweep_core.maps import UNKNOWN, Raster
from voronoi_explorer.boundary import Boundary
from voronoi_explorer.floor import Floor
from voronoi_explorer.thinning import link_cells, thin, without_spurs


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
    seen_area: float
    """Square metres of the grid that are not unknown."""

    @property
    def length(self) -> float:
        """Of all branches, in metres."""
        return float(self.links.sum()) / 2


def diagram_of(
    grid: Raster,
    radius: float,
    trail: Array,
    stops: Sequence[Array] = (),
    ignored: Sequence[Array] = (),
    hopeful: bool = False,
    boundary: Boundary | None = None,
) -> Diagram | None:
    """The diagram for a robot of `radius` that has been at the points `trail` (n, 2).

    With `stops`, of which the first is the robot, it holds only what can be reached from there,
    and a branch leads to each. There are no frontiers round the positions in `ignored`.
    If `hopeful`, gaps that are a little too narrow count as open until seen from close by.
    None if the robot fits nowhere. The grid must not be turned.
    """
    floor = Floor(grid, radius, trail, hopeful, boundary)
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
    keep = without_spurs(links, clearance, np.searchsorted(cells, pinned))
    cells = cells[keep]
    return Diagram(
        floor.positions(cells),
        clearance[keep],
        links[keep][:, keep],
        np.searchsorted(cells, frontiers),
        np.searchsorted(cells, pins),
        np.count_nonzero(floor.passable) * grid.resolution**2,
        np.count_nonzero(grid.cells != UNKNOWN) * grid.resolution**2,
    )
