"""Draws the occupancy grid from kept scans."""

import math
import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.geometry import transform_points
from sweep_core.mapping.glass import draw_panes, find_glints
from sweep_core.mapping.occupancy import CountingGrid, clear_open_space, cropped, extent_of
from sweep_core.maps import Raster

_NONE = np.empty((0, 2))


@dataclass(frozen=True, eq=False)
class KeptScan:
    """Beams from `sensor` (2,) to `points` (n, 2), in the frame of the pose that `key` names."""

    key: int
    sensor: Array
    points: Array
    hit: Array
    time: float = math.nan
    """When it was taken; NaN for one of an earlier run."""


class _Placed(NamedTuple):
    """A scan in the map frame."""

    ends: Array
    """(1 + n, 2) the sensor, and then the beams' ends."""
    hit: Array
    glints: Array
    silent: Array
    """(m, 2) the ends of the beams with no return."""

    @staticmethod
    def of(scan: KeptScan, pose: tuple[float, ...]) -> "_Placed":
        ends, glints = _place(np.array(pose), scan.sensor, scan.points, scan.hit)
        return _Placed(
            ends, scan.hit, glints, ends[1:][~scan.hit] if 0 in scan.hit.tobytes() else _NONE
        )

    def count_in(self, grid: CountingGrid, weight: int) -> None:
        grid.count(self.ends[0], self.ends[1:].compress(self.hit, axis=0), weight)


@kernel
def _place(pose: Pose, sensor: Array, points: Array, hit: Array) -> tuple[Array, Array]:
    ends = np.empty((1 + len(points), 2))
    for axis in range(2):
        ends[0, axis] = sensor[axis]
        for i in range(len(points)):
            ends[1 + i, axis] = points[i, axis]
    ends = transform_points(pose, ends)
    return ends, find_glints(ends[0], ends[1:], hit)


class Painter:
    """Counts only what changed since the last drawing, with the result of drawing it all."""

    def __init__(self, resolution: float) -> None:
        self._grid = CountingGrid(resolution)
        self._drawn: dict[tuple[KeptScan, tuple[float, ...]], _Placed] = {}
        self._lock = threading.Lock()

    def draw(self, scans: list[KeptScan], poses: Array) -> Raster:
        """The grid of `scans` at `poses` (n, 3). Any thread may call it."""
        wanted = list(zip(scans, map(tuple, poses.tolist())))
        with self._lock:
            self._count(wanted)
            grid, placed = self._grid.cells(), [self._drawn[entry] for entry in wanted]
        if placed:
            sensors = np.array([scan.ends[0] for scan in placed])
            glints = [scan.glints for scan in placed]
            seen_from = sensors.repeat([len(found) for found in glints], axis=0)
            draw_panes(grid, seen_from, np.vstack(glints), [scan.ends for scan in placed])
            silent = [scan.silent for scan in placed]
            starts = sensors.repeat([len(ends) for ends in silent], axis=0)
            clear_open_space(grid, np.stack([starts, np.vstack(silent)], axis=1))
        return cropped(grid)

    def _count(self, wanted: list[tuple[KeptScan, tuple[float, ...]]]) -> None:
        stale = self._drawn.keys() - set(wanted)
        if 2 * len(stale) > len(self._drawn):
            self._grid, self._drawn, stale = CountingGrid(self._grid.resolution), {}, set()
        fresh = {entry: _Placed.of(*entry) for entry in wanted if entry not in self._drawn}
        if fresh:
            corners = np.vstack([scan.ends for scan in fresh.values()])
            self._grid.cover(*extent_of(corners))
        for entry in stale:
            self._drawn.pop(entry).count_in(self._grid, -1)
        for scan in fresh.values():
            scan.count_in(self._grid, 1)
        self._drawn.update(fresh)


@dataclass(frozen=True)
class Drawing:
    """Scans at fixed poses. Calling it gives their grid, on any thread."""

    painter: Painter
    scans: list[KeptScan]
    poses: Array

    def __call__(self) -> Raster:
        return self.painter.draw(self.scans, self.poses)
