"""Outlines averaged into small surface patches, and exact point-to-line alignment with them."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.geometry import between
from sweep_core.surfaces import solve_symmetric

_BUCKET = 0.3  # metres; also the farthest that a point looks for its partner
_BUCKETS_PER_METRE = 1 / _BUCKET
_PATCH = 0.07  # points this close, and facing the same way, become one patch
_TABLE = 128  # buckets along a side; the table wraps round, so any extent fits
_SAME_FACE = 0.7  # least cosine between normals of one surface
_ITERATIONS = 12
_FIRST_SCALE, _LAST_SCALE = 0.15, 0.03  # metres of residual at which a point counts half
# A point with no normal may be a chair leg. Far off, it is more likely a wall that few beams reach.
_LONE_POINT_WEIGHT, _LONE_POINT_RANGE = 0.15, 8.0
_STALE = 0.05  # metres of motion after which partners are sought again
_SETTLED = 0.003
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
        self._size = 0
        self._patches = np.empty((0, 6))  # an outline's columns, then points and normals summed
        self._links = np.empty(0, dtype=np.int32)  # the next patch in the same bucket
        self._heads = np.full((_TABLE, _TABLE), -1, dtype=np.int32)
        self.add(outline)

    @property
    def patches(self) -> Array:
        """(n, 4) the patches, as an outline."""
        return self._patches[: self._size, :4]

    @property
    def index(self) -> tuple[Array, Array, Array]:
        """The first three arguments of `align_outline`, for calling it from a kernel."""
        return self._patches, self._heads, self._links

    def add(self, outline: Array) -> None:
        """Average in more points."""
        if self._size + len(outline) > len(self._links):
            more = self._size + len(outline)
            self._patches = np.concatenate([self._patches, np.empty((more, 6))])
            self._links = np.concatenate([self._links, np.empty(more, dtype=np.int32)])
        self._size = _gather(self._patches, self._heads, self._links, self._size, outline)

    def align(self, outline: Array, start: Pose, prior: Array) -> Alignment:
        """Refine `start`, which is good to a few decimetres.

        `prior` (3, 3), in the frame of `start` and the units of the Hessian, holds it back.
        """
        return Alignment(*align_outline(*self.index, outline, start, start, prior, _FIRST_SCALE))


@kernel
def _nearest(
    patches: Array,
    heads: Array,
    links: Array,
    x: float,
    y: float,
    nx: float,
    ny: float,
    reach: float,
) -> int:
    """The nearest patch within `reach` that does not face another way; -1 if there is none."""
    best, nearest = reach * reach, -1
    for row in range(
        math.floor((y - reach) * _BUCKETS_PER_METRE),
        math.floor((y + reach) * _BUCKETS_PER_METRE) + 1,
    ):
        for column in range(
            math.floor((x - reach) * _BUCKETS_PER_METRE),
            math.floor((x + reach) * _BUCKETS_PER_METRE) + 1,
        ):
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
def _gather(patches: Array, heads: Array, links: Array, size: int, outline: Array) -> int:
    for i in range(len(outline)):
        x, y, nx, ny = outline[i, 0], outline[i, 1], outline[i, 2], outline[i, 3]
        j = _nearest(patches, heads, links, x, y, nx, ny, _PATCH)
        if j < 0:
            j, size = size, size + 1
            row, column = (
                math.floor(y * _BUCKETS_PER_METRE) & (_TABLE - 1),
                math.floor(x * _BUCKETS_PER_METRE) & (_TABLE - 1),
            )
            links[j], heads[row, column] = heads[row, column], j
            for column in range(6):
                patches[j, column] = 0.0
        patches[j, 4] += 1
        patches[j, 0] += (x - patches[j, 0]) / patches[j, 4]
        patches[j, 1] += (y - patches[j, 1]) / patches[j, 4]
        if nx != 0.0 or ny != 0.0:
            nx, ny = patches[j, 5] * patches[j, 2] + nx, patches[j, 5] * patches[j, 3] + ny
            patches[j, 5] = math.sqrt(nx * nx + ny * ny)
            patches[j, 2], patches[j, 3] = nx / patches[j, 5], ny / patches[j, 5]
    return size


@kernel
def _pair_up(
    patches: Array,
    heads: Array,
    links: Array,
    outline: Array,
    pose: Pose,
    reach: float,
    pairs: Array,
) -> int:
    """Fill rows of `pairs` with a point, its partner in the map, and their joint normal there."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    count = 0
    for i in range(len(outline)):
        x, y, nx, ny = outline[i, 0], outline[i, 1], outline[i, 2], outline[i, 3]
        nx, ny = c * nx - s * ny, s * nx + c * ny
        j = _nearest(
            patches, heads, links, pose[0] + c * x - s * y, pose[1] + s * x + c * y, nx, ny, reach
        )
        if j < 0:
            continue
        nx, ny = nx + patches[j, 2], ny + patches[j, 3]
        squared = nx * nx + ny * ny
        if squared > 0.0 or x * x + y * y <= _LONE_POINT_RANGE**2:
            scale = 1 / math.sqrt(squared) if squared > 0.0 else 0.0
            pairs[count, 0], pairs[count, 1], pairs[count, 2] = x, y, patches[j, 0]
            pairs[count, 3], pairs[count, 4], pairs[count, 5] = (
                patches[j, 1],
                nx * scale,
                ny * scale,
            )
            count += 1
    return count


@kernel
def _linearize(pairs: Array, pose: Pose, scale: float, hessian: Array, pull: Array) -> int:
    """Fill in the normal equations, in the frame of `pose`. Counts the points at a surface."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    xx = xy = xt = yy = yt = tt = pull_x = pull_y = pull_t = 0.0
    matched = 0
    for i in range(len(pairs)):
        x, y, nx, ny = pairs[i, 0], pairs[i, 1], pairs[i, 4], pairs[i, 5]
        dx, dy = pose[0] - pairs[i, 2], pose[1] - pairs[i, 3]
        dx, dy = c * dx + s * dy + x, c * dy - s * dx + y
        # Errors count across a surface, and in every direction at a lone point.
        if nx != 0.0 or ny != 0.0:
            nx, ny = c * nx + s * ny, c * ny - s * nx
            a, b, d, squared = nx * nx, nx * ny, ny * ny, (nx * dx + ny * dy) ** 2
        else:
            a, b, d, squared = _LONE_POINT_WEIGHT, 0.0, _LONE_POINT_WEIGHT, dx * dx + dy * dy
        weight = (scale**2 / (scale**2 + squared)) ** 2
        a, b, d = weight * a, weight * b, weight * d
        force_x, force_y, lever_x, lever_y = (
            a * dx + b * dy,
            b * dx + d * dy,
            b * x - a * y,
            d * x - b * y,
        )
        xx, xy, yy = xx + a, xy + b, yy + d
        xt, yt, tt = xt + lever_x, yt + lever_y, tt + lever_y * x - lever_x * y
        pull_x, pull_y, pull_t = (
            pull_x - force_x,
            pull_y - force_y,
            pull_t - force_y * x + force_x * y,
        )
        matched += squared < _AT_SURFACE**2
    hessian[0, 0], hessian[0, 1], hessian[0, 2] = xx, xy, xt
    hessian[1, 0], hessian[1, 1], hessian[1, 2] = xy, yy, yt
    hessian[2, 0], hessian[2, 1], hessian[2, 2] = xt, yt, tt
    pull[0], pull[1], pull[2] = pull_x, pull_y, pull_t
    return matched


@kernel
def align_outline(
    patches: Array,
    heads: Array,
    links: Array,
    outline: Array,
    start: Pose,
    expected: Pose,
    prior: Array,
    scale: float,
) -> tuple[Pose, Array, float, float]:
    """The fields of an `Alignment`, from a `start` good to about twice `scale` metres.

    `prior` holds the pose to `expected`, in whose frame it is given.
    """
    pose, moved, pull = start.copy(), between(expected, start), np.empty(3)
    hessian, total = np.empty((3, 3)), np.empty((3, 3))
    pairs = np.empty((len(outline), 6))
    reach, stale, matched, near = min(2.5 * scale, _BUCKET), math.inf, 0, 0
    for _ in range(_ITERATIONS):
        c, s = math.cos(pose[2]), math.sin(pose[2])
        if stale > _STALE:
            near, stale = _pair_up(patches, heads, links, outline, pose, reach, pairs), 0.0
        matched = _linearize(pairs[:near], pose, scale, hessian, pull)
        for a in range(3):
            for b in range(3):
                total[a, b] = hessian[a, b] + prior[a, b]
                pull[a] -= prior[a, b] * moved[b]
        dx, dy, turn = solve_symmetric(total, pull[0], pull[1], pull[2])
        pose[0], pose[1], pose[2] = (
            pose[0] + c * dx - s * dy,
            pose[1] + s * dx + c * dy,
            pose[2] + turn,
        )
        moved[0], moved[1], moved[2] = moved[0] + dx, moved[1] + dy, moved[2] + turn
        length = math.sqrt(dx * dx + dy * dy) + 5.0 * abs(turn)
        stale += length
        if length < _SETTLED and scale == _LAST_SCALE:
            break
        scale = max(0.6 * scale, _LAST_SCALE)
    return pose, hessian, matched / max(len(outline), 1), near / max(len(outline), 1)
