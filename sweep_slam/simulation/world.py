"""Worlds that beams can be cast in."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import ndimage

from sweep_core.arrays import Array, kernel
from sweep_core.geometry import inverse, transform_points
from sweep_core.maps import FREE, OCCUPIED, UNKNOWN, Raster

Point = Sequence[float]


class World(Protocol):
    """Anything that stops beams."""

    def cast(self, origins: Array, angles: Array, times: Array, reach: float) -> Array:
        """Distances (n,) from `origins` (n, 2) along `angles` at `times`; inf beyond `reach`."""

    def raster(self, start: Point, resolution: float = 0.05) -> Raster:
        """The true grid. Its free cells are those that can be reached from `start`."""


@dataclass(frozen=True)
class Walker:
    """A moving upright cylinder, such as a leg."""

    position: Callable[[Array], Array]
    """Gives (n, 2) for times (n,)."""
    radius: float = 0.15


@dataclass(frozen=True)
class WallWorld:
    """Thin straight walls, and people among them."""

    walls: Array
    """(n, 4): x and y of one end, then of the other."""
    walkers: list[Walker] = field(default_factory=list)

    def cast(self, origins: Array, angles: Array, times: Array, reach: float) -> Array:
        low, high = origins.min(axis=0) - reach, origins.max(axis=0) + reach
        ends = self.walls.reshape(-1, 2, 2)
        near = ((ends.max(axis=1) >= low) & (ends.min(axis=1) <= high)).all(axis=1)
        origins, angles = np.ascontiguousarray(origins), np.ascontiguousarray(angles)
        ranges = _cast_on_walls(self.walls[near], origins, angles)
        for walker in self.walkers:
            to_centre = (walker.position(times) - origins) @ [1, 1j] * np.exp(-1j * angles)
            chord = walker.radius**2 - to_centre.imag**2
            distance = to_centre.real - np.sqrt(np.abs(chord))
            ranges = np.where((chord > 0) & (distance > 0), np.minimum(ranges, distance), ranges)
        return np.where(ranges <= reach, ranges, np.inf)

    def raster(self, start: Point, resolution: float = 0.05) -> Raster:
        corners = np.vstack([self.walls.reshape(-1, 2), start[:2]])
        origin = corners.min(axis=0) - 2.5 * resolution
        size = np.ceil((corners.max(axis=0) - origin) / resolution).astype(int) + 2
        blocked = np.zeros(size[::-1], dtype=bool)
        for wall in self.walls:
            count = int(3 * math.dist(wall[:2], wall[2:]) / resolution) + 2
            columns, rows = ((np.linspace(wall[:2], wall[2:], count) - origin) // resolution).T
            blocked[rows.astype(int), columns.astype(int)] = True
        cells = np.where(blocked, OCCUPIED, FREE).astype(np.int8)
        return _reachable(Raster(cells, resolution, np.array([*origin, 0.0])), start)


@dataclass(frozen=True)
class GridWorld:
    """A map in which every cell that is not free is solid."""

    grid: Raster

    def cast(self, origins: Array, angles: Array, times: Array, reach: float) -> Array:
        grid = self.grid
        local = transform_points(inverse(grid.origin), np.ascontiguousarray(origins))
        cells = _cast_on_cells(
            grid.cells, local / grid.resolution, angles - grid.origin[2], reach / grid.resolution
        )
        return cells * grid.resolution

    def raster(self, start: Point, resolution: float = 0.05) -> Raster:
        grid = _reachable(self.grid, start)
        free = grid.cells == FREE
        grid.cells[ndimage.binary_dilation(free) & ~free] = OCCUPIED
        return grid


def outline(*corners: Point, closed: bool = True) -> Array:
    """The walls (n, 4) through `corners`."""
    points = np.array(corners + corners[:1] if closed else corners, dtype=float)
    return np.hstack([points[:-1], points[1:]])


def box(left: float, bottom: float, right: float, top: float) -> Array:
    """The four walls of a rectangle."""
    return outline((left, bottom), (right, bottom), (right, top), (left, top))


def _reachable(grid: Raster, start: Point) -> Raster:
    regions = ndimage.label(grid.cells == FREE)[0]
    column, row = transform_points(inverse(grid.origin), np.array([start[:2]], dtype=float))[0]
    own = regions[int(row / grid.resolution), int(column / grid.resolution)]
    cells = np.where((grid.cells == FREE) & (regions != own), UNKNOWN, grid.cells)
    return Raster(cells.astype(np.int8), grid.resolution, grid.origin)


@kernel
def _cast_on_walls(walls: Array, origins: Array, angles: Array) -> Array:
    ranges = np.full(len(angles), np.inf)
    for i in range(len(angles)):
        dx, dy = math.cos(angles[i]), math.sin(angles[i])
        for j in range(len(walls)):
            ax, ay = walls[j, 0] - origins[i, 0], walls[j, 1] - origins[i, 1]
            bx, by = walls[j, 2] - origins[i, 0], walls[j, 3] - origins[i, 1]
            side_a, side_b = dx * ay - dy * ax, dx * by - dy * bx
            if side_a * side_b <= 0.0 and side_a != side_b:
                distance = (ax * by - ay * bx) / (side_b - side_a)
                if 0.0 < distance < ranges[i]:
                    ranges[i] = distance
    return ranges


@kernel
def _cast_on_cells(cells: Array, origins: Array, angles: Array, reach: float) -> Array:
    """Walks each beam from one cell border to the next. All lengths are in cells."""
    ranges = np.full(len(angles), np.inf)
    for i in range(len(angles)):
        dx, dy = math.cos(angles[i]) + 1e-12, math.sin(angles[i]) + 1e-12
        column, row = math.floor(origins[i, 0]), math.floor(origins[i, 1])
        to_column = (column + (dx > 0) - origins[i, 0]) / dx
        to_row = (row + (dy > 0) - origins[i, 1]) / dy
        while min(to_column, to_row) <= reach:
            if to_column < to_row:
                distance, to_column = to_column, to_column + 1 / abs(dx)
                column += 1 if dx > 0 else -1
            else:
                distance, to_row = to_row, to_row + 1 / abs(dy)
                row += 1 if dy > 0 else -1
            inside = 0 <= row < cells.shape[0] and 0 <= column < cells.shape[1]
            if not inside or cells[row, column] != FREE:
                ranges[i] = distance
                break
    return ranges
