"""Scores points at every position and heading of a coarse grid, and lists the peaks.

Branch and bound finds one best pose quickly. Here all its rivals are wanted too, and in a map of
look-alike places bounds prune little. Adding up whole rows of cells at once costs the same
whatever the map looks like.
"""

import math

import cv2
import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.geometry import between, compose_each, wrap_angle
from sweep_core.maps import FREE, UNKNOWN, Raster

SIGHT = 20.0
"""Metres from the robot beyond which points are left out."""

_FINEST, _COARSEST = 0.15, 0.3  # metres along a cell's side
_FREE_CELLS = 30_000  # the cell grows with the map, to stay near this many
_MOST_POINTS = 160
_ON_WALL, _ON_EDGE, _ON_UNKNOWN = 250, 215, 60  # what a point earns; a sum must fit 16 bits
_RUN = 64  # neighbouring cells that are scored together, in vector registers
_SECTORS = 12  # each cell keeps its best heading in each of these
_SHORTLIST = 4000
_APART, _TURNED = 0.45, 0.3  # metres or radians between two peaks
_GRADIENT = 0.02  # of a full score, lost at the rim of a window, so that ties go to its middle


class Correlator:
    """A coarse table of what a point earns on each cell of a map."""

    def __init__(self, grid: Raster, to_wall: Array, to_edge: Array) -> None:
        """`to_wall` and `to_edge` are centimetres from each cell of `grid`."""
        free = grid.cells == FREE
        cell = grid.resolution * math.sqrt(np.count_nonzero(free) / _FREE_CELLS)
        self._cell = cell = min(max(cell, _FINEST), _COARSEST)
        closeness = np.exp(-0.5 * (np.arange(256) / (100 * cell)) ** 2)
        on_wall, on_edge = ((top * closeness).astype(np.uint8) for top in (_ON_WALL, _ON_EDGE))
        scores = np.maximum(on_wall[to_wall], on_edge[to_edge])
        scores = np.maximum(scores, (grid.cells == UNKNOWN) * np.uint8(_ON_UNKNOWN))
        self._pad = pad = math.ceil(SIGHT / cell) + 2
        padding = ((pad, pad + 1), (pad, pad + _RUN))
        scale = grid.resolution / cell
        self._scores = np.pad(_scaled(scores, scale), padding, constant_values=_ON_UNKNOWN)
        self._standing = np.pad(_scaled(free * np.uint8(255), scale) > 60, padding)
        self._inside = np.pad(np.ones_like(_scaled(scores, scale), dtype=bool), padding)
        self._origin = grid.origin
        self._everywhere = _runs_over(np.flatnonzero(self._standing))

    def peaks(self, points: Array, count: int) -> Array:
        """Up to `count` poses (k, 3) in free space at which `points` (n, 2) fit best."""
        poses, scores = self._score(points, self._everywhere, self._standing, 0.0, math.pi)
        return _separate(poses, scores, count)

    def peaks_near(
        self, points: Array, count: int, centre: Pose, reach: float, turn: float
    ) -> Array:
        """As `peaks`, within `reach` metres and `turn` radians of `centre`."""
        local = between(self._origin, centre)
        middle, half = local[:2] / self._cell + self._pad, reach / self._cell
        left, bottom = np.clip(middle - half, 0, 1e9).astype(int)
        right, top = np.clip(middle + half + 1, 0, 1e9).astype(int)
        window = np.zeros_like(self._inside)
        window[bottom:top, left:right] = self._inside[bottom:top, left:right]
        runs = _runs_over(np.flatnonzero(window))
        poses, scores = self._score(points, runs, window, local[2], turn)
        away = np.hypot(*(poses[:, :2] - centre[:2]).T)
        return _separate(poses, scores - _GRADIENT * away / reach, count)

    def _score(
        self, points: Array, runs: Array, allowed: Array, heading: float, turn: float
    ) -> tuple[Array, Array]:
        """The best poses (k, 3) in the map frame, with scores from 0 to 1."""
        points = points[np.hypot(*points.T) < SIGHT]
        if not len(points) or not len(runs):
            return np.empty((0, 3)), np.empty(0)
        chosen = np.linspace(0, len(points) - 1, min(len(points), _MOST_POINTS)).astype(int)
        cells = (points[chosen] @ [1, 1j]) / self._cell
        # Half a step of the angle moves most points by less than a cell.
        step = min(1.5 / max(np.percentile(np.abs(cells), 80), 1.0), 0.08)
        steps = math.ceil(turn / step)
        angles = heading + step * np.arange(-steps, steps + 1)
        turned, width = np.round(np.outer(np.exp(1j * angles), cells)), self._scores.shape[1]
        offsets = (turned.imag * width + turned.real).astype(np.int64)
        totals, best_angles = _correlate(self._scores.ravel(), runs, offsets)
        places = runs[:, None] + np.arange(_RUN)
        totals *= allowed.ravel()[places][:, None, :]
        kept = np.flatnonzero(totals > 0.7 * totals.max())
        kept = kept[np.argsort(totals.ravel()[kept], kind="stable")[-_SHORTLIST:]]
        run, _, lane = np.unravel_index(kept, totals.shape)
        rows, columns = np.divmod(places[run, lane], width)
        positions = (np.column_stack([columns, rows]) + 0.5 - self._pad) * self._cell
        local = np.column_stack([positions, angles[best_angles.ravel()[kept]]])
        scores = totals.ravel()[kept] / (_ON_WALL * len(cells))
        return compose_each(self._origin[None], local), scores


def _scaled(image: Array, scale: float) -> Array:
    method = cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR
    return cv2.resize(image, None, fx=scale, fy=scale, interpolation=method)


def _separate(poses: Array, scores: Array, count: int) -> Array:
    """The best of `poses`, then the best that is apart from it, and so on."""
    poses = poses[np.argsort(-scores, kind="stable")]
    peaks: list[Pose] = []
    while len(poses) and len(peaks) < count:
        peaks.append(poses[0])
        dx, dy, turn = (poses - poses[0]).T
        poses = poses[(np.hypot(dx, dy) > _APART) | (np.abs(wrap_angle(turn.copy())) > _TURNED)]
    return np.array(peaks).reshape(-1, 3)


@kernel
def _runs_over(places: Array) -> Array:
    """The first cells of runs that cover `places`, which are rising flat indices."""
    firsts, count = np.empty(len(places), dtype=np.int64), 0
    for place in places:
        if count == 0 or place >= firsts[count - 1] + _RUN:
            firsts[count] = place
            count += 1
    return firsts[:count]


@kernel
def _correlate(scores: Array, runs: Array, offsets: Array) -> tuple[Array, Array]:
    """The best total and its row of `offsets` (angles, n), each as (runs, sectors, cells)."""
    totals = np.zeros((len(runs), _SECTORS, _RUN), dtype=np.uint16)
    angles = np.zeros((len(runs), _SECTORS, _RUN), dtype=np.uint16)
    sums = np.empty(_RUN, dtype=np.uint16)
    for run in range(len(runs)):
        for angle in range(len(offsets)):
            sums.fill(0)
            for offset in offsets[angle]:
                first = np.uint64(runs[run] + offset)  # unsigned, so that the loop is vectorized
                for lane in range(_RUN):
                    sums[lane] += scores[first + np.uint64(lane)]
            sector = angle * _SECTORS // len(offsets)
            for lane in range(_RUN):
                if sums[lane] > totals[run, sector, lane]:
                    totals[run, sector, lane], angles[run, sector, lane] = sums[lane], angle
    return totals, angles
