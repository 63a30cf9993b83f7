"""The surfaces seen in the last few metres, and the pose that lays a scan on them.

They are kept in a grid that wraps round, one patch to a cell, so it never grows or shifts.
Unlike `PointMap`, it is added to in place, and a patch lasts while it is in view.
"""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.covariance import solve_symmetric
from sweep_core.registration.normals import estimate_normals

PATCH = np.dtype([(name, np.float64) for name in ("x", "y", "cos", "sin", "weight", "expiry")])
"""A point of a surface, its normal facing the sensor, and when it is forgotten."""

_CELL, _SIDE = 0.1, 512
_MEMORY = 8.0  # metres of travel for which a patch outlasts its last sighting
_MOST_WEIGHT = 20.0
_SPACING = 0.04  # metres between the points that are matched
_WINDOW, _WINDOW_PER_METRE = 0.15, 0.03  # returns this close are of one thing
_SAME_FACE = 0.8  # least cosine between normals of one surface
_SMALLEST_THING = 0.4  # metres across; smaller things that stand free may be people
_FAR = 4.0
_SCALES = (0.15, 0.06, 0.03)  # residual at which a point counts half, in each round
_PRIOR = 1.5  # the prediction counts as this many points


def empty_surfaces() -> Array:
    """A grid of `PATCH` with nothing in it."""
    return np.zeros((_SIDE, _SIDE), PATCH)


def outline_for_matching(points: Array, sensor: Array, unaided: bool) -> Array:
    """The outline (n, 4) of the large flat things among returns in bearing order.

    When `unaided` by odometry it takes small things too, and far points that show no surface:
    those may be all that fixes the position along a corridor.
    """
    wanted = np.ones(len(points), dtype=bool) if unaided else ~_on_small_things(points)
    outline = estimate_normals(points, wanted, sensor, _SPACING)
    far = np.hypot(outline[:, 0], outline[:, 1]) > (_FAR if unaided else math.inf)
    return outline[outline[:, 2:].any(axis=1) | far]


@kernel
def _on_small_things(points: Array) -> Array:
    small, start = np.zeros(len(points), np.bool_), 0
    for stop in range(1, len(points) + 1):
        if stop == len(points) or _apart(points, stop - 1, stop) >= _window(points, stop):
            size = max(_apart(points, start, stop - 1), _apart(points, start, (start + stop) // 2))
            for i in range(start, stop):
                small[i] = size < _SMALLEST_THING
            start = stop
    return small


@kernel
def _apart(points: Array, i: int, j: int) -> float:
    return math.sqrt((points[i, 0] - points[j, 0]) ** 2 + (points[i, 1] - points[j, 1]) ** 2)


@kernel
def _window(points: Array, i: int) -> float:
    return _WINDOW + _WINDOW_PER_METRE * math.sqrt(points[i, 0] ** 2 + points[i, 1] ** 2)


@kernel
def add_surfaces(surfaces: Array, outline: Array, odometer: float) -> None:
    """Add the flat parts of an `outline` (n, 4) that is in the grid's frame."""
    for i in range(len(outline)):
        x, y, c, s = outline[i]
        if c != 0.0 or s != 0.0:
            _add_patch(surfaces, x, y, c, s, odometer)


@kernel
def _add_patch(surfaces: Array, x: float, y: float, c: float, s: float, odometer: float) -> None:
    patch = surfaces[math.floor(x / _CELL) % _SIDE, math.floor(y / _CELL) % _SIDE]
    elsewhere = abs(patch.x - x) + abs(patch.y - y) > 2 * _CELL
    if patch.expiry <= odometer or elsewhere or patch.cos * c + patch.sin * s < _SAME_FACE:
        patch.weight = 0.0
    patch.weight = min(patch.weight + 1.0, _MOST_WEIGHT)
    share = 1.0 / patch.weight
    patch.x, patch.y = patch.x + share * (x - patch.x), patch.y + share * (y - patch.y)
    c, s = patch.cos + share * (c - patch.cos), patch.sin + share * (s - patch.sin)
    patch.cos, patch.sin = c / math.hypot(c, s), s / math.hypot(c, s)
    patch.expiry = odometer + _MEMORY


@kernel
def match_surfaces(
    surfaces: Array, outline: Array, start: Pose, odometer: float
) -> tuple[Pose, Array, float]:
    """The pose near `start` that fits best, its Hessian (3, 3) in points, and the share fitted."""
    pose, hessian, gradient = start.copy(), np.zeros((3, 3)), np.zeros(3)
    planes, fit = np.zeros((len(outline), 3)), 0.0
    for scale in _SCALES:
        _pair_up(surfaces, outline, pose, odometer, 2 if scale == _SCALES[0] else 1, planes)
        for _ in range(3):
            fit = _sum_normal_equations(outline, planes, pose, scale, hessian, gradient)
            for axis in range(3):
                hessian[axis, axis] += _PRIOR
                gradient[axis] += _PRIOR * (pose[axis] - start[axis])
            change = solve_symmetric(hessian, gradient[0], gradient[1], gradient[2])
            for axis in range(3):
                pose[axis] -= change[axis]
    for axis in range(3):
        hessian[axis, axis] -= _PRIOR
    return pose, hessian, fit / max(len(outline), 1)


@kernel
def _pair_up(
    surfaces: Array, outline: Array, pose: Pose, odometer: float, cells: int, planes: Array
) -> None:
    """Fill `planes` (n, 3) with the normal and distance of each point's nearest patch, or zeros."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    for i in range(len(outline)):
        dx, dy = c * outline[i, 0] - s * outline[i, 1], s * outline[i, 0] + c * outline[i, 1]
        x, y, least = pose[0] + dx, pose[1] + dy, ((cells + 1) * _CELL) ** 2
        planes[i, 0] = planes[i, 1] = planes[i, 2] = 0.0
        nx, ny = c * outline[i, 2] - s * outline[i, 3], s * outline[i, 2] + c * outline[i, 3]
        facing = _SAME_FACE
        if nx == 0.0 and ny == 0.0:  # any patch will do that faces the robot
            nx, ny, facing = -dx, -dy, 0.0
        column, row = math.floor(x / _CELL), math.floor(y / _CELL)
        for u in range(column - cells, column + cells + 1):
            for v in range(row - cells, row + cells + 1):
                patch = surfaces[u % _SIDE, v % _SIDE]
                if patch.expiry > odometer and patch.cos * nx + patch.sin * ny > facing:
                    distance = (patch.x - x) ** 2 + (patch.y - y) ** 2
                    if distance < least:
                        least, planes[i, 0], planes[i, 1] = distance, patch.cos, patch.sin
                        planes[i, 2] = patch.cos * patch.x + patch.sin * patch.y


@kernel
def _sum_normal_equations(
    outline: Array, planes: Array, pose: Pose, scale: float, hessian: Array, gradient: Array
) -> float:
    c, s, fit = math.cos(pose[2]), math.sin(pose[2]), 0.0
    hessian.fill(0.0)
    gradient.fill(0.0)
    for i in range(len(outline)):
        nx, ny = planes[i, 0], planes[i, 1]
        if nx != 0.0 or ny != 0.0:
            dx, dy = c * outline[i, 0] - s * outline[i, 1], s * outline[i, 0] + c * outline[i, 1]
            error = nx * (pose[0] + dx) + ny * (pose[1] + dy) - planes[i, 2]
            weight = 1.0 / (1.0 + 0.41 * (error / scale) ** 2) ** 2  # Geman-McClure
            row = (nx, ny, ny * dx - nx * dy)
            fit += weight
            for a in range(3):
                gradient[a] += weight * row[a] * error
                for b in range(3):
                    hessian[a, b] += weight * row[a] * row[b]
    return fit
