"""Plans a tour of any floor, for worlds that come with no route."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_core.maps import FREE, Raster

_CELL = 0.1  # metres; the plan needs no finer grid
_MARGIN, _TIGHT_MARGIN = 0.1, 0.02
_LONGEST_TOUR = 250.0
_SEEN_WITHIN = 3.0


def clearance(grid: Raster) -> Array:
    """Metres from each cell to the nearest that is not free."""
    free = np.pad(grid.cells == FREE, 1)
    return ndimage.distance_transform_edt(free)[1:-1, 1:-1] * grid.resolution


def plan_tour(grid: Raster, radius: float, rng: np.random.Generator) -> Array:
    """Waypoints (n, 2) that keep to the middle of the largest open area, and end at their start."""
    stride = max(round(_CELL / grid.resolution), 1)
    room = clearance(grid)
    passable = _largest_region(room[::stride, ::stride] > radius + _MARGIN)
    # Real maps hold specks left by passers-by, and squeezing past them opens up whole corridors.
    tight = _largest_region(room[::stride, ::stride] > radius + _TIGHT_MARGIN)
    passable = tight if tight.sum() > 1.5 * passable.sum() else passable
    if not passable.any():
        raise InputError(f"The map has no free space wide enough for a robot of radius {radius} m.")
    selected = np.zeros(room.shape, dtype=bool)
    selected[::stride, ::stride] = passable
    places, room = grid.centres(selected), room[selected]
    graph = _neighbours(passable, stride * grid.resolution * (1 + 0.5 / np.minimum(room, 1.5) ** 2))

    roomy = room >= np.median(room)
    route = [int(rng.choice(np.flatnonzero(roomy)))]
    length = 0.0
    while length < _LONGEST_TOUR:
        from_route = dijkstra(graph, indices=route, min_only=True)
        unseen = roomy & (from_route > 2 * _SEEN_WITHIN)
        if not unseen.any() and len(route) > 1:
            break
        costs, previous = dijkstra(graph, indices=route[-1], return_predecessors=True)
        ahead = np.where(unseen, costs - 0.9 * np.minimum(from_route, 20.0), np.inf)
        leg = _path(previous, int(ahead.argmin() if unseen.any() else costs.argmax()))
        if not leg:
            raise InputError("The map's free space is too small to drive in.")
        route, length = route + leg, length + len(leg) * _CELL
    route += _path(dijkstra(graph, indices=route[-1], return_predecessors=True)[1], route[0])
    smooth = ndimage.uniform_filter1d(places[route], 5, axis=0, mode="nearest")
    # Smoothing and sparse waypoints cut corners, for which a tight spot has no room.
    cramped = ndimage.minimum_filter1d(room[route], 5) < radius + _MARGIN
    smooth[cramped] = places[route][cramped]
    kept = cramped | (np.arange(len(route)) % 3 == 0)
    kept[-1] = True
    return smooth[kept]


def _largest_region(passable: Array) -> Array:
    regions, _ = ndimage.label(passable, np.ones((3, 3)))
    return regions == np.bincount(regions.ravel(), minlength=2)[1:].argmax() + 1


def _neighbours(passable: Array, costs: Array) -> sparse.csr_matrix:
    """Links between the eight neighbours of each passable cell, numbered row by row."""
    numbers = np.full(passable.shape, -1)
    numbers[passable] = np.arange(len(costs))
    padded, (rows, columns) = np.pad(numbers, 1, constant_values=-1), np.nonzero(passable)
    links = []
    for up, right in [(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b]:
        others = padded[rows + 1 + up, columns + 1 + right]
        own = np.flatnonzero(others >= 0)
        links.append((costs[own] * np.hypot(up, right), own, others[own]))
    weights, starts, ends = (np.concatenate(part) for part in zip(*links))
    return sparse.csr_matrix((weights, (starts, ends)), shape=(len(costs), len(costs)))


def _path(previous: Array, goal: int) -> list[int]:
    path = []
    while previous[goal] >= 0:
        path.append(goal)
        goal = int(previous[goal])
    return path[::-1]
