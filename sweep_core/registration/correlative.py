"""Correlative scan matching: the poses in a window at which points score best on a grid.

Every position and heading is scored. Branch and bound would find the best pose sooner, but its
others are wanted too, and among look-alike places bounds prune little. Adding up whole runs of
cells in vector registers costs the same whatever the map looks like.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.geometry import between, compose
from sweep_core.maps import Raster

FULL_SCORE = 250
"""What a point earns on a wall."""

_MOST_POINTS = 250  # a sum of full scores must fit 16 bits
_RUN = 64  # neighbouring cells that are scored together; a shorter loop is not vectorized
_SECTORS = 12  # each cell keeps its best heading in each of these


class Peak(NamedTuple):
    """A pose, and the points' mean score there, from 0 to 1."""

    pose: Pose
    score: float


class Window(NamedTuple):
    """The poses to search."""

    centre: Pose
    reach: float
    """Metres along each of the grid's axes."""
    turn: float
    """Radians either way."""
    cost: float = 0.0
    """Score lost for each metre from the centre, so that the nearest of equal peaks is first."""


class CorrelativeSearch:
    """A grid of scores made ready for searching. Cells of 0.1 to 0.3 m suit a building."""

    def __init__(self, scores: Raster, outside: int, sight: float) -> None:
        """`scores` are uint8, and beyond them a point earns `outside`.

        Points over `sight` metres from their pose are left out.
        """
        self._cell, self._origin, self._sight = scores.resolution, scores.origin, sight
        self._pad = pad = math.ceil(sight / self._cell) + 2
        self._shape = height, width = scores.cells.shape
        self._scores = np.full((height + 2 * pad, width + 2 * pad + _RUN), outside, np.uint8)
        self._scores[pad : pad + height, pad : pad + width] = scores.cells

    def peaks(
        self,
        points: Array,
        where: Window | Array,
        count: int,
        apart: tuple[float, float],
        least_share: float = 0.0,
    ) -> list[Peak]:
        """Up to `count` poses of `points` (n, 2), best first, each `apart` in metres or radians.

        `where` is a window, or a mask of the cells to try at any heading. No peak scores less than
        `least_share` of the best.
        """
        points = points[np.hypot(points[:, 0], points[:, 1]) < self._sight]
        if len(points) > _MOST_POINTS:
            points = points[np.linspace(0, len(points) - 1, _MOST_POINTS).astype(int)]
        if not len(points):
            return []
        scale = np.array((self._cell, self._cell, 1.0))
        if isinstance(where, Window):
            centre = between(self._origin, where.centre) / scale
            left, bottom = np.maximum(centre[:2] - where.reach / self._cell, 0).astype(int)
            right, top = np.maximum(centre[:2] + where.reach / self._cell + 1, 0).astype(int)
            allowed, turn, cost = np.zeros(self._shape, dtype=bool), where.turn, where.cost
            allowed[bottom:top, left:right] = True
        else:
            centre, allowed, turn, cost = np.zeros(3), where, math.pi, 0.0
        cells = points / self._cell
        # Half a step of the angle moves most points by less than a cell.
        step = min(1.5 / max(np.sort(np.hypot(*cells.T))[int(0.8 * len(cells))], 1.0), 0.07)
        steps = math.ceil(min(turn, math.pi) / step)
        angles = centre[2] + step * np.arange(-steps, steps + 1)
        scored = _correlate(self._scores, self._pad, allowed, cells, angles, least_share)
        scored[:, 3] -= cost * self._cell * np.hypot(*(scored[:, :2] - centre[:2]).T)
        found = _separate(scored, count, apart[0] / self._cell, apart[1])
        return [Peak(compose(self._origin, row[:3] * scale), row[3]) for row in found]


@kernel
def _correlate(
    scores: Array, pad: int, allowed: Array, points: Array, angles: Array, least_share: float
) -> Array:
    """Rows (k, 4) of x and y in cells, angle and score: each allowed cell's best in each sector."""
    flat, width = scores.ravel(), scores.shape[1]
    offsets = np.empty((len(angles), len(points)), dtype=np.int64)
    for a in range(len(angles)):
        c, s = math.cos(angles[a]), math.sin(angles[a])
        for i in range(len(points)):
            x, y = c * points[i, 0] - s * points[i, 1], s * points[i, 0] + c * points[i, 1]
            offsets[a, i] = (math.floor(y + 0.5) + pad) * width + math.floor(x + 0.5) + pad
    found, count, best = np.empty((1024, 4)), 0, 0
    totals, headings = np.empty((_SECTORS, _RUN), np.uint16), np.empty((_SECTORS, _RUN), np.uint16)
    for row in range(allowed.shape[0]):
        column = 0
        while column < allowed.shape[1]:
            if not allowed[row, column]:
                column += 1
                continue
            _score_run(flat, row * width + column, offsets, totals, headings)
            if count + totals.size > len(found):
                found = _doubled(found)
            for lane in range(min(_RUN, allowed.shape[1] - column)):
                for sector in range(_SECTORS if allowed[row, column + lane] else 0):
                    total = int(totals[sector, lane])
                    if total > least_share * best:
                        found[count, 0], found[count, 1] = column + lane + 0.5, row + 0.5
                        found[count, 2], found[count, 3] = angles[headings[sector, lane]], total
                        count, best = count + 1, max(best, total)
            column += _RUN
    kept = 0
    for i in range(count):
        if found[i, 3] > least_share * best:
            found[kept, 0], found[kept, 1], found[kept, 2] = found[i, 0], found[i, 1], found[i, 2]
            found[kept, 3], kept = found[i, 3] / (FULL_SCORE * len(points)), kept + 1
    return found[:kept]


@kernel
def _doubled(rows: Array) -> Array:
    larger = np.empty((2 * len(rows), rows.shape[1]))
    for i in range(len(rows)):
        for k in range(rows.shape[1]):
            larger[i, k] = rows[i, k]
    return larger


@kernel
def _score_run(scores: Array, start: int, offsets: Array, totals: Array, headings: Array) -> None:
    """Fill in, for each sector and each cell of a run, the best total and its row of `offsets`."""
    totals.fill(0)
    sums = np.empty(_RUN, dtype=np.uint16)
    for angle in range(len(offsets)):
        sums.fill(0)
        for offset in offsets[angle]:
            first = np.uint64(start + offset)  # unsigned, so that the loop is vectorized
            for lane in range(_RUN):
                sums[lane] += scores[first + np.uint64(lane)]
        sector = angle * _SECTORS // len(offsets)
        for lane in range(_RUN):
            if sums[lane] > totals[sector, lane]:
                totals[sector, lane], headings[sector, lane] = sums[lane], angle


@kernel
def _separate(scored: Array, count: int, distance: float, turn: float) -> Array:
    """The best row, then the best that is apart from it, and so on. `scored` is used up."""
    peaks, left = np.empty((count, 4)), len(scored)
    for found in range(count):
        if not left:
            return peaks[:found]
        best = 0
        for i in range(left):
            best = i if scored[i, 3] > scored[best, 3] else best
        x, y, angle = scored[best, 0], scored[best, 1], scored[best, 2]
        peaks[found, 0], peaks[found, 1], peaks[found, 2], peaks[found, 3] = scored[best]
        kept = 0
        for i in range(left):
            turned = abs((scored[i, 2] - angle + math.pi) % (2 * math.pi) - math.pi)
            if turned > turn or math.hypot(scored[i, 0] - x, scored[i, 1] - y) > distance:
                for k in range(4):
                    scored[kept, k] = scored[i, k]
                kept += 1
        left = kept
    return peaks
