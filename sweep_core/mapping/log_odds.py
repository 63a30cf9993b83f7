"""Log-odds grids at several resolutions, each updated on its own.

After Kohlbrecher et al., "A Flexible and Scalable SLAM System with Full 3D Motion Estimation",
section IV-C.
"""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, inlined, kernel
from sweep_core.mapping.occupancy import check_size
from sweep_core.maps import Raster

LOG_ODDS_STEP = 0.1
"""A cell is an int8 count of these steps; 0 is unknown."""

OCCUPANCY = 1 / (1 + np.exp(-LOG_ODDS_STEP * np.arange(256).astype(np.uint8).view(np.int8)))
"""The probability for each cell value, read as a uint8."""

_SUREST_FREE, _SUREST_OCCUPIED = -60, 120  # limits, so that a changed world is learnt again
_WALL_MARGIN = 2.0  # cells before a wall that a beam leaves alone, as grazing ones would erode it
_BLOCK = 64  # the grids grow in blocks of finest cells, which keeps the levels in step


class GridPyramid:
    """Grids that grow in any direction.

    `cells[level]` uses only its first 1 / 2**level of the rows and columns. The centre of cell
    (row, column) is at `corner + (column + 0.5, row + 0.5) * resolution * 2**level`.
    """

    def __init__(self, resolution: float, levels: int, free: float, occupied: float) -> None:
        self.resolution = resolution
        self.cells = np.zeros((levels, 0, 0), dtype=np.int8)
        self.corner = np.zeros(2)
        self.scans = 0
        self._marks = np.zeros((levels, 0, 0), dtype=np.uint8)
        self._steps = [round(math.log(p / (1 - p)) / LOG_ODDS_STEP) for p in (free, occupied)]

    def add(self, pose: Pose, sensor: Array, cloud: Array) -> None:
        """Trace a cloud (n, 4) and its beams from `sensor`, (3,) or (n, 3), seen from `pose`."""
        if not len(cloud):
            return
        beams, extent = _in_map(pose, sensor.reshape(-1, 3), cloud)
        self._cover(*extent)
        self.scans += 1
        mark = self.scans % 255 + 1
        _trace(self.cells, self._marks, mark, self.corner, self.resolution, beams, *self._steps)

    def coarsest_round(self, pose: Pose, reach: float) -> Raster:
        """The coarsest level within `reach` metres, each cell the surest of a block of four."""
        level = len(self.cells) - 1
        size = self.resolution * 2**level
        left, bottom = np.maximum((pose[:2] - reach - self.corner) // size, 0).astype(int)
        right, top = np.maximum((pose[:2] + reach - self.corner) // size, 0).astype(int)
        cells = self.cells[level, bottom:top, left:right]
        cells = np.maximum(cells[1:], cells[:-1])
        corner = self.corner + (np.array((left, bottom)) + 0.5) * size
        return Raster(np.maximum(cells[:, 1:], cells[:, :-1]), size, np.append(corner, 0.0))

    def _cover(self, left: float, bottom: float, right: float, top: float) -> None:
        levels, height, width = self.cells.shape
        margin = 2**levels * self.resolution
        x, y = self.corner.tolist()
        beyond = (
            x - left,
            y - bottom,
            right - x - width * self.resolution,
            top - y - height * self.resolution,
        )
        if width and max(beyond) < -margin:
            return
        block = _BLOCK * self.resolution
        if not width:
            x, y = left // block * block, bottom // block * block
            beyond = (0.0, 0.0, right - x, top - y)
        # Growing by a share of the size keeps all the copying linear in the final size.
        spare = 1 + max(height, width) // (6 * _BLOCK)
        grown = [
            _BLOCK * (math.ceil((b + margin) / block) + spare) if b >= -margin else 0
            for b in beyond
        ]
        shape = (levels, height + grown[1] + grown[3], width + grown[0] + grown[2])
        check_size(shape[2], shape[1], self.resolution)
        cells = np.zeros(shape, dtype=np.int8)
        for level in range(levels):
            column, row, rows, columns = (n >> level for n in (*grown[:2], height, width))
            cells[level, row : row + rows, column : column + columns] = self.cells[
                level, :rows, :columns
            ]
        self.cells, self._marks = cells, np.zeros(shape, dtype=np.uint8)
        self.corner = np.array([x - grown[0] * self.resolution, y - grown[1] * self.resolution])


@kernel
def _in_map(pose: Pose, sensors: Array, cloud: Array) -> tuple[Array, tuple[float, ...]]:
    """(n, 5) each beam's end, the cosine of its incidence, and its start; and their box."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    beams = np.empty((len(cloud), 5))
    for i in range(len(cloud)):
        x, y, sensor = cloud[i, 0], cloud[i, 1], sensors[i % len(sensors)]
        beams[i, 0], beams[i, 1] = pose[0] + c * x - s * y, pose[1] + s * x + c * y
        beams[i, 3] = pose[0] + c * sensor[0] - s * sensor[1]
        beams[i, 4] = pose[1] + s * sensor[0] + c * sensor[1]
        beams[i, 2] = 1.0
        if cloud[i, 2] != 0.0 or cloud[i, 3] != 0.0:
            dx, dy = sensor[0] - x, sensor[1] - y
            beams[i, 2] = (dx * cloud[i, 2] + dy * cloud[i, 3]) / math.sqrt(dx * dx + dy * dy)
    return beams, _extent(beams)


@inlined
def _extent(beams: Array) -> tuple[float, float, float, float]:
    left, bottom, right, top = math.inf, math.inf, -math.inf, -math.inf
    for i in range(len(beams)):
        left, right = min(left, beams[i, 0], beams[i, 3]), max(right, beams[i, 0], beams[i, 3])
        bottom, top = min(bottom, beams[i, 1], beams[i, 4]), max(top, beams[i, 1], beams[i, 4])
    return left, bottom, right, top


@kernel
def _trace(
    pyramid: Array,
    all_marks: Array,
    mark: int,
    corner: Array,
    resolution: float,
    beams: Array,
    free: int,
    occupied: int,
) -> None:
    """A cell changes once for each scan, and a beam's end outranks another's passing."""
    for level in range(len(pyramid)):
        cells, marks, scale = pyramid[level], all_marks[level], 1 / (resolution * 2**level)
        for i in range(len(beams)):
            column = int((beams[i, 0] - corner[0]) * scale)
            row = int((beams[i, 1] - corner[1]) * scale)
            if marks[row, column] != mark:
                marks[row, column] = mark
                cells[row, column] = min(cells[row, column] + occupied, _SUREST_OCCUPIED)
        for i in range(len(beams)):
            x, y = (beams[i, 3] - corner[0]) * scale, (beams[i, 4] - corner[1]) * scale
            dx, dy = (beams[i, 0] - beams[i, 3]) * scale, (beams[i, 1] - beams[i, 4]) * scale
            length = max(abs(dx), abs(dy), 1e-9)
            dx, dy = dx / length, dy / length
            for _ in range(int(length - _WALL_MARGIN / max(beams[i, 2], 0.03))):
                r, c = np.uint32(y), np.uint32(x)
                if marks[r, c] != mark:
                    marks[r, c] = mark
                    cells[r, c] = max(cells[r, c] + free, _SUREST_FREE)
                x, y = x + dx, y + dy


@kernel
def _surest_nearby(cells: Array, x: float, y: float) -> int:
    """The greatest log-odds of the four cells round (x, y), given in cells."""
    if not (0 <= x < cells.shape[1] - 1 and 0 <= y < cells.shape[0] - 1):
        return 0
    row, column = np.uint32(y), np.uint32(x)
    above, beside = np.uint32(row + 1), np.uint32(column + 1)
    return max(cells[row, column], cells[row, beside], cells[above, column], cells[above, beside])


@kernel
def evidence(
    pyramid: Array, corner: Array, resolution: float, cloud: Array, pose: Pose
) -> tuple[Array, float, float]:
    """The log-odds (n,) at each point, and the shares that lie at a wall and in free space."""
    cells, log_odds = pyramid[0], np.empty(len(cloud), dtype=np.int8)
    c, s = math.cos(pose[2]) / resolution, math.sin(pose[2]) / resolution
    x0, y0 = (pose[0] - corner[0]) / resolution - 0.5, (pose[1] - corner[1]) / resolution - 0.5
    at_wall = in_free = 0
    for i in range(len(cloud)):
        x, y = cloud[i, 0], cloud[i, 1]
        log_odds[i] = _surest_nearby(cells, x0 + c * x - s * y, y0 + s * x + c * y)
        at_wall, in_free = at_wall + (log_odds[i] > 0), in_free + (log_odds[i] < 0)
    return log_odds, at_wall / max(len(cloud), 1), in_free / max(len(cloud), 1)
