"""Point-to-line ICP with a robust kernel whose scale shrinks, and a prior on the pose."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.covariance import solve_symmetric
from sweep_core.geometry import between
from sweep_core.registration.degeneracy import degenerate_direction
from sweep_core.registration.point_map import BUCKET, PointMap, nearest_point

POINT_VARIANCE = 0.04**2
"""Square metres, of a point from its surface. It is generous, as neighbours err together."""
WIDE_SCALE = 0.15
"""The first `scale` for a start that is good to a few decimetres."""

_ITERATIONS = 12
_LAST_SCALE = 0.03  # metres of residual at which a point counts half
# A point with no normal may be a chair leg. Far off, it is more likely a wall that few beams reach.
_LONE_POINT_WEIGHT, _LONE_POINT_RANGE = 0.15, 8.0
_STALE = 0.05  # metres of motion after which correspondences are sought again
_HOLD = 1e5
_SETTLED = 0.003
_AT_SURFACE = 0.07


class Registration(NamedTuple):
    """Where a cloud fits a point map."""

    pose: Pose
    hessian: Array
    """(3, 3) in the frame of `pose`. Divided by `POINT_VARIANCE`, it is the information."""
    matched: float
    """The share of points that found a surface."""
    near: float
    """The share that found one within reach, whether or not they lie on it."""
    degenerate: float
    """The bearing from `pose` that the points on a surface do not constrain; NaN if none."""


def register(target: PointMap, cloud: Array, start: Pose, prior: Array) -> Registration:
    """Refine `start`, the pose of `cloud` (n, 4) in `target`.

    `prior` (3, 3), in the frame of `start` and the units of the Hessian, holds it back.
    """
    return Registration(*point_to_line_icp(*target.index, cloud, start, start, prior, WIDE_SCALE))


def register_constrained(target: PointMap, cloud: Array, start: Pose, prior: Array) -> Registration:
    """As `register`, but it leaves a degenerate direction alone, and claims nothing of it."""
    found = register(target, cloud, start, prior)
    if math.isnan(found.degenerate):
        return found
    axis = np.array((math.cos(found.degenerate), math.sin(found.degenerate), 0.0))
    held = register(target, cloud, start, prior + _HOLD * np.outer(axis, axis))
    claimed = held.hessian @ axis
    hessian = held.hessian - np.outer(claimed, claimed) / (claimed @ axis + 1e-9)
    return held._replace(hessian=hessian, degenerate=found.degenerate)


@kernel
def _correspond(
    points: Array,
    heads: Array,
    links: Array,
    cloud: Array,
    pose: Pose,
    reach: float,
    pairs: Array,
) -> int:
    """Fill rows of `pairs` with a point, its neighbour in the map, and their joint normal there."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    count = 0
    for i in range(len(cloud)):
        x, y, nx, ny = cloud[i, 0], cloud[i, 1], cloud[i, 2], cloud[i, 3]
        nx, ny = c * nx - s * ny, s * nx + c * ny
        j = nearest_point(
            points, heads, links, pose[0] + c * x - s * y, pose[1] + s * x + c * y, nx, ny, reach
        )
        if j < 0:
            continue
        nx, ny = nx + points[j, 2], ny + points[j, 3]
        squared = nx * nx + ny * ny
        if squared > 0.0 or x * x + y * y <= _LONE_POINT_RANGE**2:
            scale = 1 / math.sqrt(squared) if squared > 0.0 else 0.0
            pairs[count, 0], pairs[count, 1], pairs[count, 2] = x, y, points[j, 0]
            pairs[count, 3], pairs[count, 4], pairs[count, 5] = (
                points[j, 1],
                nx * scale,
                ny * scale,
            )
            count += 1
    return count


@kernel
def _linearize(
    pairs: Array, pose: Pose, scale: float, hessian: Array, gradient: Array, inliers: Array
) -> int:
    """Fill in the normal equations, in the frame of `pose`.

    The points at a surface go into `inliers`, as a cloud, and their number is returned.
    """
    c, s = math.cos(pose[2]), math.sin(pose[2])
    xx = xy = xt = yy = yt = tt = gradient_x = gradient_y = gradient_t = 0.0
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
        force_x, force_y, moment_x, moment_y = (
            a * dx + b * dy,
            b * dx + d * dy,
            b * x - a * y,
            d * x - b * y,
        )
        xx, xy, yy = xx + a, xy + b, yy + d
        xt, yt, tt = xt + moment_x, yt + moment_y, tt + moment_y * x - moment_x * y
        gradient_x, gradient_y, gradient_t = (
            gradient_x - force_x,
            gradient_y - force_y,
            gradient_t - force_y * x + force_x * y,
        )
        if squared < _AT_SURFACE**2:
            inliers[matched, 0], inliers[matched, 1] = x, y
            inliers[matched, 2], inliers[matched, 3] = nx, ny
            matched += 1
    hessian[0, 0], hessian[0, 1], hessian[0, 2] = xx, xy, xt
    hessian[1, 0], hessian[1, 1], hessian[1, 2] = xy, yy, yt
    hessian[2, 0], hessian[2, 1], hessian[2, 2] = xt, yt, tt
    gradient[0], gradient[1], gradient[2] = gradient_x, gradient_y, gradient_t
    return matched


@kernel
def point_to_line_icp(
    points: Array,
    heads: Array,
    links: Array,
    cloud: Array,
    start: Pose,
    expected: Pose,
    prior: Array,
    scale: float,
) -> tuple[Pose, Array, float, float, float]:
    """The fields of a `Registration`, from a `start` good to about twice `scale` metres.

    `prior` holds the pose to `expected`, in whose frame it is given.
    """
    pose, moved, gradient = start.copy(), between(expected, start), np.empty(3)
    hessian, total = np.empty((3, 3)), np.empty((3, 3))
    pairs, inliers = np.empty((len(cloud), 6)), np.empty((len(cloud), 4))
    reach, stale, matched, near = min(2.5 * scale, BUCKET), math.inf, 0, 0
    for _ in range(_ITERATIONS):
        c, s = math.cos(pose[2]), math.sin(pose[2])
        if stale > _STALE:
            near, stale = _correspond(points, heads, links, cloud, pose, reach, pairs), 0.0
        matched = _linearize(pairs[:near], pose, scale, hessian, gradient, inliers)
        for a in range(3):
            for b in range(3):
                total[a, b] = hessian[a, b] + prior[a, b]
                gradient[a] -= prior[a, b] * moved[b]
        dx, dy, turn = solve_symmetric(total, gradient[0], gradient[1], gradient[2])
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
    size, degenerate = max(len(cloud), 1), degenerate_direction(inliers[:matched])
    return pose, hessian, matched / size, near / size, degenerate
