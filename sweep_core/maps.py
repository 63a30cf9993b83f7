"""What a back end has mapped, in the map frame."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import inverse, transform_points

UNKNOWN, FREE, OCCUPIED = -1, 0, 100


@dataclass(frozen=True)
class Raster:
    """An image laid on the map. Rows run along +y and columns along +x of `origin`."""

    cells: Array
    """(rows, columns). In an occupancy grid: int8 `UNKNOWN`, `FREE` or `OCCUPIED`."""
    resolution: float
    """Metres along a cell's side."""
    origin: Pose
    """The outer corner of cell (0, 0)."""

    def centres(self, selected: Array) -> Array:
        """Positions (n, 2) of the cells where the mask `selected` is true."""
        rows, columns = np.nonzero(selected)
        local = (np.column_stack([columns, rows]) + 0.5) * self.resolution
        return transform_points(self.origin, local)

    def values_at(self, points: Array, outside: int = UNKNOWN) -> Array:
        """The value (n,) of the cell under each of `points` (n, 2)."""
        local = transform_points(inverse(self.origin), points)
        columns, rows = np.floor(local / self.resolution).astype(np.int64).T
        height, width = self.cells.shape
        inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        values = np.full(len(points), outside, dtype=np.int16)
        values[inside] = self.cells[rows[inside], columns[inside]]
        return values


@dataclass(frozen=True)
class Segment:
    """A straight piece of wall."""

    start: Array
    end: Array
    end_covariances: Array | None = None
    """(2, 2, 2) position covariance of `start` and of `end`."""
    details: dict[str, Any] = field(default_factory=dict)
    """Further plain values for `lines.json`."""


@dataclass(frozen=True)
class Marker:
    """A fiducial marker."""

    id: int
    position: Array
    covariance: Array
    """(2, 2)."""


@dataclass(frozen=True)
class Graph:
    """A pose graph or a graph of places, to be drawn."""

    nodes: Array
    """(n, 2) positions."""
    edges: list[Array]
    """One polyline (k, 2) for each edge."""


@dataclass(frozen=True)
class Map:
    """A snapshot that shares nothing changeable with its back end.

    Rasters are drawn on first use, so that a node can do it on another thread while tracking
    goes on. A part that a back end does not keep is None.
    """

    draw_grid: Callable[[], Raster]
    segments: list[Segment] | None = None
    markers: list[Marker] | None = None
    particles: Array | None = None
    """(n, 3) poses."""
    graph: Graph | None = None
    topology: dict[str, Any] | None = None
    """The content of `topology.json`, as plain values."""
    draw_mosaic: Callable[[], Raster] | None = None
    """Draws a uint8 image of echo strength."""

    @cached_property
    def grid(self) -> Raster:
        """The occupancy grid."""
        return self.draw_grid()
