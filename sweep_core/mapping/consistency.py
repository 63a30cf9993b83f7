"""Whether scans agree with the grid that they were drawn into.

In a right map every wall is where all beams say. In a wrong one, a wall that one scan shows lies
in space that others saw through, or its beams cross a wall that others drew.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.geometry import between_each
from sweep_core.mapping.occupancy import has_obstacle_near
from sweep_core.mapping.painter import KeptScan, Painter
from sweep_core.maps import FREE, OCCUPIED, Raster
from sweep_core.registration.degeneracy import count_facing, least_faced
from sweep_core.registration.normals import estimate_normals, transform_cloud
from sweep_core.warm_up import warm_up_scans

_SHORTEST_WALL = 12  # cells; beams pass through the gaps in anything smaller
_SLACK = 2  # cells by which a point may miss a wall
_CLEARANCE = 5.0  # cells before a beam's end, square to its surface, in which it crosses nothing
_FARTHEST = 300.0  # cells; a heading is not good enough to judge more distant points by
_GRAZING = 0.25  # cosine of the angle of incidence


class Conflicts(NamedTuple):
    """Counts (n,) for each scan, of pieces of surface about two cells long."""

    pieces: Array
    in_free: Array
    """Those in free space, with no wall near."""
    through: Array
    """Those whose beam crosses a wall."""
    facing: Array
    """Those that face the direction which the fewest do, and so fix the position along it."""


def walls_of(grid: Raster, fewest: float) -> Array:
    """The mask of the occupied cells that touch each other in groups of at least so many."""
    # Obstacles are few, and a label for every cell of a large map would take too much memory.
    mask = grid.cells == OCCUPIED
    cells = np.argwhere(mask)
    touching = cKDTree(cells).query_pairs(1.5, output_type="ndarray")
    links = coo_matrix((np.ones(len(touching)), touching.T), (len(cells),) * 2)
    labels = connected_components(links, directed=False)[1]
    mask[tuple(cells.T)] = np.bincount(labels)[labels] >= fewest
    return mask


def conflicts(grid: Raster, scans: Sequence[KeptScan], poses: Array) -> Conflicts:
    """Of `scans` at `poses` (n, 3). Only straight surfaces count, as clutter and legs mislead."""
    walls = walls_of(grid, _SHORTEST_WALL)
    counts = np.zeros((len(scans), 4))
    # Normals are fitted in metres of a 5 cm grid, so that a radar's coarse one is judged alike.
    scale = 0.05 / max(grid.resolution, 0.05)
    placed = between_each(grid.origin.astype(float)[None], poses) * (scale, scale, 1.0)
    for n, scan in enumerate(scans):
        cloud = _cloud(placed[n], scan.sensor, scan.points, scan.hit, scale)
        counts[n] = _judge(walls, grid.cells, cloud, 1 / (grid.resolution * scale))
    return Conflicts(*counts.T)


@kernel
def _cloud(pose: Pose, sensor: Array, points: Array, hit: Array, scale: float) -> Array:
    """The sensor and then the scan's cloud, `scale` times their size, at `pose`."""
    scaled, origin = (
        np.empty((len(points), 2)),
        np.array((scale * sensor[0], scale * sensor[1], 0.0)),
    )
    for i in range(len(points)):
        scaled[i, 0], scaled[i, 1] = scale * points[i, 0], scale * points[i, 1]
    own = estimate_normals(scaled, hit, origin, 0.08)
    cloud = np.zeros((1 + len(own), 4))
    cloud[0, 0], cloud[0, 1] = origin[0], origin[1]
    for i in range(own.size):
        cloud[1 + i // 4, i % 4] = own[i // 4, i % 4]
    return transform_cloud(pose, cloud)


@kernel
def _judge(walls: Array, cells: Array, cloud: Array, cells_per_metre: float) -> tuple[int, ...]:
    """A row of `Conflicts`. The first point of `cloud` is the sensor."""
    for i in range(len(cloud)):
        cloud[i, 0], cloud[i, 1] = cells_per_metre * cloud[i, 0], cells_per_metre * cloud[i, 1]
    pieces = in_free = through = 0
    height, width = walls.shape
    x0, y0 = cloud[0, 0], cloud[0, 1]
    for i in range(1, len(cloud)):
        dx, dy = cloud[i, 0] - x0, cloud[i, 1] - y0
        length = math.sqrt(dx * dx + dy * dy)
        facing = -(dx * cloud[i, 2] + dy * cloud[i, 3]) / length
        inside = min(x0, cloud[i, 0]) >= 0 and max(x0, cloud[i, 0]) < width
        inside = inside and min(y0, cloud[i, 1]) >= 0 and max(y0, cloud[i, 1]) < height
        if not (inside and facing > _GRAZING and length < _FARTHEST):
            continue
        pieces += 1
        row, column = int(cloud[i, 1]), int(cloud[i, 0])
        in_free += cells[row, column] == FREE and not has_obstacle_near(cells, row, column, _SLACK)
        for step in range(2, int(2 * (length - _CLEARANCE / facing))):
            if walls[int(y0 + 0.5 * step * dy / length), int(x0 + 0.5 * step * dx / length)]:
                through += 1
                break
    return pieces, in_free, through, count_facing(cloud, least_faced(cloud))


def warm_up_grid() -> Raster:
    """Draw a small room, and hold its scans against it, so that those kernels are compiled."""
    scan, poses = next(warm_up_scans()), np.zeros((1, 3))
    kept = [KeptScan(0, np.zeros(2), scan.points.astype(np.float32), scan.hit)]
    conflicts(grid := Painter(0.05).draw(kept, poses), kept, poses)
    return grid
