"""Outlines averaged into small surface patches, and exact point-to-line alignment with them."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.surfaces import solve_symmetric

_BUCKET = 0.3  # metres; also the farthest that a point looks for its partner
_PATCH = 0.07  # points this close, and facing the same way, become one patch
_TABLE = 128  # buckets along a side; the table wraps round, so any extent fits
_SAME_FACE = 0.7  # least cosine between normals of one surface
_ITERATIONS = 12
_FIRST_SCALE, _LAST_SCALE = 0.15, 0.03  # metres of residual at which a point counts half
_LONE_POINT_WEIGHT = 0.15
_AT_SURFACE = 0.07


class Alignment(NamedTuple):
    """Where an outline fits a surface map."""

    pose: Pose
    hessian: Array
    """(3, 3) in the frame of `pose`. Divided by a point's variance, it is the information."""
    matched: float
    """The share of points that found a surface."""
    near: float
    """The share that found one within reach, whether or not they lie on it."""


class SurfaceMap:
    """Patches of surface, indexed for nearest-neighbour search."""

    def __init__(self, outline: Array) -> None:
        """`outline` (n, 4) may be many outlines stacked, all in one frame."""
        self.patches, self._heads, self._links = _gather(outline)

    def align(self, outline: Array, start: Pose, prior: Array) -> Alignment:
        """Refine `start`, which is good to a few decimetres.

        `prior` (3, 3), in the frame of `start` and the units of the Hessian, holds it back.
        """
        return Alignment(*_align(self.patches, self._heads, self._links, outline, start, prior))


@kernel
def _nearest(
    patches: Array, heads: Array, links: Array, x: float, y: float, nx: float, ny: float, reach: float
) -> int:
    """The nearest patch within `reach` that does not face another way; -1 if there is none."""
    best, nearest = reach * reach, -1
    for row in range(math.floor((y - reach) / _BUCKET), math.floor((y + reach) / _BUCKET) + 1):
        for column in range(math.floor((x - reach) / _BUCKET), math.floor((x + reach) / _BUCKET) + 1):
            j = heads[row & (_TABLE - 1), column & (_TABLE - 1)]
            while j >= 0:
                squared = (patches[j, 0] - x) ** 2 + (patches[j, 1] - y) ** 2
                if squared < best:
                    facing = patches[j, 2] * nx + patches[j, 3] * ny
                    if facing > _SAME_FACE or facing == 0.0:
                        best, nearest = squared, j
                j = links[j]
    return nearest


@kernel
def _gather(outline: Array) -> tuple[Array, Array, Array]:
    patches, counts = np.empty((len(outline), 4)), np.zeros((len(outline), 2))
    heads, links = np.full((_TABLE, _TABLE), -1, dtype=np.int32), np.empty(len(outline), np.int32)
    size = 0
    for i in range(len(outline)):
        x, y, nx, ny = outline[i, 0], outline[i, 1], outline[i, 2], outline[i, 3]
        j = _nearest(patches, heads, links, x, y, nx, ny, _PATCH)
        if j < 0:
            j, size = size, size + 1
            row, column = math.floor(y / _BUCKET) & (_TABLE - 1), math.floor(x / _BUCKET) & (_TABLE - 1)
            links[j], heads[row, column] = heads[row, column], j
            patches[j, 0] = patches[j, 1] = patches[j, 2] = patches[j, 3] = 0.0
        counts[j, 0] += 1
        patches[j, 0] += (x - patches[j, 0]) / counts[j, 0]
        patches[j, 1] += (y - patches[j, 1]) / counts[j, 0]
        if nx != 0.0 or ny != 0.0:
            nx, ny = counts[j, 1] * patches[j, 2] + nx, counts[j, 1] * patches[j, 3] + ny
            counts[j, 1] = math.sqrt(nx * nx + ny * ny)
            patches[j, 2], patches[j, 3] = nx / counts[j, 1], ny / counts[j, 1]
    return patches[:size], heads, links


@kernel
def _add_row(
    hessian: Array, pull: Array, x: float, y: float, nx: float, ny: float, error: float, weight: float
) -> None:
    row = (nx, ny, ny * x - nx * y)
    for a in range(3):
        pull[a] -= weight * row[a] * error
        for b in range(3):
            hessian[a, b] += weight * row[a] * row[b]


@kernel
def _align(
    patches: Array, heads: Array, links: Array, outline: Array, start: Pose, prior: Array
) -> tuple[Pose, Array, float, float]:
    pose, moved, pull = start.copy(), np.zeros(3), np.empty(3)
    hessian, total = np.empty((3, 3)), np.empty((3, 3))
    partners = np.empty(len(outline), dtype=np.int64)
    scale, stale, matched, near = _FIRST_SCALE, math.inf, 0, 0
    for _ in range(_ITERATIONS):
        c, s = math.cos(pose[2]), math.sin(pose[2])
        hessian.fill(0.0)
        pull.fill(0.0)
        matched = near = 0
        for i in range(len(outline)):
            x, y, nx, ny = outline[i, 0], outline[i, 1], outline[i, 2], outline[i, 3]
            map_x, map_y = pose[0] + c * x - s * y, pose[1] + s * x + c * y
            if stale > 0.02:  # partners hardly change over less motion than this
                partners[i] = _nearest(patches, heads, links, map_x, map_y, c * nx - s * ny, s * nx + c * ny, _BUCKET)
            j = partners[i]
            if j < 0:
                continue
            dx, dy = map_x - patches[j, 0], map_y - patches[j, 1]
            dx, dy = c * dx + s * dy, c * dy - s * dx
            nx, ny = nx + c * patches[j, 2] + s * patches[j, 3], ny + c * patches[j, 3] - s * patches[j, 2]
            length = math.sqrt(nx * nx + ny * ny)
            if length > 0.0:
                error = (nx * dx + ny * dy) / length
                weight = (scale**2 / (scale**2 + error**2)) ** 2
                _add_row(hessian, pull, x, y, nx / length, ny / length, error, weight)
            else:
                error = math.sqrt(dx * dx + dy * dy)
                weight = _LONE_POINT_WEIGHT * (scale**2 / (scale**2 + error**2)) ** 2
                _add_row(hessian, pull, x, y, 1.0, 0.0, dx, weight)
                _add_row(hessian, pull, x, y, 0.0, 1.0, dy, weight)
            near, matched = near + 1, matched + (abs(error) < _AT_SURFACE)
        for a in range(3):
            for b in range(3):
                total[a, b] = hessian[a, b] + prior[a, b]
                pull[a] -= prior[a, b] * moved[b]
        dx, dy, turn = solve_symmetric(total, pull[0], pull[1], pull[2])
        pose[0], pose[1], pose[2] = pose[0] + c * dx - s * dy, pose[1] + s * dx + c * dy, pose[2] + turn
        moved[0], moved[1], moved[2] = moved[0] + dx, moved[1] + dy, moved[2] + turn
        length = math.sqrt(dx * dx + dy * dy) + 5.0 * abs(turn)
        stale = length + (stale if stale <= 0.02 else 0.0)
        if length < 1e-3 and scale == _LAST_SCALE:
            break
        scale = max(0.6 * scale, _LAST_SCALE)
    return pose, hessian, matched / max(len(outline), 1), near / max(len(outline), 1)
