"""The scans that a grid was drawn from, each held against that grid."""

from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array
from sweep_core.mapping.consistency import Conflicts, conflicts
from sweep_core.mapping.painter import Drawing
from sweep_core.maps import Map

_MOST_SCANS = 4000
_INDOOR_SIGHT = 3.0  # metres


class Views(NamedTuple):
    """In the order in which they were taken, some 12 cm apart."""

    times: Array
    counts: Conflicts
    scale: float
    """By how much the scene is larger than a building, and so every length that is judged."""
    reach: float
    """Metres to the farthest returns."""

    def at(self, times: Array, values: Array) -> Array:
        """For each of `times`, the nearest view's one of `values`."""
        return values[np.rint(np.interp(times, self.times, np.arange(len(values)))).astype(int)]


def views_of(mapped: Map, is_own: bool = True) -> Views | None:
    """Those of this run if it `is_own`, else all. None unless a `ScanArchive` draws the grid."""
    drawing = mapped.draw_grid
    if not isinstance(drawing, Drawing):
        return None
    times = np.array([scan.time if is_own else scan.key for scan in drawing.scans])
    order = np.argsort(times)[: np.isfinite(times).sum()]
    order = order[:: len(order) // _MOST_SCANS + 1]
    if not len(order):
        return None
    scans = [drawing.scans[row] for row in order]
    ranges = np.hypot(
        *np.vstack([scan.points[scan.hit] for scan in scans[:: len(scans) // 50 + 1]]).T
    )
    scale = max(float(np.median(ranges)) / _INDOOR_SIGHT, 1.0) if len(ranges) else 1.0
    return Views(
        times[order],
        conflicts(mapped.grid, scans, drawing.poses[order]),
        scale,
        ranges.max(initial=0.0),
    )
