"""Pads a growing grid: with each change of size, Nav2 forgets the obstacles in its costmap."""

import numpy as np

from sweep_core.mapping.occupancy import MAX_CELLS
from sweep_core.maps import UNKNOWN, Raster

_MARGIN, _MARGIN_CELLS, _MARGIN_SHARE = 10.0, 200, 0.25  # metres; or cells; or of each side
_MOST_WASTE = 4  # times the cells that a new canvas would have, as after a reset


def on_canvas(grid: Raster, last: Raster | None) -> Raster:
    """`grid` amid unknown cells: with the size and origin of the `last`, if it fits in that."""
    size = np.array(grid.cells.shape[::-1])
    least = max(_MARGIN / grid.resolution, _MARGIN_CELLS)
    margin = np.maximum(least, _MARGIN_SHARE * size).astype(int)
    whole = size + 2 * margin
    if grid.origin[2] or whole.prod() > MAX_CELLS:
        return grid
    origin = grid.origin - np.r_[margin * grid.resolution, 0.0]
    if last is not None and last.resolution == grid.resolution:
        offset = (grid.origin - last.origin) / grid.resolution
        corner, room = offset[:2].round().astype(int), np.array(last.cells.shape[::-1])
        is_aligned = np.allclose(offset, np.r_[corner, 0], rtol=0, atol=0.01)
        fits = (corner >= 0).all() and (corner + size <= room).all()
        if is_aligned and fits and room.prod() <= _MOST_WASTE * whole.prod():
            margin, whole, origin = corner, room, last.origin
    cells = np.full(whole[::-1], UNKNOWN, np.int8)
    (left, bottom), (right, top) = margin, margin + size
    cells[bottom:top, left:right] = grid.cells
    return Raster(cells, grid.resolution, origin)
