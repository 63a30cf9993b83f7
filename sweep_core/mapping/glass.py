"""Finds panes of glass, which echo only head-on and so are outvoted in the grid.

A *glint* is a few returns that stand out before whatever lies beyond them. Those of a pane slide
along it as the robot passes, always square to the beam. Those of a passer-by do not, and beams
that come head-on at other times go through the place.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from sweep_core.arrays import Array, kernel
from sweep_core.maps import OCCUPIED, Raster

_WIDEST_GLINT, _JUMP = 0.3, 0.3  # radians; and metres by which what is beside it lies farther
_FLAT = 0.05  # metres that a pane's echoes may be off it
_SQUARE = 0.1  # radians that their beams may be off its normal
_LONGEST_GAP, _SHORTEST_PANE, _FEWEST_GLINTS = 0.4, 0.5, 4
_FARTHEST = 8.0  # metres from which a pane is expected to echo
_HEAD_ON = 0.025  # radians within which a pane must echo


@kernel
def find_glints(sensor: Array, points: Array, hit: Array) -> Array:
    """(m, 3) x and y of the middle of each among a scan's `points` (n, 2), and its half width."""
    glints, count, first = np.empty((len(points), 3)), 0, -1
    last_range = last_x = last_y = 0.0
    for i in range(len(points)):
        x, y = points[i, 0] - sensor[0], points[i, 1] - sensor[1]
        distance = math.sqrt(x * x + y * y)
        # Beams that are missing between two others have found nothing either.
        skipped = abs(last_x * y - last_y * x) > 0.06 * distance * last_range
        distance = distance if hit[i] else distance + 1e3
        if first >= 0 and (skipped or abs(distance - last_range) > _FLAT):
            dx, dy = points[i - 1, 0] - points[first, 0], points[i - 1, 1] - points[first, 1]
            width = math.sqrt(dx * dx + dy * dy)
            if (skipped or distance > last_range + _JUMP) and width < _WIDEST_GLINT * last_range:
                glints[count, 0], glints[count, 1] = (
                    points[first, 0] + dx / 2,
                    points[first, 1] + dy / 2,
                )
                glints[count, 2], count = width / 2, count + 1
            first = -1
        if hit[i] and (skipped or distance < last_range - _JUMP):
            first = i
        last_range, last_x, last_y = distance, x, y
    return glints[:count].copy()


def draw_panes(grid: Raster, sensors: Array, glints: Array, scans: Sequence[Array]) -> None:
    """Mark as occupied the panes that `glints` (m, 3) show, each seen from one of `sensors` (m, 2).

    `scans` (1 + n, 2) are each a sensor's place and its beams' ends. All are in the map frame.
    """
    steps = grid.resolution * np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])
    around = grid.values_at((glints[:, None, :2] + steps).reshape(-1, 2)).reshape(-1, len(steps))
    outvoted = (around == OCCUPIED).sum(axis=1) < 2
    places = glints[outvoted, :2] @ (1, 1j)
    normals = places - sensors[outvoted] @ (1, 1j)
    normals /= np.abs(normals)
    for chain in _chains(places, normals):
        pane = _pane(places[chain], normals[chain], glints[outvoted, 2][chain])
        if pane is not None and _stops_beams(*pane, scans):
            start, end = pane
            line = np.linspace(start, end, math.ceil(2 * abs(end - start) / grid.resolution))
            cells = (line - complex(*grid.origin[:2])) / grid.resolution
            rows, columns = cells.imag.astype(int), cells.real.astype(int)
            height, width = grid.cells.shape
            grid.cells[rows.clip(1, height - 2), columns.clip(1, width - 2)] = OCCUPIED


def _chains(places: Array, normals: Array) -> list[Array]:
    """The indices of glints that lie side by side, across their beams."""
    if len(places) < _FEWEST_GLINTS:
        return []
    tree = cKDTree(np.column_stack([places.real, places.imag]))
    a, b = tree.query_pairs(_LONGEST_GAP, output_type="ndarray").T
    parallel = (normals[a] * normals[b].conj()).real > math.cos(_SQUARE)
    linked = parallel & (np.abs(((places[a] - places[b]) * normals[a].conj()).real) < _FLAT)
    links = coo_matrix((np.ones(linked.sum()), (a[linked], b[linked])), (len(places),) * 2)
    labels = connected_components(links, directed=False)[1]
    return [
        np.flatnonzero(labels == k) for k in np.flatnonzero(np.bincount(labels) >= _FEWEST_GLINTS)
    ]


def _pane(places: Array, normals: Array, half_widths: Array) -> tuple[complex, complex] | None:
    """Its ends, with the side that it was seen from on the right; None if it is no flat pane."""
    middle, facing = places.mean(), normals.mean()
    along = np.sqrt(np.mean((places - middle) ** 2) + 1e-12)
    along *= math.copysign(1 / abs(along), (facing * along.conjugate()).imag)
    local = (places - middle) * along.conjugate()
    square = np.abs((normals * along.conjugate()).real).mean() < 0.5 * _SQUARE
    if not square or np.ptp(local.real) < _SHORTEST_PANE or local.imag.std() > 0.5 * _FLAT:
        return None
    low, high = (local.real - half_widths).min(), (local.real + half_widths).max()
    return middle + low * along, middle + high * along


def _stops_beams(start: complex, end: complex, scans: Sequence[Array]) -> bool:
    """Whether the beams that came head-on ended on it, far more often than they passed."""
    length, stopped, passed = abs(end - start), 0, 0
    turn = (end - start).conjugate() / length
    sensors = (np.array([scan[0] for scan in scans]) @ (1, 1j) - start) * turn
    facing = (sensors.real > 0) & (sensors.real < length) & (np.abs(sensors.imag) < _FARTHEST)
    for i in np.flatnonzero(facing).tolist():
        ends = (scans[i][1:] @ (1, 1j) - start) * turn
        rays, side = ends - sensors[i], -np.sign(sensors[i].imag)
        beyond = side * ends.imag[np.abs(rays.real) < _HEAD_ON * side * rays.imag]
        stopped += bool((np.abs(beyond) < 2 * _FLAT).any())
        passed += bool(len(beyond) and (beyond > 2 * _FLAT).all())
    return stopped >= max(_FEWEST_GLINTS, 3 * passed)
